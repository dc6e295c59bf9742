"""95% confidence intervals for a mean over seeds."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

UPPER = 0.975  # the quantile at the upper end of a 95% interval


class Estimate(NamedTuple):
    mean: float
    half_width: float  # of its 95% confidence interval; NaN if there is none


def t_half_width(deviation: Any, seeds: Any, quantile: float = UPPER) -> Any:
    """Return the half-width of Student's t interval, which is NaN for one seed."""
    return stdtrit(seeds - 1, quantile) * deviation / np.sqrt(seeds)


def half_width(deviation: Any, seeds: Any, student: bool) -> Any:
    """Return the half-width of Student's t interval, or of the normal interval that the paper uses."""
    return t_half_width(deviation, seeds) if student else 1.96 * deviation / np.sqrt(seeds)


def mean_over_seeds(values: pd.Series, student: bool) -> Estimate:
    return Estimate(float(values.mean(skipna=False)), float(half_width(values.std(skipna=False), len(values), student)))
