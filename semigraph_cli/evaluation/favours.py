"""Which items a policy favours along each column of the context."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from ..compiled.jit import kernel
from ..data.logs.encoder import Cells, Field

_BANDS, _MOST = 5, 12  # into which a number is cut; and values or levels that are shown one by one
_SAMPLE = 100_000  # rows that settle the bands
_OTHER, _MISSING = _MOST, _MOST + 1


def _number_bands(field: Field, cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The least cell of each band, and their names."""

    def written(cell: float) -> str:
        value = float(cell) * field.spread + field.mean
        return f"{round(value, 5 - math.floor(math.log10(field.spread))) + 0.0:.4g}"

    known = cells[~np.isnan(cells)]
    if len(starts := np.unique(known)) <= _MOST:
        names = list(map(written, starts))
        return starts, [{"0": "no", "1": "yes"}.get(name, name) for name in names] if field.is_boolean else names
    starts = np.unique(np.quantile(known, np.arange(_BANDS) / _BANDS, method="higher"))
    return starts, [f"from {written(start)}" for start in starts]


def _sort_key(level: str) -> str:
    """For the alphabet's order, in which 2 comes before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), level.casefold())


def _levels(field: Field, cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The commonest levels, and their names."""
    levels = field.levels
    assert levels is not None
    counts = np.bincount(cells[~np.isnan(cells)].astype(np.int64), minlength=len(levels))
    kept = sorted(np.argsort(-counts, kind="stable")[:_MOST], key=lambda level: _sort_key(levels[level]))
    return np.array(kept), [levels[level] for level in kept]


@kernel
def _add(cells: Cells, marks: np.ndarray, is_level: np.ndarray, first: int, rows: Any, totals: np.ndarray) -> None:
    own = len(cells.row_plan)
    for t, user in enumerate(rows.users):
        for field in range(len(marks)):
            cell = cells.of_rows[first + t, field] if field < own else cells.of_users[user, field - own]
            band = _MISSING if math.isnan(cell) else _OTHER if is_level[field] else 0
            for place, mark in enumerate(marks[field]):
                if cell == mark or (cell > mark and not is_level[field]):
                    band = place
            for place in range(rows.counts[t]):
                totals[field, band, rows.items[t, place]] += rows.probs[t, place]


class Bands:
    """Each column's values, cut into a few bands. A policy's probabilities are added up by band and item."""

    def __init__(self, fields: list[Field], cells: Cells, users: np.ndarray, items: list[str]) -> None:
        self.fields, self.cells, self.items, self.names = fields, cells, items, []
        self.is_level = np.array([field.levels is not None for field in fields])
        self.marks = np.full((len(fields), _MOST), np.nan, cells.of_rows.dtype)
        rows, own = np.arange(0, len(users), -(-len(users) // _SAMPLE)), len(cells.row_plan)
        for place, field in enumerate(fields):
            column = cells.of_rows[rows, place] if place < own else cells.of_users[users[rows], place - own]
            marks, names = (_levels if self.is_level[place] else _number_bands)(field, column)
            self.marks[place, : len(marks)] = marks
            self.names.append(dict(enumerate(names)) | {_OTHER: "(others)", _MISSING: "(missing)"})

    def blank(self) -> np.ndarray:
        return np.zeros((len(self.fields), _MOST + 2, len(self.items)))

    def add(self, totals: np.ndarray, first: int, rows: Any) -> None:
        """For a `Logged` batch that begins at this row of the log."""
        _add(self.cells, self.marks, self.is_level, first, rows, totals)

    def table(self, totals: np.ndarray) -> pd.DataFrame:
        found = [
            (field.name, name, round(its[band].sum()), item, share / its[band].sum())
            for field, names, its in zip(self.fields, self.names, totals, strict=True)
            for band, name in names.items()
            if its[band].any()
            for item, share in zip(self.items, its[band], strict=True)
        ]
        return pd.DataFrame(found, columns=["column", "band", "rows", "item", "share"])
