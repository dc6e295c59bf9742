"""Keep one wild reward or feature out of the fits, where it would outweigh all other rounds for good.

A wild reward is held back until another like it shows that it was real. A round with a wild feature is passed over,
which biases nothing, since the features are fixed before the choice. The first rounds have nothing to be compared with,
so they are let in on probation, and the policy starts afresh if one of them proves wild.
"""

from typing import NamedTuple

import numpy as np

from ...compiled.linalg import assign
from ...compiled.simd import zeros
from ..parts.jit import inline, kernel

PROBATION = 10  # rounds
_REACH = 3.0  # a reward is wild if it lies this many times the others' range outside it
_ALIKE = 10.0  # two wild rewards vouch for each other if their sizes are within this factor
_WILD_SQUARE = 30.0**2  # a feature is wild if its mean square over the arms is this many times its recent peak
_PEAK_KEPT = 0.99  # in each round that has the feature
_PEAK_RAISED = 9.0  # by each wild round, so that a lasting change of scale is soon let in


class Rewards(NamedTuple):
    seen: np.ndarray  # how many were let in
    highest: np.ndarray  # the highest and the second highest
    lowest: np.ndarray
    judged: np.ndarray  # is the probation over?


class Held(NamedTuple):
    """The one round that waits for its reward to be confirmed."""

    waiting: np.ndarray
    user: np.ndarray
    reward: np.ndarray
    features: np.ndarray  # φ


class Peaks(NamedTuple):
    """Of each feature's mean square over a round's arms."""

    seen: np.ndarray  # rounds
    recent: np.ndarray
    second: np.ndarray  # the second highest during the probation


class Gate(NamedTuple):
    rewards: Rewards
    held: Held
    peaks: Peaks


def new_gate(dim: int, width: int) -> Gate:
    return Gate(
        Rewards(zeros(1, dtype=np.int64), np.full(2, -np.inf), np.full(2, np.inf), zeros(1, dtype=np.bool_)),
        Held(zeros(1, dtype=np.bool_), zeros(1, dtype=np.int64), zeros(1), zeros(width)),
        Peaks(zeros(1, dtype=np.int64), zeros(dim), zeros(dim)),
    )


@inline
def _is_wild(reward: float, low: float, high: float) -> bool:
    reach = _REACH * (high - low)
    return not low - reach <= reward <= high + reach


@kernel
def holds_back(gate: Gate, user: int, features: np.ndarray, reward: float) -> bool:
    """Hold this round back if its reward is wild, and unlike the one that was held, which is then dropped."""
    low, high, held = gate.rewards.lowest[0], gate.rewards.highest[0], gate.held
    if not gate.rewards.judged[0] or not _is_wild(reward, low, high):
        return False
    middle = (low + high) / 2
    if held.waiting[0] and 1 / _ALIKE < (reward - middle) / (held.reward[0] - middle) < _ALIKE:
        return False
    held.waiting[0], held.user[0], held.reward[0] = True, user, reward
    assign(held.features, 1.0, features)
    return True


@inline
def let_in(rewards: Rewards, reward: float) -> None:
    highest, lowest = rewards.highest, rewards.lowest
    highest[0], highest[1] = max(highest[0], reward), max(highest[1], min(highest[0], reward))
    lowest[0], lowest[1] = min(lowest[0], reward), min(lowest[1], max(lowest[0], reward))
    rewards.seen[0] += 1


@inline
def held_is_confirmed(gate: Gate) -> bool:
    return gate.held.waiting[0] and not _is_wild(gate.held.reward[0], gate.rewards.lowest[0], gate.rewards.highest[0])


@inline
def holds_a_jackpot(gate: Gate) -> bool:
    return gate.held.waiting[0] and gate.held.reward[0] > gate.rewards.highest[0]


@kernel
def reward_fails_probation(rewards: Rewards) -> bool:
    """Judge the first rewards, once. Among rare clicks the first looks wild, so the judgement waits for a second."""
    highest, lowest = rewards.highest, rewards.lowest
    if rewards.judged[0] or rewards.seen[0] < PROBATION or highest[1] == lowest[0] or highest[0] == lowest[1]:
        return False
    rewards.judged[0] = True
    if _is_wild(highest[0], lowest[0], highest[1]):
        highest[0] = highest[1]
        return True
    if _is_wild(lowest[0], lowest[1], highest[0]):
        lowest[0] = lowest[1]
        return True
    return False


@inline
def _largest(values: np.ndarray) -> float:
    largest = 0.0
    for value in values:
        largest = max(largest, value)
    return largest


@inline
def _usual(peaks: np.ndarray, col: int) -> float:
    """A feature that has never been seen is compared with the largest that has."""
    return peaks[col] if peaks[col] > 0 else _largest(peaks)


@kernel
def has_wild_feature(peaks: Peaks, squares: np.ndarray) -> bool:
    """`squares` holds this round's mean squares. The peaks take them in."""
    recent, wild = peaks.recent, False
    peaks.seen[0] += 1
    for col in range(len(recent)):
        if peaks.seen[0] <= PROBATION:
            peaks.second[col] = max(peaks.second[col], min(recent[col], squares[col]))
            recent[col] = max(recent[col], squares[col])
        elif squares[col] > 0:
            usual = _usual(recent, col)
            if 0 < _WILD_SQUARE * usual < squares[col]:
                recent[col], wild = _PEAK_RAISED * usual, True
            else:
                recent[col] = max(_PEAK_KEPT * recent[col], squares[col])
    return wild


@kernel
def feature_fails_probation(peaks: Peaks) -> bool:
    failed = False
    if peaks.seen[0] == PROBATION:
        for col in range(len(peaks.recent)):
            usual = _usual(peaks.second, col)
            if 0 < _WILD_SQUARE * usual < peaks.recent[col]:
                peaks.recent[col], failed = _PEAK_RAISED * usual, True
    return failed
