"""`explore`: a share of uniform choice in any policy, so that the log it writes can be evaluated."""

import numpy as np

from ...compiled.rng import below, uniform
from .jit import kernel


@kernel
def explored(arm: int, probs: np.ndarray, arms: int, explore: float, rng: np.ndarray) -> int:
    """Turn π into π′ = (1 − e)π + e/N, and an arm that was drawn from π into one drawn from π′."""
    for each in range(arms):
        probs[each] = (1 - explore) * probs[each] + explore / arms
    if uniform(rng) < explore:
        return below(rng, arms)
    return arm
