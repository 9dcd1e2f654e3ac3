# The least seconds of locpoly and of dpill on the data in a file of doubles: all the x, then all the y.
suppressMessages(library(KernSmooth))
arguments <- commandArgs(trailingOnly = TRUE)
data <- matrix(readBin(arguments[1], "double", file.size(arguments[1]) / 8), ncol = 2)
x <- data[, 1]
y <- data[, 2]
least <- function(work, repeats) min(replicate(repeats, {
  start <- Sys.time()
  work()
  as.numeric(Sys.time() - start, units = "secs")
}))
cat(least(function() locpoly(x, y, degree = 1, bandwidth = as.numeric(arguments[2]), gridsize = 401L), 15),
    least(function() dpill(x, y), 3), "\n")
