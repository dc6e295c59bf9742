"""The paired t test, and Holm's correction for several tests."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ..experiment.intervals import Estimate, mean_over_seeds

LEVEL = 0.05


class Contrast(NamedTuple):
    """One run's metric less another's."""

    difference: Estimate
    p_value: float  # two-sided; NaN if there are too few replications
    replications: int


def paired_t_test(differences: pd.Series) -> Contrast:
    """Test whether the mean of these differences, one for each replication, is 0."""
    differences = differences.dropna()
    estimate, count, deviation = mean_over_seeds(differences), len(differences), differences.std()
    if deviation == 0:
        return Contrast(estimate, float(estimate.mean == 0), count)
    t = abs(estimate.mean) * math.sqrt(count) / deviation
    return Contrast(estimate, float(2 * stdtr(count - 1, -t)), count)


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjust p-values by Holm's step-down method. Those that are NaN stay so, and are not counted as tests."""
    values = np.array(p_values, float)
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]  # NaN sorts last
    values[order] = np.minimum(1, np.maximum.accumulate(values[order] * np.arange(len(order), 0, -1)))
    return values.tolist()


def p_text(p_value: float) -> str:
    if math.isnan(p_value):
        return ""
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"
