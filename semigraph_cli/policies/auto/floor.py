"""The exploration floor: a least probability for arms whose features have hardly been tried.

Thompson sampling trusts its estimate of the noise, and rare rewards make that far too small. The floor does not rely on
it. Where contexts vary, every feature is tried anyway, and the floor is zero.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.jit import kernel
from ...compiled.simd import LANES, at, filled, load, total, zeros
from .constants import Constants


class Floor(NamedTuple):
    """Scratch arrays for the exploration floor."""

    scales: np.ndarray  # one over each feature's mean square
    tries: np.ndarray  # of each feature; for fixed one-hot arms, how often each was played
    probs: np.ndarray


def new_floor(dim: int, arms: int) -> Floor:
    return Floor(zeros(dim), zeros(dim), zeros(arms))


@kernel
def count_tries(floor: Floor, played: np.ndarray, squares: np.ndarray, arms: int) -> None:
    """Count each feature's tries, from `played`, which is its sum of squares over the arms that were chosen."""
    for col in range(len(squares)):
        floor.scales[col] = 1 / squares[col] if squares[col] > 0 else 0.0
        floor.tries[col] = played[col] * floor.scales[col] / arms


@kernel
def _tries_of(floor: Floor, context: np.ndarray) -> float:
    """Return an arm's tries: the mean over its features, weighted by their squares. An arm without any needs none."""
    whole, sizes, totals = len(context) & -LANES, filled(0.0), filled(0.0)
    for col in range(0, whole, LANES):
        weights = load(context, col) * load(context, col) * load(floor.scales, col)
        sizes += weights
        totals += weights * load(floor.tries, col)
    size, tries = total(sizes), total(totals)
    for col in range(whole, len(context)):
        weight = at(context, col) * at(context, col) * at(floor.scales, col)
        size += weight
        tries += weight * at(floor.tries, col)
    return tries / size if size > 0 else math.inf


@kernel
def tries_due(constants: Constants, t: float, arms: int, awaits_large_reward: bool) -> float:
    """Return how often each arm should have been tried after t rounds."""
    due = constants.log_tries * math.log(1 + t)
    if awaits_large_reward:
        due *= constants.while_awaiting
    return min(due, constants.most_due * t / arms)


@kernel
def raise_to_floor(floor: Floor, probs: np.ndarray, contexts: np.ndarray, due: float) -> None:
    """Give each arm at least 1/N times the share of its due that it lacks. Call `count_tries` first."""
    arms, mass = len(contexts), 0.0
    for arm in range(arms):
        tries = _tries_of(floor, contexts[arm])
        floor.probs[arm] = (1 - tries / due) / arms if tries < due else 0.0
        mass += floor.probs[arm]
    for arm in range(arms):
        probs[arm] = max(1 - mass, 0.0) * probs[arm] + floor.probs[arm]
