"""95% confidence intervals on a log, from value.csv and cells.csv. They join the log's error with the seeds'."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..experiment.intervals import UPPER, Estimate, t_half_width

_MOST_OVERLAP = 0.9  # beyond it there is a validity warning, and the correction would only run away


class Spread(NamedTuple):
    """An estimate of the variance of a total."""

    variance: float
    freedom: float  # its degrees


class SeedDependence(NamedTuple):
    """What the seeds have in common, and so cannot average out."""

    overlap: float = 0.0  # of the first rows that they learn from, if the learner is not random
    dependence: float = 0.0  # the share of the log's sampling variance that is owed to its users and pages


def over_blocks(sums: np.ndarray, rows: np.ndarray) -> Spread:
    """Estimate the variance from changes between neighbouring blocks, so that learning and drift are not noise."""
    changes = np.diff(sums / rows) ** 2 / (1 / rows[1:] + 1 / rows[:-1])
    return Spread(changes.mean() * rows.sum(), 2 * len(changes) ** 2 / (3 * len(changes) - 1))


def _over_users(sums: np.ndarray, rows: np.ndarray) -> Spread:
    """Estimate the variance between groups of users. For equal groups, it gives a t interval on their means.

    A large group pulls the mean toward itself, so its square is scaled up (Bell and McCaffrey 2002). The degrees of
    freedom are Satterthwaite's. They are few if a few groups hold most of the rows, or most of the squares.
    """
    shares = rows / rows.sum()
    squares = (sums - shares * sums.sum()) ** 2 / (1 - shares)
    if not squares.any():
        return Spread(0.0, math.inf)
    by_rows, by_squares = 1 / (shares**2).sum() - 1, 3 / ((squares / squares.sum()) ** 2).sum() - 2
    return Spread(squares.sum(), max(1, min(by_rows, by_squares)))


def _within_cells(sums: np.ndarray, rows: np.ndarray) -> float:
    """Return the variance that shows both over users and over blocks."""
    shares = rows / rows.sum(axis=1, keepdims=True)
    squares = (sums - shares * sums.sum(axis=1, keepdims=True)) ** 2
    return float((squares / np.where(shares < 1, 1 - shares, 1)).sum())


def sampling_error(cells: pd.DataFrame, totals: pd.Series, quantile: float = UPPER) -> float:
    """Return the half-width for the mean row, given each cell's total. It is NaN for a single block.

    Rows are clustered both ways (Cameron, Gelbach and Miller 2011), but never to less than one way alone gives.
    """
    sums, rows = np.zeros((2, cells["block"].max() + 1, cells["group"].max() + 1))
    places = cells["block"].to_numpy(), cells["group"].to_numpy()
    sums[places], rows[places] = totals, cells["rows"]
    if len(sums) < 2:
        return math.nan
    spread, met = over_blocks(sums.sum(axis=1), rows.sum(axis=1)), rows.any(axis=0)
    if met.sum() > 1:
        smaller, larger = sorted([spread, _over_users(sums.sum(axis=0)[met], rows.sum(axis=0)[met])])
        spread = larger._replace(variance=larger.variance + max(0, smaller.variance - _within_cells(sums, rows)))
    return float(stdtrit(spread.freedom, quantile) * math.sqrt(spread.variance) / rows.sum())


def dependence_of(cells: pd.DataFrame, variance: float) -> float:
    """Return the share of the logged mean's variance that is beyond that of independent rows with this variance."""
    independent = t_half_width(math.sqrt(variance), cells["rows"].sum())
    clustered = sampling_error(cells, cells["logged"])
    return 1 - (independent / clustered) ** 2 if clustered > independent > 0 else 0.0


def joined(of_log: Any, of_seeds: Any, dependence: float) -> Any:
    """Combine two half-widths, with the dependence for their correlation.

    Every seed learns from the very users and pages that it is scored on. The more those matter, the more the variation
    across training runs goes together with the log's sampling error, and the nearer the two come to adding up.
    """
    return np.sqrt(of_log**2 + of_seeds**2 + 2 * dependence * of_log * of_seeds)


def shared_error(deviation: Any, seeds: Any, overlap: float, quantile: float = UPPER) -> Any:
    """Return the half-width for the training variance that seeds share with their rows (Nadeau and Bengio 2003)."""
    overlap = min(overlap, _MOST_OVERLAP)
    return stdtrit(seeds - 1, quantile) * deviation * math.sqrt(overlap / (1 - overlap))


def paired_interval(
    cells: pd.DataFrame, totals: pd.Series, squares: float, by_seed: np.ndarray, shared: SeedDependence
) -> Estimate:
    """Return a mean difference between two policies on the same rows, with the same errors as `value_intervals`.

    `totals` are its sums by cell and `squares` its sum of squares, as means over seeds. `by_seed` has each seed's mean.
    """
    rows, seeds = cells["rows"].sum(), len(by_seed)
    mean = float(totals.sum() / rows)
    independent = t_half_width(math.sqrt(max(squares - rows * mean**2, 0) / (rows - 1)), rows) if rows > 1 else math.nan
    of_log, of_seeds = np.fmax(independent, sampling_error(cells, totals)), 0.0
    if seeds > 1:
        deviation = by_seed.std(ddof=1)
        of_seeds = math.hypot(t_half_width(deviation, seeds), shared_error(deviation, seeds, shared.overlap))
    return Estimate(mean, float(joined(of_log, of_seeds, shared.dependence)))


def value_intervals(curve: pd.DataFrame, what: str, cells: pd.DataFrame | None, shared: SeedDependence) -> pd.DataFrame:
    """Return the `mean` and `half_width`, by t, of the `score`, the `gain` or the gain `over_single`.

    The log's error is that of independent rows, widened throughout by as much as the cells show at the last row.
    """

    def totals(table: pd.DataFrame) -> pd.Series:
        return table["score"] if what == "score" else table["score"] - table["logged" if what == "gain" else "single"]

    t = curve["t"].astype(float)
    means = (totals(curve) / t).groupby(curve["t"]).agg(["mean", "std", "count"])
    variances = (curve[f"{what}_squares"] / (t - 1).where(t > 1)).groupby(curve["t"]).mean()
    of_log = t_half_width(np.sqrt(variances), variances.index.to_numpy())
    if cells is not None and of_log.iloc[-1] > 0:
        of_log *= np.fmax(1, sampling_error(cells, totals(cells)) / of_log.iloc[-1])
    deviation, seeds = means["std"], means["count"]
    of_seeds = np.hypot(t_half_width(deviation, seeds), shared_error(deviation, seeds, shared.overlap)).fillna(0)
    return pd.DataFrame({"mean": means["mean"], "half_width": joined(of_log, of_seeds, shared.dependence)})
