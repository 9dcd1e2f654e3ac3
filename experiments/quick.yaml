# A corner of the paper's study, in a few seconds.
defaults: [paper]

design: uniform
k: 1
n: [50, 100]
replicates: 100
