# Local linear with Hall and Turlach's interpolation.
ht:
  _target_: simstudy.LocalPolynomial
  kernel: ${kernel}
  sweep: bandwidth
