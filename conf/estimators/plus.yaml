plus:
  _target_: simstudy.VarianceReduced
  variant: plus
  delta: each
  base:
    _target_: simstudy.LocalPolynomial
    kernel: ${kernel}
  sweep: base__bandwidth
