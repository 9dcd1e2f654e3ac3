normal:
  distribution: norm
