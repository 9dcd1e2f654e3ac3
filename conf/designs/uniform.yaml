uniform:
  distribution: uniform
