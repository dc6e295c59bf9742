"""Group a log's rows by time and by other columns, so that the items' shares can be compared between the groups."""

from array import array
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..frames import text_array
from ..tables.cells import MISSING, encoded, is_numeric, tidied, to_floats
from ..tables.times import is_temporal, seconds_of
from .columns import append

PERIODS = 100  # into which a log's time is cut
_BINS = 10  # into which a column of numbers or dates is cut
_FEWEST_TURNS = 5  # so that a handful of clicks cannot look sorted by chance


class Stratum(NamedTuple):
    """A column that the assignment of items might have depended on."""

    name: str  # as messages show it
    use: str  # context, unused or ignored
    groups: np.ndarray  # each row's group, numbered from 0


def quantile_bins(values: np.ndarray, count: int) -> np.ndarray:
    """Return each value's bin, of `count` about equally large ones. Equal values share a bin."""
    edges = np.quantile(values, np.arange(1, count) / count, method="lower")
    return np.searchsorted(edges, values).astype(np.uint8)


def is_in_runs(items: np.ndarray) -> bool:
    """Return whether the items come in runs, as in a file that was sorted by item.

    If each row's item is drawn independently, about half of the runs or more have length 1, whatever the shares.
    """
    starts = np.flatnonzero(np.diff(items, prepend=-1, append=-1))
    return bool(np.mean(np.diff(starts) == 1) < 0.25)


def is_sorted(rewards: np.ndarray, periods: np.ndarray) -> bool:
    """Return whether the rewards seldom rise, or seldom fall, from one row to the next of the same period.

    The measure is the same rows in a random order. Even under a strong drift, rewards rise and fall about as often.
    """

    def turns(values: np.ndarray) -> int:
        steps = np.diff(values)[np.diff(periods) == 0]
        return int(min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)))

    shuffled = np.argsort(periods + np.random.default_rng(0).random(len(periods)))
    return turns(rewards) + _FEWEST_TURNS < turns(rewards[shuffled]) / 4


def _as_numbers(texts: pd.Series) -> np.ndarray:
    """Return numbers, or seconds for ISO dates, or NaN."""
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").astype(float)
    dated = texts[numbers.isna() & texts.str.match(r"\d{4}-\d\d-\d\d")]
    dates = pd.to_datetime(dated, format="ISO8601", utc=True, errors="coerce")
    return numbers.fillna((dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds()).to_numpy()


class StratumColumn:
    """Reads any column in batches, and never refuses a cell. Text is kept only as a hash, to bound the memory."""

    def __init__(self, name: str, use: str) -> None:
        self.name, self.use = name, use
        self.numbers, self.hashes = array("d"), array("I")

    def add(self, cells: pa.Array) -> None:
        if is_numeric(cells) or is_temporal(cells):
            numbers = seconds_of(cells) if is_temporal(cells) else to_floats(cells)
            hashes = pd.util.hash_array(numbers)
        else:
            labels, codes = encoded(cells)
            labels = tidied(labels)
            texts = pc.if_else(pc.is_in(pc.utf8_lower(labels), text_array(MISSING)), "", labels).to_pandas()
            numbers, hashes = (
                _as_numbers(texts)[codes],
                pd.util.hash_array(texts.to_numpy(object), categorize=False)[codes],
            )
        append(self.numbers, numbers)
        append(self.hashes, hashes)

    def stratum(self) -> Stratum:
        """Group the rows by their values. Many distinct numbers or dates are cut into bins."""
        numbers, (groups, distinct) = np.asarray(self.numbers), pd.factorize(np.asarray(self.hashes))
        is_number = np.isfinite(numbers)
        if len(np.unique(numbers[is_number])) > 2 * _BINS:
            groups[is_number] = len(distinct) + quantile_bins(numbers[is_number], _BINS).astype(np.int64)
            groups = pd.factorize(groups)[0]
        return Stratum(self.name, self.use, groups.astype(np.min_scalar_type(groups.max())))
