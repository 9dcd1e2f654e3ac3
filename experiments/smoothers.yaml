# Smoother beside today's automatic smoothers, on simulated curves and public data. Needs R with mgcv and KernSmooth.
# Cost: about 20 minutes, and it needs R.
generate: simstudy.papers.smoothers.samples.sample
factors:
  - curve: &curves
      [line, cubic, wave, saturation, hockey stick, sine and bump, cubed sine, Runge, damped, chirp, heavisine, two peaks]
    design: [uniform, skewed]
    n: [60, 300]
    noise: [0.25, 0.6]  # relative to the curve's standard deviation
  - {curve: *curves, design: [clustered, unequal noise], n: [60, 300], noise: 0.4}
  - {curve: *curves, design: "tied, unequal noise", n: 300, noise: 0.4}
  - {curve: *curves, design: [skewed noise, heavy tails], n: [60, 300], noise: 0.4}
  - {curve: *curves, design: [zero-inflated, rare binary], n: [300, 1000], noise: 0}  # their mean sets their noise
  - design: real  # each replicate holds out a random fifth of at most n rows
    n: 600
    noise: 0
    curve:
      - MASS/mcycle accel~times
      - MASS/GAGurine GAG~Age
      - MASS/geyser waiting~duration
      - MASS/Boston medv~lstat
      - MASS/Boston nox~dis
      - MASS/Boston medv~crim
      - MASS/wtloss Weight~Days
      - carData/Prestige prestige~income
      - carData/Salaries salary~yrs.since.phd
      - carData/SLID wages~age
      - carData/UN infantMortality~ppgdp
      - datasets/airquality Ozone~Temp
      - datasets/attenu accel~dist
      - datasets/cars dist~speed
      - datasets/ChickWeight weight~Time
      - datasets/DNase density~conc
      - datasets/faithful eruptions~waiting
      - datasets/Nile value~time
      - datasets/quakes depth~long
      - datasets/sunspot.month value~time
      - datasets/Theoph conc~Time
      - gapminder/gapminder lifeExp~gdpPercap
      - ggplot2/diamonds price~carat
      - ggplot2/economics unemploy~pop
      - ggplot2/midwest percollege~popdensity
      - ggplot2/mpg hwy~displ
      - ggplot2/txhousing median~sales
      - lattice/ethanol NOx~E
      - survival/cancer wt.loss~meal.cal
      - survival/pbc albumin~bili

methods:
  smoother: simstudy.papers.smoothers.methods.smoother
  plain_spline: {r: "simstudy:papers/smoothers/methods.R", function: spline, basis: cr}
  adaptive_spline: {r: "simstudy:papers/smoothers/methods.R", function: spline, basis: ad}
  loess: {r: "simstudy:papers/smoothers/methods.R", function: default_loess}
  locpoly: {r: "simstudy:papers/smoothers/methods.R", function: locpoly_dpill}
  scipy_spline: simstudy.papers.smoothers.methods.scipy_spline
  local_linear: simstudy.papers.smoothers.methods.local_linear
  variance_reduced: simstudy.papers.smoothers.methods.variance_reduced
  automatic_delta: {function: simstudy.papers.smoothers.methods.variance_reduced, delta: auto}
replicates: 10

report:
  about:
    title: Automatic smoothers compared
    question: Which smoother that needs no tuning has the least error, and where does the variance-reduced one stand?
    caveat: A cell has few replicates, so single cells are noisy. The means over cells are not.
    glossary:
      estimate: A fit's mean squared error, against the true curve or against held-out rows.
      plain_spline: mgcv's gam with a cubic regression spline of min(40, n/2) knots, by REML.
      adaptive_spline: The same with mgcv's adaptive basis, bs="ad".
  accuracy_figure: {function: simstudy.papers.smoothers.accuracy_figure}
  accuracy: {function: simstudy.papers.smoothers.accuracy}
  bands: {function: simstudy.papers.smoothers.bands}
  real_data: {function: simstudy.papers.smoothers.real_data}
  claims: {function: simstudy.papers.smoothers.claims}
