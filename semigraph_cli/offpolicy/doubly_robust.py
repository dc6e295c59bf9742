"""The doubly robust (DR) estimator of a policy's value: Dudík, Langford and Li 2011.

A row that showed arm a with propensity p and earned r has the score Σ π_i·q_i + (π_a/p)·(r − q_a), where π is the
target policy's probabilities and q the reward model's predictions. The value is the mean score. With q = 0 it is
inverse propensity scoring (IPS).
"""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..data.logs.batches import LogRows


class Batch(NamedTuple):
    """Rows of a log, with the reward model's prediction for each candidate."""

    rows: LogRows
    predictions: np.ndarray

    @property
    def users(self) -> np.ndarray:
        return self.rows.users


@kernel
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


def deterministic_dr_scores(rows: LogRows, choices: np.ndarray, predictions: np.ndarray) -> np.ndarray:
    """Return `dr_scores` for a policy that is certain to choose these candidates, without rounding the sum."""
    predicted = predictions[np.arange(len(choices)), choices]
    return np.where(choices == rows.arms, predicted + (rows.rewards - predicted) / rows.propensities, predicted)
