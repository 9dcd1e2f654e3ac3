normal_standard:
  distribution: norm
  loc: 0
  scale: 1
