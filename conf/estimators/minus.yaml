minus:
  _target_: simstudy.VarianceReduced
  variant: minus
  delta: each
  base:
    _target_: simstudy.LocalPolynomial
    kernel: ${kernel}
  sweep: base__bandwidth
