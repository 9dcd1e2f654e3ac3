generate: own_code.sample
factors: {n: 10, law: normal}
truth: 0
methods:
  middle: {r: methods.R, function: middle}
measures: {}
precision: {}
baseline: null
replicates: 6
seed: 2007
report: {}
timeout: null
depends_on: []
pythonpath: null
