"""Simulated environments, which supply rounds in batches, and the control graphs of a graph test."""
