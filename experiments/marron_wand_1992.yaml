# Marron and Wand's (1992) fifteen normal mixtures. Each replicate's estimate is its ISE over the exact MISE, so if the
# formula is right, the truth is 1 and there is no bias. The other figures and tables are exact.
# Cost: a few minutes.
generate: simstudy.papers.marron_wand_1992.sample
factors:
  density: [
    Gaussian, skewed, strongly skewed, kurtotic, outlier, bimodal, separated bimodal, skewed bimodal, trimodal,
    claw, double claw, asymmetric claw, asymmetric double claw, smooth comb, discrete comb,
  ]
  n: 100
truth: 1
methods:
  plain: simstudy.papers.marron_wand_1992.squared_error
  reduced: {function: simstudy.papers.marron_wand_1992.squared_error, delta: 1}
replicates: 400

report:
  about:
    title: The exact error of a kernel density estimate
    citation: Marron and Wand (1992). Exact mean integrated squared error. Annals of Statistics 20(2), 712–736.
    question: >-
      For a mixture of normals, a kernel estimate's error has a formula. Does simulation agree with it? How good is the
      usual large-sample bandwidth? And does the variance-reduced estimator of Cheng, Peng and Wu (2007) gain?
    aims: >-
      To check the exact MISE by simulation, on the paper's fifteen densities, and then to use it in place of one. Each
      replicate's estimate is its ISE over the exact MISE, so a bias of 0 means that the formula is right.
    caveat: >-
      Every bandwidth is chosen knowing the true density, and the kernel is the normal one. The claims are in our
      words, and those on variance reduction are not the paper's. No number is compared with its printed ones.
    glossary:
      ISE, MISE: The integral of the squared difference between estimate and density; and its mean over samples.
      AMISE: The approximation to the MISE for large n and a small bandwidth.
      bandwidth, h: The standard deviation of the kernel. The best one has the least MISE, the asymptotic one the least AMISE.
      variance-reduced: >-
        A weighted sum of the plain estimate at six points near x, with the same leading bias and less variance. It can
        dip below zero, and is not clipped here.
      δ: The spacing of those points, in bandwidths.
      efficiency: The plain estimator's MISE over the variance-reduced one's. Above 1 is a gain.
      gap in standard errors: >-
        The log of simulated over exact, divided by its standard error. Among fifteen gaps, one beyond 2 is common by
        chance, so the limit is 2.94, which chance passes in about 5% of runs (Bonferroni's rule).
    labels: {plain: plain kernel, reduced: variance-reduced}
  finding: {function: simstudy.papers.marron_wand_1992.finding}
  claims: {function: simstudy.papers.marron_wand_1992.claims}
  figure1: {function: simstudy.papers.marron_wand_1992.densities}
  figure2: {function: simstudy.papers.marron_wand_1992.simulated_figure}
  figure3: {function: simstudy.papers.marron_wand_1992.bandwidth_figure}
  figure4: {function: simstudy.papers.marron_wand_1992.gain_figure}
  table1: {function: simstudy.papers.marron_wand_1992.simulated}
  table2: {function: simstudy.papers.marron_wand_1992.bandwidths}
  table3: {function: simstudy.papers.marron_wand_1992.gains}
