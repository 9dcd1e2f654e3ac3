# Every key of a study, with the values of the paper's section 5. docs/reference.md explains them.
defaults:
  - _self_
  - regressions: [bimodal, peak, sine]
  - designs: [uniform, normal_centred, normal_standard]
  - noises: [normal, exponential]
  - estimators: [ht, ch, average, plus, minus]
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

experiment: study

# Any study. With `generate` and `methods`, the keys of a study of curves below play no part.
generate: null
factors: null
truth: null
methods: {}
shared_steps: {}
measures: null
precision: {}
solve: null
vectorized: []
alpha: 0.05
level: 0.95
null_value: 0
monte_carlo_errors: robust
on_failure: omit

# A study of curves. The cells come first: a null picks everything that is defined under the plural key.
regression: null
design: null
k: [0.5, 1, 2]
n: [25, 50, 100, 250, 500]
noise: normal

estimator: null
baseline: (default)  # which is ht here, and none in a study with `generate`
kernel: epanechnikov
delta: [0.6, 0.8, 1, 1.2, 1.6]
ht_r: 3
ch_lambda: null
h: 0.008 * 1.1^arange(41)

support: [0, 1]
grid: 201
regions:
  full: [0%, 100%]
  interior: [10%, 90%]

replicates: 1000
seed: 2007
detail: []
losses: []
keep_sums: false
published: null
report: {}

regressions: {}
designs: {}
noises: {}
estimators: {}

timeout: null
depends_on: []
rerun: []
spot_check: true
dry_run: false
shard: null

workers: null
backend: auto
address: null
pythonpath: null
out: null

# The values of some keys, for each combination of which the study is run, or a list of such combinations.
sweep: null

# Runs that follow this one in the same folder, each given by the keys in which it differs.
further_runs: []

# Hydra itself writes nothing, except a launcher's logs inside `out`.
hydra:
  run:
    dir: .
  sweep:
    dir: .
    subdir: .
  output_subdir: null
  job:
    name: simstudy
    chdir: false
