generate: own_code.sample
factors: {n: 10, law: [normal, laplace], share: [0.1, 0.2]}
truth: 0
methods: {mean: own_code.mean, trimmed: own_code.trimmed}
baseline: mean
replicates: 6
workers: 1
pythonpath: null
