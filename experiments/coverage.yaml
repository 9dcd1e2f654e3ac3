# Real coverage: of each interval on the paper's curves, and beside Theorem 3 where its terms can be told apart.
# Cost: about six minutes.
design: [uniform, equally_spaced]
k: 1
n: [500, 40000]
estimator: [default, paper, theorem_lower, theorem_upper]
baseline: null

regressions:
  bimodal_skewed: {formula: "${regressions.bimodal.formula}", sigma: "${regressions.bimodal.sigma}", noise: exponential}
  peak_skewed: {formula: "${regressions.peak.formula}", sigma: "${regressions.peak.sigma}", noise: exponential}
  sine_skewed: {formula: "${regressions.sine.formula}", sigma: "${regressions.sine.sigma}", noise: exponential}
  flat: {formula: 0}  # the control: neither term of the theorem
  flat_skewed: {formula: 0, noise: exponential}
  # Parabolas ten bandwidths wide. At each vertex the bias is exactly the h² term, and the slope is zero.
  arches: {formula: 10000 * ((x + 0.0125) % 0.025 - 0.0125)^2}

regions:
  vertices: {range: [2%, 98%], weight: (x + 0.001) % 0.025 < 0.002}

estimators:
  default:
    _target_: simstudy.VarianceReduced
    interval: {level: 0.95}
    only: &curves {design: uniform, n: 500, regression: [bimodal, peak, sine, bimodal_skewed, peak_skewed, sine_skewed]}
  paper:  # (2.3) is δ = 0, and (2.4) is δ = 1; both at the plug-in bandwidth
    _target_: simstudy.VarianceReduced
    variant: plus
    delta: [0, 1]
    interval: &one_sided {level: 0.95, side: lower, method: paper}
    only: *curves
  # nh = 100. The theorem's terms change sign between a lower and an upper bound, and the next terms, of
  # order 1/(nh), do not. So half the difference in coverage tests the theorem free of them, beside the
  # direct comparison of the lower bound.
  theorem_lower: &theorem
    _target_: simstudy.VarianceReduced
    variant: plus
    delta: [0, 1, 2]
    sweep: base__bandwidth
    values: 0.0025
    interval: *one_sided
    only: {design: equally_spaced, n: 40000, regression: [flat, flat_skewed, arches]}
  theorem_upper:
    <<: *theorem
    interval: {<<: *one_sided, side: upper}

report:
  coverage:
    function: simstudy.papers.cheng_peng_wu_2007.coverage
    theorem:  # curvature is m″/σ
      flat: {curvature: 0, skewness: 0, region: interior}
      flat_skewed: {curvature: 0, skewness: 2, region: interior}
      arches: {curvature: 20000, skewness: 0, region: vertices}
