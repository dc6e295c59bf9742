"""The difference between two policies' values on the same rows of a log, with its interval and p-value."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..experiment.intervals import UPPER, Estimate, t_half_width
from .intervals import SeedDependence, joined, over_blocks, sampling_error, shared_error

_LEAST_P = 1e-12  # below this, 1 − p/2 has too few digits left


class StoredScores(NamedTuple):
    """What a run has stored of its scores."""

    curve: pd.DataFrame  # value.csv
    cells: pd.DataFrame | None  # cells.csv, which format 3 lacks
    shared: SeedDependence


def _error_of_format_3(totals: pd.Series, quantile: float) -> float:
    """Return the half-width for runs that lack cells.csv, from the stretches between the rows of value.csv."""
    rows, lengths = totals.index[-1], np.diff(totals.index, prepend=0)
    if len(lengths) < 2:
        return math.nan
    variance = over_blocks(np.diff(totals, prepend=0), lengths).variance
    return float(stdtrit(len(lengths) - 1, quantile) * math.sqrt(variance) / rows)


def _shared_training_error(run: StoredScores, quantile: float) -> float:
    final = run.curve[run.curve["t"] == run.curve["t"].max()]
    return shared_error((final["score"] / final["t"]).std(), len(final), run.shared.overlap, quantile)


def _p_value(mean: float, half_width: Callable[[float], float]) -> float:
    """Return the level at which the confidence interval just reaches 0, given its half-width at each quantile.

    The interval combines errors with different degrees of freedom, so no single t distribution gives this.
    """
    from scipy.optimize import brentq

    def beyond_zero(log_p: float) -> float:
        return half_width(1 - math.exp(log_p) / 2) - abs(mean)

    if math.isnan(half_width(UPPER)):
        return math.nan
    if beyond_zero(0) >= 0:
        return 1.0
    if beyond_zero(math.log(_LEAST_P)) <= 0:
        return _LEAST_P
    return math.exp(brentq(beyond_zero, math.log(_LEAST_P), 0, xtol=1e-6))


def difference_on_log(one: StoredScores, other: StoredScores) -> tuple[Estimate, float, int]:
    """Return the difference paired by row and by seed, its p-value, and the number of seeds.

    The difference is NaN unless the rows are truly the same.
    """
    both = one.curve.merge(other.curve, on=["seed", "t"], suffixes=("", "_other"))
    if both.empty or not np.allclose(both["logged"], both["logged_other"], rtol=1e-9, atol=0):
        return Estimate(math.nan, math.nan), math.nan, 0
    totals = (both["score"] - both["score_other"]).groupby([both["t"], both["seed"]]).sum().unstack()
    by_seed = totals.iloc[-1] / totals.index[-1]

    def half_width(quantile: float) -> float:
        of_seeds = t_half_width(by_seed.std(), len(by_seed), quantile)
        if one.cells is None or other.cells is None:
            return math.hypot(of_seeds, _error_of_format_3(totals.mean(axis=1), quantile))
        of_log = sampling_error(one.cells, one.cells["score"] - other.cells["score"], quantile)
        of_seeds = math.hypot(of_seeds, _shared_training_error(one, quantile), _shared_training_error(other, quantile))
        return float(joined(of_log, of_seeds, one.shared.dependence))

    mean = float(by_seed.mean())
    return Estimate(mean, half_width(UPPER)), _p_value(mean, half_width), len(by_seed)
