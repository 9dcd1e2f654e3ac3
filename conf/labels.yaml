# How figures and typeset tables show the names that this folder defines. Filters accept a label as well as a name.
# A study that redefines one of these names does not get its label. `report.about.labels` adds labels of your own.
estimators:
  ht: local linear m̂_HT
  ch: Choi–Hall m̂_CH
  average: reduced m̃_a
  plus: one-sided m̃_+
  minus: one-sided m̃_−
designs:
  normal_centred: N(0.5, 0.5²)
  normal_standard: N(0, 1)
others:
  delta: δ
  ch_lambda: λ
  ht_r: r
  epanechnikov: Epanechnikov
