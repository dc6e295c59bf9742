# For semigraphts_plus, graphts and adaptive, whose λ is a precision. Tuning needs a long t0 to beat their defaults.
v: [0.1, 0.4, 1.0]
lam: [6.0, 25.0, 100.0]
