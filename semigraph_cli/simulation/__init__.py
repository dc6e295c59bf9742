"""The simulation pipeline: environment → rounds → policy → regret."""
