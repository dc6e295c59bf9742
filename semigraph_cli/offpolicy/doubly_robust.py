"""The doubly robust (DR) estimator of a policy's value: Dudík, Langford and Li 2011.

A row that showed arm a with propensity p and earned r has the score Σ π_i·q_i + (π_a/p)·(r − q_a), where π is the
target policy's probabilities and q the reward model's predictions. The value is the mean score. With q = 0 it is
inverse propensity scoring (IPS).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..compiled.jit import batch_kernel
from ..data.logs.encoder import LogRows, spread_rows, width_of
from ..data.logs.log import Log

# It is given a log's batches in order, and returns a prediction for each candidate of each row, from earlier rows only.
RewardModel = Callable[[LogRows], np.ndarray]

_SAMPLE = 4 * 10**6  # features of the context, over the rows from which their whitening is estimated
_MEMORY = 200  # rows over which the level follows a drift
_PRIOR_ROWS = 4  # rows for each feature that count as seen already; fitting noise then adds a sixteenth to the variance
_USER_PRIOR_ROWS = 10  # the same, for a user's own level
_FLAT = 1e-10  # a direction with less of the variance than this is none


class Batch(NamedTuple):
    """Rows of a log, with the reward model's prediction for each candidate."""

    rows: LogRows
    predictions: np.ndarray

    @property
    def users(self) -> np.ndarray:
        return self.rows.users


@batch_kernel
def _fill_scores(rows: LogRows, probs: np.ndarray, predictions: np.ndarray, scores: np.ndarray) -> None:
    for t, arm in enumerate(rows.arms):
        weight, shown = probs[t, arm] / rows.propensities[t], predictions[t, arm]
        score = shown + weight * (rows.rewards[t] - shown)
        for other in range(rows.counts[t]):  # relative to q_a, since π may sum to 1 only roughly and q be far from 0
            score += probs[t, other] * (predictions[t, other] - shown)
        scores[t] = score


def dr_scores(rows: LogRows, probs: np.ndarray, predictions: np.ndarray) -> np.ndarray:
    """Return each row's score for a policy with these probabilities."""
    scores = np.empty(len(rows.arms))
    _fill_scores(rows, probs, predictions, scores)
    return scores


# Reward models for the doubly robust estimator.
#
# Any model that has seen only earlier rows leaves the estimate unbiased, and a good one narrows its interval.


class Preferences(NamedTuple):
    features: np.ndarray  # whitened
    weights: np.ndarray  # a row for each user, and a last one for all; so too in the next two
    levels: np.ndarray
    seen: np.ndarray


class Effects(NamedTuple):
    """The effects of the context on the level and on the preferences."""

    whitening: np.ndarray  # from (1, x) to the whitened context
    weights: np.ndarray  # a row for each feature of the items, and a last one for the level
    context: np.ndarray  # the latest row's, whitened


def _whitening(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what to divide the centred features by, and the matrix that then whitens them."""
    spread = np.ptp(features, axis=0)
    spread = np.where(spread > 0, spread, np.inf)
    centred = (features - features.mean(axis=0)) / spread
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    kept = variances > _FLAT * variances.max()
    return spread, axes[:, kept] / np.sqrt(variances[kept])


def _whitened(features: np.ndarray) -> np.ndarray:
    spread, axes = _whitening(features)
    return np.ascontiguousarray((features - features.mean(axis=0)) / spread @ axes)


def _context_whitening(log: Log) -> np.ndarray:
    """Return the matrix that whitens (1, x), from a sample of the rows. Its first column subtracts the mean."""
    width = width_of(log.fields)
    rows = np.arange(0, len(log.users), -(-len(log.users) * width // _SAMPLE))
    sample = np.empty((len(rows), width))
    spread_rows(log.cells, rows, log.users, sample)
    spread, axes = _whitening(sample)
    whitening = np.ascontiguousarray(axes.T / spread)
    whitening[:, 0] = -whitening @ sample.mean(axis=0)
    return whitening


@batch_kernel
def _predict(model: Preferences, user: int, items: np.ndarray, reward: float, out: np.ndarray) -> None:
    """Predict the candidates' rewards. The very first row takes its own reward for the level, as 0 may be far off."""
    if model.seen[-1] == 0:
        model.levels[-1] = reward
    own, shared = model.weights[user], model.weights[-1]
    for place, item in enumerate(items):
        features, effect = model.features[item], 0.0
        for col in range(len(features)):
            effect += features[col] * (own[col] + shared[col])
        out[place] = model.levels[-1] + model.levels[user] + effect


@batch_kernel
def _learn(model: Preferences, user: int, item: int, error: float) -> None:
    features, squares = model.features[item], 0.0
    for value in features:
        squares += value * value
    for who in (user, len(model.seen) - 1):
        model.seen[who] += 1
        step = error / (model.seen[who] + _PRIOR_ROWS * len(features) + 2 * squares)
        for col in range(len(features)):
            model.weights[who, col] += step * features[col]
    model.levels[-1] += error / min(model.seen[-1], _MEMORY)
    model.levels[user] += error / (model.seen[user] + _USER_PRIOR_ROWS)


@batch_kernel
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@batch_kernel
def _add_effects(effects: Effects, features: np.ndarray, x: np.ndarray, items: np.ndarray, out: np.ndarray) -> None:
    for place in range(len(effects.context)):
        effects.context[place] = _dot(effects.whitening[place], x)
    for col in range(len(effects.weights)):
        effect = _dot(effects.weights[col], effects.context)
        for place, item in enumerate(items):
            out[place] += effect * features[item, col] if col < features.shape[1] else effect


@batch_kernel
def _learn_effects(effects: Effects, features: np.ndarray, seen: float, error: float) -> None:
    """Learn from the row that `_add_effects` was last given, whose item has these features."""
    squares = (1 + _dot(features, features)) * _dot(effects.context, effects.context)
    step = error / (seen + _PRIOR_ROWS * effects.weights.size + 2 * squares)
    for col in range(len(effects.weights)):
        pull = step * features[col] if col < len(features) else step
        for place in range(len(effects.context)):
            effects.weights[col, place] += pull * effects.context[place]


@batch_kernel
def _predict_and_learn(model: Preferences, effects: Effects, rows: LogRows, predictions: np.ndarray) -> None:
    has_context = len(effects.context) > 0
    for t, user in enumerate(rows.users):
        items, arm = rows.items[t, : rows.counts[t]], rows.arms[t]
        _predict(model, user, items, rows.rewards[t], predictions[t])
        if has_context:
            _add_effects(effects, model.features, rows.x[t], items, predictions[t])
        error = rows.rewards[t] - predictions[t, arm]
        _learn(model, user, items[arm], error)
        if has_context:
            _learn_effects(effects, model.features[items[arm]], model.seen[-1], error)


def online_linear_models(log: Log) -> Callable[[], RewardModel]:
    """Return a function that makes an untrained linear reward model for this log.

    The model is a drifting level, plus preferences for all users and for each, plus effects of the context. It takes
    shrinking gradient steps on whitened features, so a row costs O(d), and no unit matters to it.
    """
    features, whitening, n_users = _whitened(log.features), _context_whitening(log), log.graph.n_users

    def new_model() -> RewardModel:
        model = Preferences(features, np.zeros((n_users + 1, features.shape[1])), *np.zeros((2, n_users + 1)))
        effects = Effects(whitening, np.zeros((features.shape[1] + 1, len(whitening))), np.zeros(len(whitening)))

        def predict(rows: LogRows) -> np.ndarray:
            predictions = np.zeros(rows.items.shape)
            _predict_and_learn(model, effects, rows, predictions)
            return predictions

        return predict

    return new_model


def no_model(rows: LogRows) -> np.ndarray:
    """Predict 0, which turns the doubly robust estimator into inverse propensity scoring."""
    return np.zeros(rows.items.shape)
