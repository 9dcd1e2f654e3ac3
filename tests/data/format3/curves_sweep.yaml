# Written with: simstudy run curves_sweep.yaml -m delta=0.5,1 kernel=epanechnikov,uniform out=curves_sweep
regression: sine
design: uniform
k: 1
n: 30
h: [0.15, 0.3]
grid: 11
estimator: average
replicates: 6
workers: 1
pythonpath: null
