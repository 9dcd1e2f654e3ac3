# A corner of the study of Cheng, Peng and Wu (2007).
# Cost: a few seconds.
defaults: [paper]

design: uniform
k: 1
n: [50, 100]
replicates: 100
