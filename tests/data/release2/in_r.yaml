generate: own_code.sample
factors: {n: 10, law: normal}
truth: 0
methods: {middle: {r: methods.R, function: middle}}
replicates: 6
workers: 1
pythonpath: null
