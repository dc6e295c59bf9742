"""Confidence intervals and tests on a log. They join the log's sampling error with the seeds'."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtrit

from ..stats import UPPER, Estimate, t_half_width

_MOST = 100  # blocks, and groups of users. More would hardly narrow an interval
_FEWEST_BLOCKS = 10  # of equal size. With fewer, a t interval is much wider than a normal one
_MANY_USERS = 20  # from here on, a t interval over users is hardly wider than a normal one
_FEWEST_USERS = 4  # with fewer, it is too wide to be of use
_UNLIKE = 0.02  # the share of the rewards' variance that lies between users, if they plainly differ
_BY_CHANCE = 0.001

_MOST_OVERLAP = 0.9  # beyond it there is a validity warning, and the correction would only run away

_LEAST_P = 1e-12  # below this, 1 − p/2 has too few digits left


# Group the rows of a log that may depend on each other: those of one user, and those close in time.


def _block_ends(same_timestamp: np.ndarray) -> np.ndarray:
    """Return where each block of time ends. Blocks have about equal length, and rows with one timestamp stay together.

    If that leaves too few blocks for a useful interval, a timestamp with more rows than a block is split after all.
    """
    rows = len(same_timestamp)
    count = min(_MOST, round(math.sqrt(rows)))
    even = np.arange(1, count + 1) * rows // count
    boundaries = np.append(np.flatnonzero(~same_timestamp), rows)
    whole = boundaries[np.searchsorted(boundaries, even)]
    shares = np.diff(np.unique(whole), prepend=0) / rows
    if round(1 / float(shares @ shares)) >= _FEWEST_BLOCKS:
        return np.unique(whole)
    return np.where(whole - even < rows // count, whole, even)


def _differ(users: np.ndarray, counts: np.ndarray, rewards: np.ndarray) -> bool:
    """Return whether the users' mean rewards lie far apart, by a one-way analysis of variance."""
    centred, people = rewards - rewards.mean(), np.count_nonzero(counts)
    total, between = centred @ centred, (np.bincount(users, centred) ** 2 / np.maximum(counts, 1)).sum()
    if between <= _UNLIKE * total or len(users) == people:
        return False
    within = (total - between) / (len(users) - people)
    return within <= 0 or fdtrc(people - 1, len(users) - people, between / (people - 1) / within) < _BY_CHANCE


def _stand_for_others(users: np.ndarray, counts: np.ndarray, rewards: np.ndarray) -> bool:
    """Return whether the users should be treated as a sample from a population.

    That is so if they are many, or if a few plainly differ, since an interval for those alone would mislead.
    """
    worth = len(users) ** 2 / (counts @ counts)  # as many equally active users would tell as much
    return bool(worth >= _MANY_USERS or (worth >= _FEWEST_USERS and _differ(users, counts, rewards)))


def _groups(counts: np.ndarray) -> np.ndarray:
    """Return each user's group. Users are dealt out in order of activity, so that groups are about equal in size."""
    groups = np.empty_like(counts)
    groups[np.argsort(-counts, kind="stable")] = np.arange(len(counts)) % _MOST
    return groups


class Clusters:
    """Two-way clusters: rows fall into cells, by their block of time and their user's group.

    There is only one group if the users are too few to stand for a population. `same_timestamp` says of each row
    whether it has the time of the one before.
    """

    def __init__(self, users: np.ndarray, rewards: np.ndarray, same_timestamp: np.ndarray) -> None:
        counts = np.bincount(users)
        self.n_users, self.by_user = np.count_nonzero(counts), _stand_for_others(users, counts, rewards)
        self.ends, self.groups = _block_ends(same_timestamp), _groups(counts) if self.by_user else np.zeros_like(counts)
        self.n_times, self.splits_times = (
            np.count_nonzero(~same_timestamp[1:]) + 1,
            bool(same_timestamp[self.ends[:-1]].any()),
        )
        self.variance = float(rewards.var())
        self.rows = self.totals(users, np.broadcast_to(1.0, len(users))).astype(np.int64)
        self.rewards = self.totals(users, rewards)

    def blank(self) -> np.ndarray:
        """Return a total of 0 for each cell."""
        return np.zeros((len(self.ends), self.groups.max() + 1))

    def blocks(self, first: int, count: int) -> np.ndarray:
        """Return the blocks of so many rows from `first` on."""
        return self.ends.searchsorted(np.arange(first, first + count), side="right")

    def add(self, totals: np.ndarray, first: int, users: np.ndarray, values: np.ndarray) -> None:
        """Add the values of these users' rows, which follow each other from `first` on."""
        blocks = self.blocks(first, len(users))
        np.add.at(totals.reshape(-1), blocks * totals.shape[1] + self.groups[users], values)

    def totals(self, users: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return each cell's total of a value that is given for every row."""
        totals = self.blank()
        for first, end in itertools.pairwise([0, *self.ends]):  # a block at a time, to spare memory
            self.add(totals, first, users[first:end], values[first:end])
        return totals

    def table(self, **totals: np.ndarray) -> pd.DataFrame:
        """Return these totals for each cell that has rows."""
        blocks, groups = self.rows.nonzero()
        columns = {name: its[blocks, groups] for name, its in ({"rows": self.rows} | totals).items()}
        return pd.DataFrame({"block": blocks, "group": groups} | columns)

    def population(self) -> str:
        """Describe the users to whom the intervals apply."""
        if self.by_user:
            return f"users like the log's {self.n_users:,}"
        return "the log's one user alone" if self.n_users == 1 else f"the log's {self.n_users:,} users alone"


# 95% confidence intervals on a log, from value.csv and cells.csv. They join the log's error with the seeds'.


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


# The difference between two policies' values on the same rows of a log, with its interval and p-value.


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
