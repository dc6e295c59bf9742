"""The off-policy evaluation pipeline: log → validity checks → policy → doubly robust scores → intervals."""
