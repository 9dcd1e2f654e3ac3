# CPU seconds of one binned local linear fit for each of the paper's cells, replicates and bandwidths,
# timed on a sample of replicates. Only the fits are timed. locpoly has a normal kernel, so each h is
# converted to the standard deviation that smooths as much, which also makes the loop quicker.
suppressMessages(library(KernSmooth))
set.seed(1)
sampled <- 100
seconds <- 0
for (n in c(25, 50, 100, 250, 500)) {
  x <- matrix(runif(n * sampled), n)
  y <- sin(5 * pi * x) + 0.5 * rnorm(n * sampled)
  used <- system.time(for (r in 1:sampled) for (h in 0.008 * 1.1^(0:40) / 2.214) {
    locpoly(x[, r], y[, r], degree = 1, bandwidth = h, gridsize = 401L, range.x = c(0, 1))
  })
  seconds <- seconds + (used[["user.self"]] + used[["sys.self"]]) * 27 * 1000 / sampled
}
cat(seconds, "\n")
