"""The difference between two policies' values on the same rows of a log, with its 95% confidence interval."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..experiment.intervals import Estimate, t_half_width
from .intervals import SeedDependence, joined, over_blocks, sampling_error, shared_error


class StoredScores(NamedTuple):
    """What a run has stored of its scores."""

    curve: pd.DataFrame  # value.csv
    cells: pd.DataFrame | None  # cells.csv, which format 3 lacks
    shared: SeedDependence


def _error_of_format_3(totals: pd.Series) -> float:
    """Return the half-width for runs that lack cells.csv, from the stretches between the rows of value.csv."""
    rows, lengths = totals.index[-1], np.diff(totals.index, prepend=0)
    if len(lengths) < 2:
        return math.nan
    variance = over_blocks(np.diff(totals, prepend=0), lengths).variance
    return float(stdtrit(len(lengths) - 1, 0.975) * math.sqrt(variance) / rows)


def _shared_training_error(run: StoredScores) -> float:
    final = run.curve[run.curve["t"] == run.curve["t"].max()]
    return shared_error((final["score"] / final["t"]).std(), len(final), run.shared.overlap)


def difference_on_log(one: StoredScores, other: StoredScores) -> Estimate:
    """Return the difference, paired by row and by seed. It is NaN unless the rows are truly the same."""
    both = one.curve.merge(other.curve, on=["seed", "t"], suffixes=("", "_other"))
    if both.empty or not np.allclose(both["logged"], both["logged_other"], rtol=1e-9, atol=0):
        return Estimate(math.nan, math.nan)
    totals = (both["score"] - both["score_other"]).groupby([both["t"], both["seed"]]).sum().unstack()
    by_seed = totals.iloc[-1] / totals.index[-1]
    mean, of_seeds = float(by_seed.mean()), t_half_width(by_seed.std(), len(by_seed))
    if one.cells is None or other.cells is None:
        return Estimate(mean, math.hypot(of_seeds, _error_of_format_3(totals.mean(axis=1))))
    of_log = sampling_error(one.cells, one.cells["score"] - other.cells["score"])
    of_seeds = math.hypot(of_seeds, _shared_training_error(one), _shared_training_error(other))
    return Estimate(mean, float(joined(of_log, of_seeds, one.shared.dependence)))
