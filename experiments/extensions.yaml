# Does the method carry over to the other fits of section 6?
# Each base fit runs plain (δ = 0, its own baseline) and reduced (δ = 1).
# At the large n there is one small h, for the variance ratio; at n = 500 a grid of h, for the efficiency.
# Cost: up to six minutes.
regression: [wave, wave_slope, hills, hills_3d, density, chance, rate, hazard, varying, bowl, bowl_3d]
design: [uniform, square, cube, normal_narrow]
k: 1
n: [500, 20000]
replicates: 160
grid: 81
estimator: [nadaraya_watson, local_linear, local_quadratic, local_cubic, derivative, surface_2d, surface_3d,
            density, binomial, poisson, hazard, varying_coefficient, bowl_2d, bowl_3d]

regions:
  middle: [30%, 70%]  # at the small h, the boundary rule is idle here

designs:
  square: {distribution: uniform, columns: 2}
  cube: {distribution: uniform, columns: 3}
  normal_narrow: {distribution: norm, loc: 0.5, scale: 0.2}

regressions:
  wave: {formula: sin(2 * pi * x), sigma: 0.5}
  wave_slope: {formula: sin(2 * pi * x), sigma: 0.5, target: 2 * pi * cos(2 * pi * x)}
  hills: {formula: sin(2 * pi * x) * cos(pi * x2), sigma: 0.5}
  hills_3d: {formula: sin(2 * pi * x) * cos(pi * x2) + sin(pi * x3), sigma: 0.5}
  density: {response: density}
  chance: {formula: expit(2 * sin(2 * pi * x)), response: binomial}
  rate: {formula: exp(1 + sin(2 * pi * x)), response: poisson}
  hazard: {formula: exp(sin(2 * pi * x)), response: hazard}
  varying: {formula: sin(2 * pi * x) + cos(2 * pi * x) * (2 * x2 - 1), sigma: 0.5}
  bowl: {formula: 18 * ((x - 0.5)^2 + (x2 - 0.5)^2)}
  bowl_3d: {formula: 32 * ((x - 0.5)^2 + (x2 - 0.5)^2 + (x3 - 0.5)^2)}

estimators:
  nadaraya_watson: &reduced
    _target_: simstudy.VarianceReduced
    delta: [0, 1]
    sweep: base__bandwidth
    base: {_target_: simstudy.LocalPolynomial, degree: 0}
    values: where(n > 500, 0.05, 0.06 * 1.17^arange(9))
    only: {regression: wave, design: uniform}
    baseline: nadaraya_watson
  local_linear:
    <<: *reduced
    base: {_target_: simstudy.LocalPolynomial}
    values: where(n > 500, 0.05, 0.06 * 1.17^arange(9))
    only: {regression: wave, design: uniform}
    baseline: local_linear
  local_quadratic:
    <<: *reduced
    base: {_target_: simstudy.LocalPolynomial, degree: 2}
    values: where(n > 500, 0.05, 0.11 * 1.17^arange(9))
    only: {regression: wave, design: uniform}
    baseline: local_quadratic
  local_cubic:
    <<: *reduced
    base: {_target_: simstudy.LocalPolynomial, degree: 3}
    values: where(n > 500, 0.05, 0.13 * 1.17^arange(9))
    only: {regression: wave, design: uniform}
    baseline: local_cubic
  derivative:
    <<: *reduced
    base: {_target_: simstudy.LocalPolynomial, degree: 2, derivative: 1}
    values: where(n > 500, 0.05, 0.11 * 1.17^arange(9))
    only: {regression: wave_slope, design: uniform}
    baseline: derivative
  surface_2d:
    <<: *reduced
    base: {_target_: simstudy.LocalPolynomial}
    values: where(n > 500, 0.1, 0.11 * 1.17^arange(9))
    only: {regression: hills, design: square}
    baseline: surface_2d
  surface_3d:
    <<: *reduced
    variant: plus  # 27 nodes, where the average has 216
    base: {_target_: simstudy.LocalPolynomial}
    values: where(n > 500, 0.1, 0.17 * 1.17^arange(9))
    only: {regression: hills_3d, design: cube}
    baseline: surface_3d
  density:
    <<: *reduced
    base: {_target_: simstudy.KernelDensity}
    values: where(n > 500, 0.01, 0.06 * 1.17^arange(9))
    only: {regression: density, design: normal_narrow}
    baseline: density
  binomial:
    <<: *reduced
    base: {_target_: simstudy.LocalLikelihood, family: binomial}
    values: where(n > 500, 0.05, 0.1 * 1.17^arange(9))
    only: {regression: chance, design: uniform}
    baseline: binomial
  poisson:
    <<: *reduced
    base: {_target_: simstudy.LocalLikelihood, family: poisson}
    values: where(n > 500, 0.05, 0.06 * 1.17^arange(9))
    only: {regression: rate, design: uniform}
    baseline: poisson
  hazard:
    <<: *reduced
    base: {_target_: simstudy.HazardRate}
    values: where(n > 500, 0.05, 0.08 * 1.17^arange(9))
    only: {regression: hazard, design: uniform}
    baseline: hazard
  varying_coefficient:
    <<: *reduced
    base: {_target_: simstudy.VaryingCoefficient}
    values: where(n > 500, 0.05, 0.08 * 1.17^arange(9))
    only: {regression: varying, design: square}
    baseline: varying_coefficient
  # On a quadratic surface both fits have the same bias, so the efficiency is the asymptotic one.
  # δ = 2 sets the two formulas for it well apart.
  bowl_2d: &bowl
    <<: *reduced
    variant: plus
    delta: [0, 2]
    base: {_target_: simstudy.LocalPolynomial}
    values: 0.058 * 1.08^arange(6)
    only: {regression: bowl, design: square, n: 20000}
    baseline: bowl_2d
  bowl_3d:
    <<: *bowl
    values: 0.058 * 1.08^arange(1, 8)
    only: {regression: bowl_3d, design: cube, n: 20000}
    baseline: bowl_3d

detail:
  - {}

report:
  extensions: {function: simstudy.papers.cheng_peng_wu_2007.extensions}
