# The study in the folder format1, which every later release must open. Never regenerate that folder.
regression: sine
design: uniform
k: 1
n: 20
delta: 1
h: [0.1, 0.2]
grid: 11
replicates: 4
pythonpath: null
estimator: [average, neighbours, interval]
estimators:
  neighbours: {_target_: sklearn.neighbors.KNeighborsRegressor, sweep: n_neighbors, values: [3, 30]}
  interval: {_target_: simstudy.LocalPolynomial, bandwidth: 0.2, interval: {level: 0.9}}
detail: [{estimator: ht}]
