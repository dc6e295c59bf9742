"""Environments, logs and rivals that the benchmarks and the tests share."""
