# Cheng, Peng and Wu (2007), section 5. Its cells, estimators and grids are the defaults in conf/.
# Cost: under a minute.

# Claims 1 to 3 and 15 need standard errors for ISB, IV and parts of a region.
detail:
  - {regression: bimodal, design: uniform, k: 1, n: 100, estimator: [ht, ch, average]}
  - {regression: [bimodal, sine], design: uniform, k: 1, n: 500, estimator: [ht, average], delta: [null, 1]}

report:
  # Once a folder holds all of these rows, its figures and verdicts use no others.
  rows:
    regression: [bimodal, peak, sine]
    design: [uniform, normal_centred, normal_standard]
    k: [0.5, 1, 2]
    n: [25, 50, 100, 250, 500]
    estimator: [ht, ch, average, plus, minus]
    delta: [0.6, 0.8, 1, 1.2, 1.6]
    region: [full, interior]
  paper:
    function: simstudy.papers.cheng_peng_wu_2007.paper
    cell: {regression: bimodal, design: uniform, k: 1, n: 100}  # Figure 3
    regressions: [bimodal, sine]  # Figure 4
    kernels: [uniform, epanechnikov, normal]  # Figures 1 and 2, and Table 1
    levels: [0.95, 0.9, 0.85, 0.8]
    deltas: [0.6, 0.8, 1, 1.2, 1.6, 2]
