"""95% confidence intervals for a mean over seeds, and the other measures of its spread."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

UPPER = 0.975  # the quantile at the upper end of a 95% interval


class Estimate(NamedTuple):
    mean: float
    half_width: float  # of its 95% confidence interval, or of another spread; NaN if there is none


def t_half_width(deviation: Any, seeds: Any, quantile: float = UPPER) -> Any:
    """Return the half-width of Student's t interval, which is NaN for one seed."""
    return stdtrit(seeds - 1, quantile) * deviation / np.sqrt(seeds)


def half_width(deviation: Any, seeds: Any, spread: str) -> Any:
    """Return the half-width that a value of report.spread stands for."""
    if spread == "ci":
        return t_half_width(deviation, seeds)
    error = deviation / np.sqrt(seeds)
    return {"sd": deviation, "se": error, "paper": 1.96 * error}[spread]


def mean_over_seeds(values: pd.Series, spread: str = "ci") -> Estimate:
    return Estimate(float(values.mean(skipna=False)), float(half_width(values.std(skipna=False), len(values), spread)))
