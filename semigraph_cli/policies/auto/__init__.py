"""AutoGraphTS: this project's own hierarchical model, which learns its priors. See docs/methods/auto.md."""

from .policy import AutoGraphTS as AutoGraphTS
