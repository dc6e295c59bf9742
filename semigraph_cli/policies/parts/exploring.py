"""`explore`: a share of uniform choice in any policy, so that the log it writes can be evaluated."""

import numpy as np

from ...compiled.rng import below, uniform
from .jit import kernel


@kernel
def mix_in_uniform(probs: np.ndarray, arms: int, share: float) -> None:
    for arm in range(arms):
        probs[arm] = (1 - share) * probs[arm] + share / arms


@kernel
def explored(arm: int, probs: np.ndarray, arms: int, explore: float, rng: np.ndarray) -> int:
    """Turn π into π′ = (1 − e)π + e/N, and an arm that was drawn from π into one drawn from π′."""
    mix_in_uniform(probs, arms, explore)
    if uniform(rng) < explore:
        return below(rng, arms)
    return arm
