# For experiment=field. The neural algorithms, LOCB and SquareCB have the same values in their own configs, under algo.tune.
v: [0.003, 0.03, 0.3] # values of algo.v
lam: [0.04, 1.0, 25.0] # values of algo.lam
