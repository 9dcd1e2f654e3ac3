peak:
  formula: 2 - 5 * x + 5 * exp(-400 * (x - 0.5)^2)
  sigma: sqrt(0.5)
