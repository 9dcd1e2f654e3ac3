factors: null
regression: sine
design: uniform
k: 1
n: 30
noise: normal
estimator: average
baseline: ht
kernel: epanechnikov
delta: 1
h: [0.15, 0.3]
support: [0, 1]
grid: 11
regions:
  full: [0%, 100%]
  interior: [10%, 90%]
replicates: 6
seed: 2007
detail: []
losses: []
keep_sums: false
published: null
report: {}
regressions:
  bimodal: {formula: 0.3 * exp(-16 * (x - 0.25)^2) + 0.7 * exp(-64 * (x - 0.75)^2),
    sigma: 0.1}
  peak: {formula: 2 - 5 * x + 5 * exp(-400 * (x - 0.5)^2), sigma: sqrt(0.5)}
  sine: {formula: sin(5 * pi * x), sigma: 0.5}
designs:
  uniform: {distribution: uniform}
  normal_centred: {distribution: norm, loc: 0.5, scale: 0.5}
  normal_standard: {distribution: norm, loc: 0, scale: 1}
noises:
  normal: {distribution: norm}
  exponential: {distribution: expon}
estimators:
  ht: {_target_: simstudy.LocalPolynomial, kernel: epanechnikov, sweep: bandwidth}
  ch:
    _target_: simstudy.ChoiHall
    base: {_target_: simstudy.LocalPolynomial, kernel: epanechnikov}
    sweep: base__bandwidth
  average:
    _target_: simstudy.VarianceReduced
    variant: average
    delta: each
    base: {_target_: simstudy.LocalPolynomial, kernel: epanechnikov}
    sweep: base__bandwidth
  plus:
    _target_: simstudy.VarianceReduced
    variant: plus
    delta: each
    base: {_target_: simstudy.LocalPolynomial, kernel: epanechnikov}
    sweep: base__bandwidth
  minus:
    _target_: simstudy.VarianceReduced
    variant: minus
    delta: each
    base: {_target_: simstudy.LocalPolynomial, kernel: epanechnikov}
    sweep: base__bandwidth
timeout: null
depends_on: []
pythonpath: null
