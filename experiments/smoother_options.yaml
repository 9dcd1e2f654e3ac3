# Smoother's options: robust fits, cycles and counts. Cells that differ only in `option` or `outliers` share samples.
# Cost: a minute or two.
generate: simstudy.papers.smoothers.samples.sample
factors:
  - &common
    curve: [line, cubic, wave, saturation, hockey stick, sine and bump, cubed sine, Runge, damped, two peaks]
    design: uniform
    n: [100, 400]
    noise: 0.4
    response: [normal, binomial, poisson]
    option: none
    outliers: none
  - {<<: *common, response: normal, option: robust, outliers: [none, both sides, above]}
  - {<<: *common, response: normal, outliers: both sides}
  - {<<: *common, response: normal, curve: cycle, option: [none, period]}
methods:
  smoother: simstudy.papers.smoothers.methods.with_option
replicates: 16

report:
  about:
    title: Smoother's options
    question: What do outliers cost a robust fit, and do the bands for cycles and counts cover as they should?
    glossary:
      estimate: A fit's mean squared error against the true curve.
      outliers: 5% of the rows, moved by 10 to 50 times the noise.
  option_errors: {function: simstudy.papers.smoothers.option_errors}
  option_bands: {function: simstudy.papers.smoothers.option_bands}
