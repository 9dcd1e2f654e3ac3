ch:
  _target_: simstudy.ChoiHall
  base:
    _target_: simstudy.LocalPolynomial
    kernel: ${kernel}
  sweep: base__bandwidth
