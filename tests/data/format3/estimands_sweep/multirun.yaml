hydra:
  run:
    dir: .
  sweep:
    dir: estimands_sweep
    subdir: .
  launcher:
    _target_: hydra._internal.core_plugins.basic_launcher.BasicLauncher
  sweeper:
    _target_: hydra._internal.core_plugins.basic_sweeper.BasicSweeper
    max_batch_size: null
    params: null
  help:
    app_name: ${hydra.job.name}
    header: '${hydra.help.app_name} is powered by Hydra.

      '
    footer: 'Powered by Hydra (https://hydra.cc)

      Use --hydra-help to view Hydra specific help

      '
    template: '${hydra.help.header}

      == Configuration groups ==

      Compose your configuration from those groups (group=option)


      $APP_CONFIG_GROUPS


      == Config ==

      Override anything in the config (foo.bar=value)


      $CONFIG


      ${hydra.help.footer}

      '
  hydra_help:
    template: 'Hydra (${hydra.runtime.version})

      See https://hydra.cc for more info.


      == Flags ==

      $FLAGS_HELP


      == Configuration groups ==

      Compose your configuration from those groups (For example, append hydra/job_logging=disabled
      to command line)


      $HYDRA_CONFIG_GROUPS


      Use ''--cfg hydra'' to Show the Hydra config.

      '
    hydra_help: ???
  hydra_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  job_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  env: {}
  mode: MULTIRUN
  searchpath: []
  callbacks: {}
  output_subdir: null
  overrides:
    hydra:
    - hydra.sweep.dir='estimands_sweep'
    - hydra.mode=MULTIRUN
    task:
    - experiment=file_e3794ed7
    - ++factors.n=10,20
    - ++level=0.8,0.95
    - ++out='estimands_sweep'
  job:
    name: simstudy
    chdir: false
    override_dirname: ++factors.n=10,20,++level=0.8,0.95,++out='estimands_sweep',experiment=file_e3794ed7
    id: ???
    num: ???
    config_name: config
    env_set: {}
    env_copy: []
    config:
      override_dirname:
        kv_sep: '='
        item_sep: ','
        exclude_keys: []
  runtime:
    version: 1.3.8
    version_base: '1.3'
    cwd: .
    config_sources:
    - path: hydra.conf
      schema: pkg
      provider: hydra
    - path: conf
      schema: file
      provider: main
    - path: ''
      schema: structured
      provider: schema
    output_dir: ???
    choices:
      experiment: file_e3794ed7
      hydra/env: default
      hydra/callbacks: null
      hydra/job_logging: none
      hydra/hydra_logging: none
      hydra/hydra_help: default
      hydra/help: default
      hydra/sweeper: basic
      hydra/launcher: basic
      hydra/output: default
  verbose: false
experiment: estimands_sweep
generate: own_code.sample
factors:
  'n': 10
  law: normal
  share: 0.1
truth: 0
methods:
  mean: own_code.mean
  trimmed: own_code.trimmed
shared_steps: {}
measures:
  largest_error: own_code.largest_error
precision: {}
solve: null
vectorized: []
alpha: 0.05
level: 0.95
null_value: 0
monte_carlo_errors: robust
on_failure: omit
regression: null
design: null
k:
- 0.5
- 1
- 2
'n':
- 25
- 50
- 100
- 250
- 500
noise: normal
estimator: null
baseline: mean
kernel: epanechnikov
delta:
- 0.6
- 0.8
- 1
- 1.2
- 1.6
h: 0.008 * 1.1^arange(41)
support:
- 0
- 1
grid: 201
regions:
  full:
  - 0%
  - 100%
  interior:
  - 10%
  - 90%
replicates: 6
seed: 2007
detail: []
losses: []
keep_sums: false
published: null
report: {}
regressions:
  bimodal:
    formula: 0.3 * exp(-16 * (x - 0.25)^2) + 0.7 * exp(-64 * (x - 0.75)^2)
    sigma: 0.1
  peak:
    formula: 2 - 5 * x + 5 * exp(-400 * (x - 0.5)^2)
    sigma: sqrt(0.5)
  sine:
    formula: sin(5 * pi * x)
    sigma: 0.5
designs:
  uniform:
    distribution: uniform
  normal_centred:
    distribution: norm
    loc: 0.5
    scale: 0.5
  normal_standard:
    distribution: norm
    loc: 0
    scale: 1
noises:
  normal:
    distribution: norm
  exponential:
    distribution: expon
estimators:
  ht:
    _target_: simstudy.LocalPolynomial
    kernel: ${kernel}
    sweep: bandwidth
  ch:
    _target_: simstudy.ChoiHall
    base:
      _target_: simstudy.LocalPolynomial
      kernel: ${kernel}
    sweep: base__bandwidth
  average:
    _target_: simstudy.VarianceReduced
    variant: average
    delta: each
    base:
      _target_: simstudy.LocalPolynomial
      kernel: ${kernel}
    sweep: base__bandwidth
  plus:
    _target_: simstudy.VarianceReduced
    variant: plus
    delta: each
    base:
      _target_: simstudy.LocalPolynomial
      kernel: ${kernel}
    sweep: base__bandwidth
  minus:
    _target_: simstudy.VarianceReduced
    variant: minus
    delta: each
    base:
      _target_: simstudy.LocalPolynomial
      kernel: ${kernel}
    sweep: base__bandwidth
timeout: null
depends_on: []
rerun: []
dry_run: false
shard: null
workers: 1
backend: auto
address: null
pythonpath: null
out: estimands_sweep
further_runs: []
