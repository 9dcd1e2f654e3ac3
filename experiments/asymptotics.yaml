# Do the variance ratio and the efficiency approach their limits, and how soon?
# Cost: about two minutes.
design: uniform
k: 1
n: [100, 300, 1000, 3000, 10000, 30000, 100000]
estimator: [ht, average, plus]
delta: [0.6, 1, 1.6]
h: 0.2 * n^-0.2 * 1.08^arange(-22, 7)

detail:
  - {regression: sine}

report:
  asymptotics: {function: simstudy.papers.cheng_peng_wu_2007.asymptotics}
