"""Predict a round's level, the part of the reward that all its arms share, from past rounds alone.

Each user has a moving average of its residuals at several rates. Each rate is tried twice: with and without
the round's expected score under the estimate, which helps unless the baseline cancels it.
"""

from typing import NamedTuple

import numpy as np

from ...compiled.simd import zeros
from .jit import inline, kernel

RATES = (0.0, 1 / 64, 1 / 16, 1 / 6, 1 / 3, 2 / 3)
PREDICTORS = 2 * len(RATES)
MEMORY = 5000  # rounds over which errors are remembered, at most


class Record(NamedTuple):
    """How well each predictor has done. It is shared, since one user's few rounds would say little."""

    errors: np.ndarray  # mean squared
    rounds: np.ndarray


def new_record() -> Record:
    return Record(zeros(PREDICTORS), zeros(1, dtype=np.int64))


@inline
def _predict(levels: np.ndarray, predictor: int, expected: float) -> float:
    return levels[predictor] + (expected if predictor < len(RATES) else 0.0)


@kernel
def level_and_weight(record: Record, levels: np.ndarray, expected: float) -> tuple[float, float]:
    """Return the level c from the predictor with least error so far, and a weight w inverse to that error."""
    best = 0
    for predictor in range(PREDICTORS):
        if record.errors[predictor] < record.errors[best]:
            best = predictor
    # One made-up error of 1 keeps a first run of equal rewards from counting as certainty.
    return _predict(levels, best, expected), 1 / (record.errors[best] + 1 / (record.rounds[0] + 1))


@kernel
def track(record: Record, levels: np.ndarray, expected: float, residual: float) -> None:
    """Score every predictor on this round's r − Xᵀμ̂, then move it toward that."""
    record.rounds[0] += 1
    step = max(4 / (record.rounds[0] + 3), 1 / MEMORY)
    for predictor in range(PREDICTORS):
        miss = residual - _predict(levels, predictor, expected)
        record.errors[predictor] += step * (miss * miss - record.errors[predictor])
        levels[predictor] += RATES[predictor % len(RATES)] * miss
