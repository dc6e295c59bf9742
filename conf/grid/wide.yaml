# The paper's grid, which often ends on its edge, with v = 0.3 and two larger values of λ.
v: [0.001, 0.01, 0.1, 0.3, 1.0, 10.0] # values of algo.v
lam: [0.008, 0.04, 0.2, 1.0, 5.0, 25.0, 125.0] # values of algo.lam
