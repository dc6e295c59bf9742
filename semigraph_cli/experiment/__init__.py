"""What simulation and off-policy evaluation share: tuning, episodes, the cache and the tables of a run."""
