bimodal:
  formula: 0.3 * exp(-16 * (x - 0.25)^2) + 0.7 * exp(-64 * (x - 0.75)^2)
  sigma: 0.1
