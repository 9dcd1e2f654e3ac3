# Written with: simstudy run estimands_sweep.yaml -m factors.n=10,20 level=0.8,0.95 out=estimands_sweep
generate: own_code.sample
factors: {n: 10, law: normal, share: 0.1}
truth: 0
methods: {mean: own_code.mean, trimmed: own_code.trimmed}
baseline: mean
measures: {largest_error: own_code.largest_error}
replicates: 6
workers: 1
pythonpath: null
