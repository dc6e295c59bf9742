# For experiment=field, and the default of the neural algorithms, LOCB and SquareCB.
v: [0.003, 0.03, 0.3] # values of algo.v
lam: [0.04, 1.0, 25.0] # values of algo.lam
