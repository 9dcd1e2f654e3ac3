regression: sine
design: uniform
k: 1
n: 30
h: [0.15, 0.3]
grid: 11
estimator: [ht, average]
replicates: 6
workers: 1
pythonpath: null
