# Four tests of mediation from Table 6 of MacKinnon et al. (2002), under each reading of two choices that it leaves open.
# Cost: under a minute.
generate: simstudy.papers.mackinnon_2002.sample
factors:
  effect: [zero, small, medium, large]
  n: [50, 100, 200, 500, 1000]
  reading: [coefficients, correlations]  # what the effect sizes .14, .36 and .51 are
  negative_variance: [accept, omit]      # what becomes of a sample in which Goodman's variance is negative
methods:
  sobel: simstudy.papers.mackinnon_2002.sobel
  aroian: {function: simstudy.papers.mackinnon_2002.sobel, correction: 1}
  goodman: simstudy.papers.mackinnon_2002.goodman
  product_of_z: simstudy.papers.mackinnon_2002.product_of_z
vectorized: [generate, sobel, aroian, goodman, product_of_z]
replicates: 5000
published:
  table: simstudy.papers.mackinnon_2002:table6.csv
  columns: n
  measure: power
  replicates: 500  # every entry is a multiple of 0.002
  alternatives: [reading, negative_variance]
  partial: true    # so that a run of fewer cells is compared with its part of the table

report:
  about:
    title: Four tests of mediation
    citation: >-
      MacKinnon, Lockwood, Hoffman, West and Sheets (2002). A comparison of methods to test mediation and other
      intervening variable effects. Psychological Methods 7, 83.
    question: How often does each test find that X acts on Y through M? And which reading of the paper gives its Table 6?
    glossary:
      V: The estimated variance of the mediated effect ab. Goodman's is negative in about 40% of samples with no effect.
    caveat: >-
      We worked from the table and the abstract. Standard normal X and errors are our assumption, and the authors' 500
      replicates are inferred from their numbers. Goodman's failures are the samples that one reading leaves out.
    labels: {sobel: Sobel, aroian: Aroian, goodman: Goodman, product_of_z: product of z, accept: V < 0 accepts, omit: V < 0 left out}
  finding: simstudy.papers.mackinnon_2002.finding
  claims: simstudy.papers.mackinnon_2002.claims
