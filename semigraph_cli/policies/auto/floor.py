"""The exploration floor: a least probability for arms whose features have hardly been tried.

Thompson sampling trusts its estimate of the noise, and rare rewards make that far too small. The floor does not rely on
it. Where contexts vary, every feature is tried anyway, and the floor is zero until something is forgotten.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.simd import LANES, at, filled, load, total, zeros
from ..parts.exploring import mix_in_uniform
from ..parts.jit import kernel

# By round t an arm is due LOG_TRIES·ln(1 + t) tries, and ROOT_TRIES·√t·σ/(its gap + NEAR·σ) more.
_LOG_TRIES, _ROOT_TRIES, _NEAR = 5.0, 0.5, 0.2
_WHILE_AWAITING = 3.0  # the first term grows by this factor while a rare large reward waits to be confirmed
_STEEPNESS = 3.0  # an arm's floor is this times the share of its due that it lacks, over N ...
_HIGHEST = 0.5  # ... and at most this over N
_REDONE, _REDONE_OVER = 10.0, 100.0  # the share of uniform choice after a change point is at most their ratio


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
def raise_to_floor(
    floor: Floor,
    probs: np.ndarray,
    contexts: np.ndarray,
    scores: np.ndarray,
    sigma: float,
    t: float,
    awaits_large_reward: bool,
) -> None:
    """Raise the probabilities of arms that lack tries. Call `count_tries` first."""
    arms, best, mass = len(contexts), scores[0], 0.0
    for arm in range(arms):
        best = max(best, scores[arm])
    least = _LOG_TRIES * math.log(1 + t)
    if awaits_large_reward:
        least *= _WHILE_AWAITING
    for arm in range(arms):
        due = min(least + _ROOT_TRIES * math.sqrt(t) * sigma / (best - scores[arm] + _NEAR * sigma), t / arms / 2)
        tries = _tries_of(floor, contexts[arm])
        floor.probs[arm] = min(_STEEPNESS * (1 - tries / due), _HIGHEST) / arms if tries < due else 0.0
        mass += floor.probs[arm]
    for arm in range(arms):
        probs[arm] = (1 - mass) * probs[arm] + floor.probs[arm]


@kernel
def replace_forgotten_tries(probs: np.ndarray, arms: int, kept: float, t: float) -> None:
    """Mix in uniform choice to replace forgotten exploration, when `kept` of t rounds remain.

    Only random choices tell preferences from the baseline, and most of those were made early.
    """
    share = _REDONE / (kept + _REDONE_OVER) - _REDONE / (t + _REDONE_OVER)
    mix_in_uniform(probs, arms, share)
