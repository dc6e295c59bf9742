"""A job: tuning, episodes, the simulation's evaluator, and the run's folder."""
