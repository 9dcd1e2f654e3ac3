generate: own_code.sample
factors: {n: 10, law: normal, share: 0.1}
truth: 0
methods: {mean: own_code.mean, trimmed: own_code.trimmed}
shared_steps: {}
measures: {largest_error: own_code.largest_error}
precision: {}
solve: null
vectorized: []
alpha: 0.05
level: 0.95
null_value: 0
monte_carlo_errors: robust
on_failure: omit
baseline: mean
replicates: 6
seed: 2007
published: null
report: {}
timeout: null
depends_on: []
pythonpath: null
