"""The plain A/B test: the value of always showing one item, by inverse propensity scoring, and the best so far."""

import math

import numpy as np
import pandas as pd

from ..compiled.jit import kernel
from ..data.logs.log import Columns
from ..experiment.intervals import t_half_width
from .clusters import Clusters
from .intervals import sampling_error

MOST_ITEMS = 20  # whose values are listed one by one


@kernel
def _weights_of(log: Columns, item: int, weights: np.ndarray) -> None:
    """Write the importance weights of always showing an item, and of uniform choice where it is not a candidate."""
    for row in range(len(weights)):
        chance = 1 / log.counts[row]
        for place in range(log.counts[row]):
            if log.candidates[log.firsts[row] + place] == item:
                chance = 1.0 if place == log.arms[row] else 0.0
        weights[row] = chance / log.propensities[row]


def _value(log: Columns, clusters: Clusters, weights: np.ndarray, normalised: bool) -> tuple[float, float]:
    if not weights.any():
        return math.nan, math.nan
    value = weights @ log.rewards / (weights.sum() if normalised else len(weights))
    errors = weights * (log.rewards - value) / weights.mean() if normalised else weights * log.rewards - value
    if np.count_nonzero(weights) < 2:
        return value, math.nan
    cells = clusters.table(error=clusters.totals(log.users, errors))
    independent = t_half_width(errors.std(ddof=1), len(errors))
    return value, np.fmax(independent, sampling_error(cells, cells["error"]))


def fixed_values(log: Columns, same_timestamp: np.ndarray, names: list[str], normalised: bool) -> pd.DataFrame:
    """Return each item's mean reward, weighted by 1/p. With a constant propensity, that is the mean of its rows.

    If `normalised`, this is self-normalised IPS, which divides by the sum of the weights and not by the rows.
    """
    clusters, weights, values = Clusters(log.users, log.rewards, same_timestamp), np.empty(len(log.users)), []
    for item, name in enumerate(names):
        _weights_of(log, item, weights)
        values.append((name, *_value(log, clusters, weights, normalised)))
    return pd.DataFrame(values, columns=["item", "value", "value_ci"])


@kernel
def _follow_leaders(log: Columns, rewards: np.ndarray, weights: np.ndarray, leaders: np.ndarray) -> None:
    for row in range(len(leaders)):
        items, best = log.candidates[log.firsts[row] : log.firsts[row] + log.counts[row]], -math.inf
        for place, item in enumerate(items):
            if weights[item] > 0 and rewards[item] / weights[item] > best:
                leaders[row], best = place, rewards[item] / weights[item]
        if len(items) > 1:
            rewards[items[log.arms[row]]] += log.rewards[row] / log.propensities[row]
            weights[items[log.arms[row]]] += 1 / log.propensities[row]


def leaders_of(log: Columns, n_items: int) -> np.ndarray:
    """Return, for each row, the place of the candidate whose weighted mean reward was best over the earlier rows."""
    leaders = np.zeros(len(log.users), np.int32)
    _follow_leaders(log, np.zeros(n_items), np.zeros(n_items), leaders)
    return leaders
