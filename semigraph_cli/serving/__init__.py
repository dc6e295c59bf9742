"""Serving: raw values → encoder → policy → ledger."""
