"""How often a policy would show each item, and the item's effect, along each column. This is favours.csv."""

import math

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..compiled.jit import batch_kernel
from ..data.logs.encoder import Cells, Field, LogRows
from ..data.logs.log import Log
from ..files import natural_order
from ..stats import UPPER
from .doubly_robust import Batch

MOST_ITEMS = 100
_SUMS = 5  # for each bin and item: its probability, 1, its fitted effect, its doubly robust effect, and that squared
_BINS, _MOST = 5, 12  # into which a number is cut; and values or levels that are shown one by one
_SAMPLE = 100_000  # rows from which the bins are chosen
_OTHER, _MISSING = _MOST, _MOST + 1


def _number_bins(field: Field, cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return the least value of each bin of a numeric column, and the bins' names."""

    def written(cell: float) -> str:
        value = float(cell) * field.spread + field.mean
        return f"{round(value, 5 - math.floor(math.log10(field.spread))) + 0.0:.4g}"

    known = cells[~np.isnan(cells)]
    if len(starts := np.unique(known)) <= _MOST:
        names = list(map(written, starts))
        return starts, [{"0": "no", "1": "yes"}.get(name, name) for name in names] if field.is_boolean else names
    starts = np.unique(np.quantile(known, np.arange(_BINS) / _BINS, method="higher"))
    return starts, [f"from {written(start)}" for start in starts]


def _levels(field: Field, cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return the commonest levels of a category, and their names."""
    levels = field.levels
    assert levels is not None
    counts = np.bincount(cells[~np.isnan(cells)].astype(np.int64), minlength=len(levels))
    kept = sorted(np.argsort(-counts, kind="stable")[:_MOST], key=lambda level: natural_order(levels[level]))
    return np.array(kept), [levels[level] for level in kept]


@batch_kernel
def _add(
    cells: Cells, edges: np.ndarray, is_level: np.ndarray, rows: LogRows, values: np.ndarray, totals: np.ndarray
) -> None:
    own = len(cells.row_plan)
    for t, user in enumerate(rows.users):
        for field in range(len(edges)):
            cell = cells.of_rows[rows.positions[t], field] if field < own else cells.of_users[user, field - own]
            which = _MISSING if math.isnan(cell) else _OTHER if is_level[field] else 0
            for place, edge in enumerate(edges[field]):
                if cell == edge or (cell > edge and not is_level[field]):
                    which = place
            for place in range(rows.counts[t]):
                for each in range(_SUMS):
                    totals[field, which, rows.items[t, place], each] += values[each, t, place]


class ItemShares:
    """Cuts each column into a few bins, and adds up a policy's probabilities and the effects by bin and item.

    An item's effect is its reward less the mean of the row's candidates.
    """

    def __init__(self, log: Log) -> None:
        fields, cells, users = log.fields, log.cells, log.users
        self.fields, self.cells, self.items, self.names = fields, cells, log.item_names, []
        self.is_level = np.array([field.levels is not None for field in fields])
        self.edges = np.full((len(fields), _MOST), np.nan, cells.of_rows.dtype)
        rows, own = np.arange(0, len(users), -(-len(users) // _SAMPLE)), len(cells.row_plan)
        for place, field in enumerate(fields):
            column = cells.of_rows[rows, place] if place < own else cells.of_users[users[rows], place - own]
            edges, names = (_levels if self.is_level[place] else _number_bins)(field, column)
            self.edges[place, : len(edges)] = edges
            self.names.append(dict(enumerate(names)) | {_OTHER: "(others)", _MISSING: "(missing)"})

    def blank(self) -> np.ndarray:
        return np.zeros((len(self.fields), _MOST + 2, len(self.items), _SUMS))

    def add(self, totals: np.ndarray, batch: Batch, probs: np.ndarray) -> None:
        rows, predictions = batch
        scores = predictions + rows.is_shown * (rows.rewards[:, None] - predictions) / rows.propensities[:, None]
        fitted, effects = (
            each - np.mean(each, axis=1, where=rows.is_candidate, keepdims=True) for each in (predictions, scores)
        )
        values = np.array([probs, np.ones(probs.shape), fitted, effects, effects**2])
        _add(self.cells, self.edges, self.is_level, rows, values, totals)

    def table(self, totals: np.ndarray) -> pd.DataFrame:
        shares, counts, *sums = np.moveaxis(totals, -1, 0)
        fitted, effects, squares = sums / np.where(counts > 0, counts, np.nan)
        half_widths = stdtrit(counts - 1, UPPER) * np.sqrt(
            np.maximum(squares - effects**2, 0) / np.maximum(counts - 1, 1)
        )
        found = []
        for place, (field, names) in enumerate(zip(self.fields, self.names, strict=True)):
            for which, name in names.items():
                if rows := shares[place, which].sum():
                    columns = (each[place, which] for each in (shares, fitted, effects, half_widths))
                    for item, share, *effect in zip(self.items, *columns, strict=True):
                        found.append((field.name, name, round(rows), item, share / rows, *effect))
        return pd.DataFrame(found, columns=["column", "band", "rows", "item", "share", "fitted", "effect", "effect_ci"])
