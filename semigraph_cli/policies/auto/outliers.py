"""The outlier filter keeps one extreme reward or feature out of the fits, where it would outweigh all other rounds.

An outlying reward is held back until another like it shows that it was real. A round with an outlying feature is
skipped, which biases nothing, since the features are fixed before the choice. The first rounds have nothing to be
compared with, so they are accepted on probation, and the policy starts afresh if one of them proves to be an outlier.
"""

from typing import NamedTuple

import numpy as np

from ...compiled.linalg import assign
from ...compiled.simd import zeros
from ..parts.jit import inline, kernel

PROBATION = 10  # rounds
_REACH = 3.0  # a reward is an outlier if it lies this many times the others' range outside it
_ALIKE = 10.0  # two outlying rewards confirm each other if their sizes are within this factor
_OUTLYING_SQUARE = (
    30.0**2
)  # a feature is an outlier if its mean square over the arms is this many times its recent peak
_PEAK_KEPT = 0.99  # in each round that has the feature
_PEAK_RAISED = 9.0  # by each outlying round, so that a lasting change of scale is soon let in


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
    """The peaks of each feature's mean square over a round's arms."""

    seen: np.ndarray  # rounds
    recent: np.ndarray
    second: np.ndarray  # the second highest during the probation


class OutlierFilter(NamedTuple):
    rewards: Rewards
    held: Held
    peaks: Peaks


def new_outlier_filter(dim: int, width: int) -> OutlierFilter:
    return OutlierFilter(
        Rewards(zeros(1, dtype=np.int64), np.full(2, -np.inf), np.full(2, np.inf), zeros(1, dtype=np.bool_)),
        Held(zeros(1, dtype=np.bool_), zeros(1, dtype=np.int64), zeros(1), zeros(width)),
        Peaks(zeros(1, dtype=np.int64), zeros(dim), zeros(dim)),
    )


@inline
def _is_outlier(reward: float, low: float, high: float) -> bool:
    reach = _REACH * (high - low)
    return not low - reach <= reward <= high + reach


@kernel
def holds_back(outlier_filter: OutlierFilter, user: int, features: np.ndarray, reward: float) -> bool:
    """Hold this round back if its reward is an outlier, and unlike the one that was held, which is then dropped."""
    low, high, held = outlier_filter.rewards.lowest[0], outlier_filter.rewards.highest[0], outlier_filter.held
    if not outlier_filter.rewards.judged[0] or not _is_outlier(reward, low, high):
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
def held_is_confirmed(outlier_filter: OutlierFilter) -> bool:
    return outlier_filter.held.waiting[0] and not _is_outlier(
        outlier_filter.held.reward[0], outlier_filter.rewards.lowest[0], outlier_filter.rewards.highest[0]
    )


@inline
def holds_large_reward(outlier_filter: OutlierFilter) -> bool:
    return outlier_filter.held.waiting[0] and outlier_filter.held.reward[0] > outlier_filter.rewards.highest[0]


@kernel
def reward_fails_probation(rewards: Rewards) -> bool:
    """Judge the first rewards, once. The first of rare clicks looks like an outlier, so this waits for a second."""
    highest, lowest = rewards.highest, rewards.lowest
    if rewards.judged[0] or rewards.seen[0] < PROBATION or highest[1] == lowest[0] or highest[0] == lowest[1]:
        return False
    rewards.judged[0] = True
    if _is_outlier(highest[0], lowest[0], highest[1]):
        highest[0] = highest[1]
        return True
    if _is_outlier(lowest[0], lowest[1], highest[0]):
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
    """Return a feature's usual peak. One that has never been seen is compared with the largest that has."""
    return peaks[col] if peaks[col] > 0 else _largest(peaks)


@kernel
def has_outlying_feature(peaks: Peaks, squares: np.ndarray) -> bool:
    """Return whether a round's mean `squares` hold an outlier, and update the peaks with them."""
    recent, is_outlier = peaks.recent, False
    peaks.seen[0] += 1
    for col in range(len(recent)):
        if peaks.seen[0] <= PROBATION:
            peaks.second[col] = max(peaks.second[col], min(recent[col], squares[col]))
            recent[col] = max(recent[col], squares[col])
        elif squares[col] > 0:
            usual = _usual(recent, col)
            if 0 < _OUTLYING_SQUARE * usual < squares[col]:
                recent[col], is_outlier = _PEAK_RAISED * usual, True
            else:
                recent[col] = max(_PEAK_KEPT * recent[col], squares[col])
    return is_outlier


@kernel
def feature_fails_probation(peaks: Peaks) -> bool:
    failed = False
    if peaks.seen[0] == PROBATION:
        for col in range(len(peaks.recent)):
            usual = _usual(peaks.second, col)
            if 0 < _OUTLYING_SQUARE * usual < peaks.recent[col]:
                peaks.recent[col], failed = _PEAK_RAISED * usual, True
    return failed
