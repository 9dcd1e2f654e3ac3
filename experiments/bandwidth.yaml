# Does the gain survive a bandwidth chosen from the data? Each selector has its own baseline.
# Cost: up to six minutes.
design: uniform
k: 1
n: [100, 500]
delta: 1
replicates: 500
estimator: [ht, average, average_plugin, average_cv, average_auto]

estimators:
  ht_plugin: {_target_: simstudy.LocalPolynomial, bandwidth: plugin}
  ht_cv: {_target_: simstudy.LocalPolynomial, bandwidth: cv}
  ht_risk: {_target_: simstudy.LocalPolynomial, bandwidth: risk}
  average_plugin: {_target_: simstudy.VarianceReduced, base: "${estimators.ht_plugin}", baseline: ht_plugin}
  average_cv: {_target_: simstudy.VarianceReduced, base: "${estimators.ht_cv}", baseline: ht_cv}
  average_auto: {_target_: simstudy.VarianceReduced, delta: auto, baseline: ht_risk}

detail:
  - {estimator: [ht, average]}

report:
  bandwidth: {function: simstudy.papers.cheng_peng_wu_2007.bandwidth}
