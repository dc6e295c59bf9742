"""Validity checks: tests of whether a log can support an estimate. Each warning names its remedy."""
