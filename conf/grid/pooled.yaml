# For semigraphts_plus, graphts and adaptive, whose λ is a precision. A short t0 favours too small a v.
v: [0.1, 0.4, 1.0] # values of algo.v
lam: [6.0, 25.0, 100.0] # values of algo.lam
