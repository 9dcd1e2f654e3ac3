# Under which readings of Cheng, Peng and Wu (2007) do their claims hold? Their λ is not given, and our m̂_HT is a
# reconstruction. They state r = 3, so r = 5 only shows how much that matters. Each claim is judged on both regions.
# Cost: a few minutes.
defaults: [paper]

sweep:
  ht_r: [3, 5]
  ch_lambda: [0.01, 0.02, 0.025, null, 0.05, 0.1, 0.5]  # null is the λ of least variance
