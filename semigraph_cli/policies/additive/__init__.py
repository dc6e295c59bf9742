"""The additive policy for logs and serving: r = ν(t) + g(x) + τ_a(x) + noise. See docs/methods/additive.md."""
