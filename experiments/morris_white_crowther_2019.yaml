# The survival example of Morris, White and Crowther (2019), as in the authors' repository tpmorris/simtutorial.
# Cost: under a minute.
generate: simstudy.papers.morris_white_crowther_2019.trial
factors:
  n: 300
  shape: [1, 1.5]
truth: -0.5
methods:
  exponential: simstudy.papers.morris_white_crowther_2019.exponential
  weibull: simstudy.papers.morris_white_crowther_2019.weibull
  cox: simstudy.papers.morris_white_crowther_2019.cox
baseline: weibull
replicates: 1600
published:  # the authors' own run in R
  table: simstudy.papers.morris_white_crowther_2019:authors_run.csv
  columns: measure
  replicates: 1600
  partial: true  # a run of other cells or fewer models is not an error

report:
  about:
    title: Three survival models for a two-arm trial
    citation: >-
      Morris, White and Crowther (2019). Using simulation studies to evaluate statistical methods.
      Statistics in Medicine 38, 2074–2102.
    question: >-
      What does it cost to assume a constant hazard when the hazard rises, and to assume nothing of its shape?
      And does an independent program get the authors' numbers?
    aims: >-
      To compare the exponential, Weibull and Cox estimates of a log hazard ratio θ = −0.5, when the hazard is
      λγt^(γ−1) with λ = 0.1 in the control arm, and every patient is followed for 5 years.
    caveat: >-
      The design and the figures that we compare with are those of the authors' R script, not of the paper's printed
      tables. The claims are in our words.
    glossary:
      hazard: The rate of death at time t among those still alive.
      log hazard ratio, θ: The effect of treatment. At −0.5, it multiplies the hazard by 0.61.
      shape, γ: At 1 the hazard is constant, and all three models are right. At 1.5 it rises, and the exponential model is wrong.
      censoring: A patient who is alive at 5 years is known only to have lived that long.
      adjusted p-value: >-
        The p-value of the test that our figure and the authors' estimate the same number, adjusted by Holm's method for
        the nine comparisons. Chance takes any of them below 0.05 in at most 5% of runs.
    labels: {exponential: Exponential, weibull: Weibull, cox: Cox, shape: γ}
  finding: {function: simstudy.papers.morris_white_crowther_2019.finding}
  claims: {function: simstudy.papers.morris_white_crowther_2019.claims}
  agreement: {function: simstudy.papers.morris_white_crowther_2019.agreement}
  survival_curves: {function: simstudy.papers.morris_white_crowther_2019.survival_curves}
