# Seconds for one binned local linear fit to 100 observations, on 201 points.
suppressMessages(library(KernSmooth))
set.seed(1)
x <- runif(100)
y <- sin(5 * pi * x) + 0.5 * rnorm(100)
once <- function() system.time(for (i in 1:1000) {
  locpoly(x, y, degree = 1, bandwidth = 0.1 / 2.214, gridsize = 201L, range.x = c(0, 1))
})[["elapsed"]] / 1000
cat(min(replicate(5, once())), "\n")
