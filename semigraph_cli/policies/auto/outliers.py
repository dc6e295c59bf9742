"""The outlier filter keeps one extreme reward or feature out of the fits, where it would outweigh all other rounds.

An outlying reward is held back until another like it shows that it was real. A round with an outlying feature is
skipped, which biases nothing, since the features are fixed before the choice. The first rounds have nothing to be
compared with, so they are accepted on probation, and the policy starts afresh if one of them proves to be an outlier.
"""

from typing import NamedTuple

import numpy as np

from ...compiled.jit import inline, kernel
from ...compiled.linalg import assign
from ...compiled.simd import zeros
from .constants import Constants

HELD_BACK, LET_IN = range(2)  # places among the counts


class OutlierCounts(NamedTuple):
    """What the outlier filter has done with outlying rewards."""

    held_back: int  # kept out of the model, if only until another confirmed them
    let_in: int  # learnt from as rare large rewards, since they confirmed each other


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
    counts: np.ndarray  # of the outlying rewards


def new_outlier_filter(dim: int, width: int) -> OutlierFilter:
    return OutlierFilter(
        Rewards(zeros(1, dtype=np.int64), np.full(2, -np.inf), np.full(2, np.inf), zeros(1, dtype=np.bool_)),
        Held(zeros(1, dtype=np.bool_), zeros(1, dtype=np.int64), zeros(1), zeros(width)),
        Peaks(zeros(1, dtype=np.int64), zeros(dim), zeros(dim)),
        zeros(2, dtype=np.int64),
    )


@inline
def _is_outlier(constants: Constants, reward: float, low: float, high: float) -> bool:
    reach = constants.reach * (high - low)
    return not low - reach <= reward <= high + reach


@kernel
def holds_back(
    constants: Constants, outlier_filter: OutlierFilter, user: int, features: np.ndarray, reward: float
) -> bool:
    """Hold this round back if its reward is an outlier, and unlike the one that was held, which is then dropped."""
    low, high, held = outlier_filter.rewards.lowest[0], outlier_filter.rewards.highest[0], outlier_filter.held
    if not outlier_filter.rewards.judged[0] or not _is_outlier(constants, reward, low, high):
        return False
    middle, alike = (low + high) / 2, 1 + constants.reach  # within this factor, neither is an outlier beside the other
    if held.waiting[0] and 1 / alike < (reward - middle) / (held.reward[0] - middle) < alike:
        outlier_filter.counts[LET_IN] += 1
        return False
    held.waiting[0], held.user[0], held.reward[0] = True, user, reward
    assign(held.features, 1.0, features)
    outlier_filter.counts[HELD_BACK] += 1
    return True


@inline
def let_in(rewards: Rewards, reward: float) -> None:
    highest, lowest = rewards.highest, rewards.lowest
    highest[0], highest[1] = max(highest[0], reward), max(highest[1], min(highest[0], reward))
    lowest[0], lowest[1] = min(lowest[0], reward), min(lowest[1], max(lowest[0], reward))
    rewards.seen[0] += 1


@inline
def held_is_confirmed(constants: Constants, outlier_filter: OutlierFilter) -> bool:
    rewards, held = outlier_filter.rewards, outlier_filter.held
    return held.waiting[0] and not _is_outlier(constants, held.reward[0], rewards.lowest[0], rewards.highest[0])


@inline
def holds_large_reward(outlier_filter: OutlierFilter) -> bool:
    return outlier_filter.held.waiting[0] and outlier_filter.held.reward[0] > outlier_filter.rewards.highest[0]


@kernel
def reward_fails_probation(constants: Constants, rewards: Rewards) -> bool:
    """Judge the first rewards, once. The first of rare clicks looks like an outlier, so this waits for a second."""
    highest, lowest = rewards.highest, rewards.lowest
    is_too_early = rewards.seen[0] < constants.probation or highest[1] == lowest[0] or highest[0] == lowest[1]
    if rewards.judged[0] or is_too_early:
        return False
    rewards.judged[0] = True
    if _is_outlier(constants, highest[0], lowest[0], highest[1]):
        highest[0] = highest[1]
        return True
    if _is_outlier(constants, lowest[0], lowest[1], highest[0]):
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
def has_outlying_feature(constants: Constants, peaks: Peaks, squares: np.ndarray) -> bool:
    """Return whether a round's mean `squares` hold an outlier, and update the peaks with them."""
    recent, is_outlier = peaks.recent, False
    peaks.seen[0] += 1
    for col in range(len(recent)):
        if peaks.seen[0] <= constants.probation:
            peaks.second[col] = max(peaks.second[col], min(recent[col], squares[col]))
            recent[col] = max(recent[col], squares[col])
        elif squares[col] > 0:
            usual = _usual(recent, col)
            if 0 < constants.outlying_square * usual < squares[col]:
                recent[col], is_outlier = constants.peak_raised * usual, True
            else:
                recent[col] = max(constants.peak_kept * recent[col], squares[col])
    return is_outlier


@kernel
def feature_fails_probation(constants: Constants, peaks: Peaks) -> bool:
    failed = False
    if peaks.seen[0] == constants.probation:
        for col in range(len(peaks.recent)):
            usual = _usual(peaks.second, col)
            if 0 < constants.outlying_square * usual < peaks.recent[col]:
                peaks.recent[col], failed = constants.peak_raised * usual, True
    return failed
