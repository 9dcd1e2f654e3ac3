# Welch's and Student's t tests in SimDesign. Usage: Rscript simdesign.R REPLICATIONS
suppressPackageStartupMessages(library(SimDesign))

design <- createDesign(n = c(10, 30, 100), ratio = c(1, 3), difference = c(0, 0.5))
generate <- function(condition, fixed_objects) {
  list(a = rnorm(condition$n), b = rnorm(condition$n, condition$difference, condition$ratio))
}
analyse <- function(condition, dat, fixed_objects) {
  c(welch = t.test(dat$a, dat$b)$p.value, student = t.test(dat$a, dat$b, var.equal = TRUE)$p.value)
}
summarise <- function(condition, results, fixed_objects) EDR(results, alpha = 0.05)

replications <- as.integer(commandArgs(trailingOnly = TRUE)[1])
results <- runSimulation(design, replications, generate, analyse, summarise, verbose = FALSE, save = FALSE)
cat(mean(c(results$welch, results$student)), "\n")
