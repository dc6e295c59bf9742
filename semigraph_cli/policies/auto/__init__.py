"""AutoGraphTS: this project's own hierarchical model, which learns its priors. docs/auto.md has the mathematics."""

from .policy import AutoGraphTS as AutoGraphTS
