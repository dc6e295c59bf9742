# The grid of the paper.
v: [0.001, 0.01, 0.1, 1.0, 10.0] # values of algo.v
lam: [0.008, 0.04, 0.2, 1.0, 5.0] # values of algo.lam
