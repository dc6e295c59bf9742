"""Worlds, and their rounds in batches."""
