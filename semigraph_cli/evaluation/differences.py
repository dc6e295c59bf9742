"""The difference between two policies' values on the same rows of a log, with its 95% interval."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from .intervals import Shared, joined, sampling_error, seeds_error, shared_error


class Evidence(NamedTuple):
    """What a run has stored."""

    curve: pd.DataFrame  # value.csv
    cells: pd.DataFrame | None  # cells.csv, which format 3 lacks
    shared: Shared


def _error_of_format_3(totals: pd.Series) -> float:
    """From how a difference changes between the stretches of value.csv, whose rows it takes to be independent."""
    rows, lengths = totals.index[-1], np.diff(totals.index, prepend=0)
    if len(lengths) < 2:
        return math.nan
    stretches = np.diff(totals, prepend=0) / lengths
    variance = np.mean(np.diff(stretches) ** 2 / (1 / lengths[1:] + 1 / lengths[:-1]))  # of one row
    return seeds_error(math.sqrt(variance * len(lengths) / rows), len(lengths))


def _shared_luck(run: Evidence) -> float:
    final = run.curve[run.curve["t"] == run.curve["t"].max()]
    return shared_error((final["score"] / final["t"]).std(), len(final), run.shared.overlap)


def difference_on_log(one: Evidence, other: Evidence) -> tuple[float, float]:
    """The mean and the half-width, paired by row and by seed. Both are NaN unless the rows are truly the same."""
    both = one.curve.merge(other.curve, on=["seed", "t"], suffixes=("", "_other"))
    if both.empty or not np.allclose(both["logged"], both["logged_other"], rtol=1e-9, atol=0):
        return math.nan, math.nan
    totals = (both["score"] - both["score_other"]).groupby([both["t"], both["seed"]]).sum().unstack()
    by_seed = totals.iloc[-1] / totals.index[-1]
    mean, of_seeds = float(by_seed.mean()), seeds_error(by_seed.std(), len(by_seed))
    if one.cells is None or other.cells is None:
        return mean, math.hypot(of_seeds, _error_of_format_3(totals.mean(axis=1)))
    of_log = sampling_error(one.cells, one.cells["score"] - other.cells["score"])
    of_seeds = math.hypot(of_seeds, _shared_luck(one), _shared_luck(other))
    return mean, float(joined(of_log, of_seeds, one.shared.dependence))
