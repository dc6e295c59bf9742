"""What compiled code stands on: the decorator, vector types, LAPACK calls and random numbers."""
