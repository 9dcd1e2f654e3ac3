normal_centred:
  distribution: norm
  loc: 0.5
  scale: 0.5
