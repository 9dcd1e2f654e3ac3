regressions: {wave: {formula: sin(frequency * x)}}
factors: {frequency: [3, 6]}
regression: wave
design: uniform
k: 1
n: 30
delta: [0.5, 1]
h: [0.15, 0.3]
grid: 11
estimator: [ht, average, line]
estimators: {line: {function: own_code.line}}
detail: [{estimator: ht}]
replicates: 6
workers: 1
pythonpath: null
