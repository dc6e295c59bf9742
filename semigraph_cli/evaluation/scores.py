"""Rejection sampling with a doubly robust score: Dudík, Erhan, Langford and Li 2012."""

from typing import Any

import numpy as np

from ..compiled.jit import kernel

TOTALS = (
    "score",
    "logged",
    "rounds_learnt",
    "rounds_lost",
    "weight",
    "weight_squares",
    "score_squares",
    "gain_squares",
    "single",
    "over_single_squares",
)
OF_SINGLE = TOTALS[-2:]  # of the best single item, which a log with many items lacks
_FREAKS = 10  # it takes so many rows to settle c, since a single tiny propensity would discard the whole log


def acceptance_rate(propensities: np.ndarray, counts: np.ndarray, quantile: float) -> float:
    """c: this quantile of the propensities of all candidates, shown or not.

    A row stands for 1/p candidates like the one that it showed. Among the rows alone, rare items would hardly count.
    """
    order, mass = np.argsort(propensities), quantile * len(counts)
    weights = np.minimum(1 / (counts * propensities), mass / _FREAKS)[order]
    return float(propensities[order[min(int(np.cumsum(weights).searchsorted(mass)), len(order) - 1)]])


@kernel
def add_scores(rows: Any, rate: float, before: int, totals: np.ndarray, gains: np.ndarray) -> None:
    """A row of a `Logged` batch scores Σπ_i·q_i + w(r − q_a). `totals` has the columns of TOTALS.

    Squares are taken about the mean, by Welford's recurrence.
    """
    for t in range(len(rows.users)):
        arm, reward, seen = rows.arms[t], rows.rewards[t], before + t
        weight, shown = rows.probs[t, arm] / rows.propensities[t], rows.predictions[t, arm]
        score = shown + weight * (reward - shown)
        for other in range(rows.counts[t]):  # π may sum to 1 only roughly, and q may be far from 0
            score += rows.probs[t, other] * (rows.predictions[t, other] - shown)
        gains[t], share = score - reward, seen / (seen + 1)
        score_squares = share * (score - totals[t, 0] / max(seen, 1)) ** 2
        gain_squares = share * (gains[t] - (totals[t, 0] - totals[t, 1]) / max(seen, 1)) ** 2
        single = rows.singles[t]
        over_squares = share * (score - single - (totals[t, 0] - totals[t, 8]) / max(seen, 1)) ** 2
        learnt, lost = (1.0 if rows.learnt[t] else 0.0) - rows.skipped[t], max(rate * weight - 1, 0.0)
        steps = score, reward, learnt, lost, weight, weight**2, score_squares, gain_squares, single, over_squares
        for column, step in enumerate(steps):
            totals[t + 1, column] = totals[t, column] + step
