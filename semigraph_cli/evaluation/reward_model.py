"""The reward model of a replay: a level, preferences that all share, each user's own, and the context's effects.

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


class Effects(NamedTuple):
    """Of the context, on the level and on the preferences."""

    whitening: np.ndarray  # from (1, x) to the whitened context
    weights: np.ndarray  # a row for each feature of the items, and a last one for the level
    context: np.ndarray  # the latest row's, whitened


def _whitening(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What to divide the centred features by, and then to multiply them with."""
    spread = np.ptp(features, axis=0)
    spread = np.where(spread > 0, spread, np.inf)
    centred = (features - features.mean(axis=0)) / spread
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    kept = variances > _FLAT * variances.max()
    return spread, axes[:, kept] / np.sqrt(variances[kept])


def whitened(features: np.ndarray) -> np.ndarray:
    spread, axes = _whitening(features)
    return np.ascontiguousarray((features - features.mean(axis=0)) / spread @ axes)


def context_whitening(sample: np.ndarray) -> np.ndarray:
    """From some rows' (1, x). Its first column takes off the mean."""
    spread, axes = _whitening(sample)
    whitening = np.ascontiguousarray(axes.T / spread)
    whitening[:, 0] = -whitening @ sample.mean(axis=0)
    return whitening


def new_predictor(features: np.ndarray, n_users: int) -> Predictor:
    return Predictor(features, np.zeros((n_users + 1, features.shape[1])), *np.zeros((2, n_users + 1)))


def new_effects(features: np.ndarray, whitening: np.ndarray) -> Effects:
    return Effects(whitening, np.zeros((features.shape[1] + 1, len(whitening))), np.zeros(len(whitening)))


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


@kernel
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@kernel
def add_effects(effects: Effects, features: np.ndarray, x: np.ndarray, items: np.ndarray, out: np.ndarray) -> None:
    for place in range(len(effects.context)):
        effects.context[place] = _dot(effects.whitening[place], x)
    for col in range(len(effects.weights)):
        effect = _dot(effects.weights[col], effects.context)
        for place, item in enumerate(items):
            out[place] += effect * features[item, col] if col < features.shape[1] else effect


@kernel
def learn_effects(effects: Effects, features: np.ndarray, seen: float, error: float) -> None:
    """Of the row that `add_effects` was last given, whose item has these features."""
    squares = (1 + _dot(features, features)) * _dot(effects.context, effects.context)
    step = error / (seen + _CAUTION * effects.weights.size + 2 * squares)
    for col in range(len(effects.weights)):
        pull = step * features[col] if col < len(features) else step
        for place in range(len(effects.context)):
            effects.weights[col, place] += pull * effects.context[place]
