"""Play rounds, tune and evaluate, and store the results."""
