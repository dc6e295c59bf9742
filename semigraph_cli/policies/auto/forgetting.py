"""Notice that tastes have changed, and say how much of the past to keep.

While the model is right, nothing predicts its errors. So quick learners, each with a window of its own, try to predict
the error from the chosen arm's features, and bet on what they predict. A learner whose bets multiply its stake by
e^ALARM has found a change, which began when its winning run did.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.linalg import add_to, assign, clear, dot, padded
from ...compiled.simd import zeros
from ..parts.jit import inline, kernel

CROWD_LEARNERS, USER_LEARNERS = 3, 2
_FIRST_WINDOW, _WINDOW_RATIO = 5.0, 8.0  # the first is in rounds for each feature
_ALARM = 9.0
_LEAST_LEFT = 0.1  # of a stake, after one bet
_MOST_KEPT = 0.5  # after an alarm
_HABIT_RATE, _STRONG_HABIT = 1 / 50, 0.5


class Memories(NamedTuple):
    """One for each fit."""

    weight: np.ndarray  # how many rounds the fit is worth, after what it has forgotten
    faded: np.ndarray  # ln of the share kept through all alarms: those that the crowd raised, or that a user has obeyed
    trends: np.ndarray  # each learner's weights
    winnings: np.ndarray  # ln of each learner's stake, which starts again when it falls below 1
    runs: np.ndarray  # ... and the rounds since then


class Contrast(NamedTuple):
    """Scratch."""

    features: np.ndarray  # the chosen arm's less the candidates' mean, so that a drifting baseline raises no alarm
    direction: np.ndarray  # the least change of weights that raises a prediction by 1, in the features' own units


def new_memories(dim: int, learners: int) -> Memories:
    return Memories(zeros(1), zeros(1), zeros(1, learners, padded(dim)[1]), zeros(1, learners), zeros(1, learners))


def new_contrast(dim: int) -> Contrast:
    return Contrast(zeros(padded(dim)[1]), zeros(padded(dim)[1]))


@kernel
def read_contrast(contrast: Contrast, chosen: np.ndarray, z: np.ndarray, arms: int, squares: np.ndarray) -> None:
    """z is the sum of the arms' features over √N."""
    features, direction, scale = contrast.features, contrast.direction, 1 / math.sqrt(arms)
    for col in range(len(squares)):
        features[col] = chosen[col] - scale * z[col]
        direction[col] = features[col] / squares[col] if squares[col] > 0 else 0.0
    assign(direction, 1 / (dot(features, direction) + 1e-9), direction)


@kernel
def follow_habit(habit: np.ndarray, contrast: Contrast) -> None:
    """The habit is a moving average of the contrast, put in the features' own units and cut to length 1."""
    features, direction = contrast.features, contrast.direction
    for col in range(len(habit)):
        unit = math.copysign(math.sqrt(features[col] * direction[col]), features[col])
        habit[col] += _HABIT_RATE * (unit - habit[col])


@inline
def is_strong(habit: np.ndarray) -> bool:
    """While the same kind of arm is chosen every time, a change of tastes looks like a drift of the baseline."""
    return dot(habit, habit) > _STRONG_HABIT


@inline
def clear_learners(memories: Memories, slot: int) -> None:
    for learner in range(memories.runs.shape[1]):
        clear(memories.trends[slot, learner])
        memories.winnings[slot, learner] = 0.0
        memories.runs[slot, learner] = 0.0


@kernel
def share_to_keep(memories: Memories, slot: int, contrast: Contrast, dim: int, surprise: float) -> float:
    """Bet on this round's error, in standard deviations. Return 1, or after an alarm the share since the change."""
    trends, winnings, runs = memories.trends[slot], memories.winnings[slot], memories.runs[slot]
    window = _FIRST_WINDOW * dim
    for learner in range(len(runs)):
        expected = dot(trends[learner], contrast.features)
        winnings[learner] += math.log(max(1 + surprise * expected / (1 + expected**2), _LEAST_LEFT))
        runs[learner] += 1
        if winnings[learner] > _ALARM:
            keep = min(_MOST_KEPT, runs[learner] / memories.weight[slot])
            clear_learners(memories, slot)
            return keep
        if winnings[learner] <= 0:
            winnings[learner] = 0.0
            runs[learner] = 0.0
        add_to(trends[learner], (surprise - expected) / window, contrast.direction)
        window *= _WINDOW_RATIO
    return 1.0
