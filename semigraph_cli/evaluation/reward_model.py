"""The reward model of a replay: a level, plus preferences that all share, plus each user's own.

Any model that has seen only earlier rows leaves the score unbiased; a good one narrows its interval. This one takes
shrinking gradient steps on whitened features, so a row costs O(d), and no unit matters to it.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import kernel

_MEMORY = 200  # rows over which the level follows a drift
_CAUTION = 4  # rows for each feature that count as seen already; fitting noise then adds a sixteenth to the variance
_USER_CAUTION = 10  # the same, for a user's own level
_FLAT = 1e-10  # a direction with less of the variance than this is none


class Predictor(NamedTuple):
    features: np.ndarray  # whitened
    weights: np.ndarray  # a row for each user, and a last one for all; so too in the next two
    levels: np.ndarray
    seen: np.ndarray


def whitened(features: np.ndarray) -> np.ndarray:
    spread = np.ptp(features, axis=0)
    centred = (features - features.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    kept = variances > _FLAT * variances.max()
    return np.ascontiguousarray(centred @ (axes[:, kept] / np.sqrt(variances[kept])))


def new_predictor(features: np.ndarray, n_users: int) -> Predictor:
    return Predictor(features, np.zeros((n_users + 1, features.shape[1])), *np.zeros((2, n_users + 1)))


@kernel
def predict(model: Predictor, user: int, items: np.ndarray, reward: float, out: np.ndarray) -> None:
    """The very first row has no earlier one, and 0 may be far off, so it takes its own reward for the level."""
    if model.seen[-1] == 0:
        model.levels[-1] = reward
    own, shared = model.weights[user], model.weights[-1]
    for place, item in enumerate(items):
        features, worth = model.features[item], 0.0
        for col in range(len(features)):
            worth += features[col] * (own[col] + shared[col])
        out[place] = model.levels[-1] + model.levels[user] + worth


@kernel
def learn(model: Predictor, user: int, item: int, error: float) -> None:
    features, squares = model.features[item], 0.0
    for value in features:
        squares += value * value
    for who in (user, len(model.seen) - 1):
        model.seen[who] += 1
        step = error / (model.seen[who] + _CAUTION * len(features) + 2 * squares)
        for col in range(len(features)):
            model.weights[who, col] += step * features[col]
    model.levels[-1] += error / min(model.seen[-1], _MEMORY)
    model.levels[user] += error / (model.seen[user] + _USER_CAUTION)
