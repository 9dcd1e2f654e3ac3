sine:
  formula: sin(5 * pi * x)
  sigma: 0.5
