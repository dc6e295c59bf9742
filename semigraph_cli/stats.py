"""Intervals and tests for means over seeds or other replications."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

UPPER = 0.975  # the quantile at the upper end of a 95% interval


LEVEL = 0.05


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


FITTED_FROM = 0.1  # the share of the rounds that the fit of an exponent leaves out, since a policy starts by exploring


def _log_slope(curve: pd.Series) -> float:
    """Fit log y to log t by least squares. Evenly spaced rounds crowd the end of a log axis, so each has weight 1/t."""
    curve = curve[(curve.index >= FITTED_FROM * curve.index.max()) & (curve > 0) & np.isfinite(curve)]
    if len(curve) < 2:
        return math.nan
    t = curve.index.to_numpy(float)
    return float(np.polyfit(np.log(t), np.log(curve), 1, w=t**-0.5)[0])


def fitted_exponent(curves: pd.DataFrame) -> Estimate:
    """Return the α of y ∝ t^α, for curves with a row for each round t and a column for each replication."""
    return mean_over_seeds(pd.Series([_log_slope(curve) for _, curve in curves.items()], dtype=float))
