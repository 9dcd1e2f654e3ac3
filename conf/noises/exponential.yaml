exponential:
  distribution: expon
