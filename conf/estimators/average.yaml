average:
  _target_: simstudy.VarianceReduced
  variant: average
  delta: each
  base:
    _target_: simstudy.LocalPolynomial
    kernel: ${kernel}
  sweep: base__bandwidth
