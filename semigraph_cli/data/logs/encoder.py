"""A log's rows as policies read them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import batch_kernel, inline
from ...compiled.linalg import in_range

CELL = np.float32
FIRST, LEVELS, GAP = range(3)  # the columns of a plan


class LogRows(NamedTuple):
    """Consecutive rows of a log. A matrix has a column for each candidate, and a row uses its first `counts`."""

    positions: np.ndarray  # in the log, where the rows' context columns can be looked up
    users: np.ndarray
    counts: np.ndarray
    items: np.ndarray  # (rows, candidates): places in the table of features
    x: np.ndarray  # (rows, features of the context), each beginning with a 1
    arms: np.ndarray  # the place of the candidate that was shown
    rewards: np.ndarray
    propensities: np.ndarray

    @property
    def is_candidate(self) -> np.ndarray:
        """Which cells of a matrix are in use."""
        return np.arange(self.items.shape[1]) < self.counts[:, None]

    @property
    def is_shown(self) -> np.ndarray:
        """Which cells of a matrix belong to the candidate that was shown."""
        return np.arange(self.items.shape[1]) == self.arms[:, None]

    @property
    def uniform(self) -> np.ndarray:
        """The probabilities of uniform choice."""
        return self.is_candidate / self.counts[:, None]

    def certain(self, arms: np.ndarray) -> np.ndarray:
        """Return the probabilities of a policy that is certain to choose these candidates."""
        return (np.arange(self.items.shape[1]) == arms[:, None]).astype(float)

    def with_remainder_spread(self, of_shown: np.ndarray) -> np.ndarray:
        """Return probabilities that give the item shown `of_shown`, and spread the rest evenly over the others."""
        of_others = (1 - of_shown) / np.maximum(self.counts - 1, 1)
        return np.where(self.is_shown, of_shown[:, None], self.is_candidate * of_others[:, None])


# From the columns of a context to its features x, and from those to the arms' contexts f ⊗ (1, x).
#
# Only the cells are kept, one for each column: a standardised number, or a category's place, or NaN if it is missing. A
# column of tags has a cell for each tag.


class Field(NamedTuple):
    """One column of the context."""

    name: str
    levels: list[str] | None = None  # of a category
    mean: float = 0.0  # what is subtracted from a number, before it is divided by the spread
    spread: float = 1.0
    has_gaps: bool = False  # a number that is missing counts as the mean, and then a second feature says so
    is_boolean: bool = False
    separator: str | None = None  # if a cell lists several levels (tags), the mark between them
    limits: Sequence[float] | None = None  # of a column with outliers, the lowest and the highest value that is kept
    outliers_missing: bool = False  # a value beyond the limits counts as missing; otherwise it is clipped to them
    extent: Sequence[float] | None = None  # of a number, the lowest and the highest value that its scale was fitted to
    decimal: str = ""  # the decimal mark of the log's numbers, if any had one
    absent: float | str | None = None  # if a row may leave the column out, as in Vowpal Wabbit, its value there

    def limited(self, values: Any) -> Any:
        """Return a number, or an array of them, with the outliers clipped or made NaN."""
        if self.limits is None:
            return values
        clipped = np.clip(values, self.limits[0], self.limits[1])
        return np.where(clipped == values, values, np.nan) if self.outliers_missing else clipped

    @property
    def feature_names(self) -> list[str]:
        if self.levels is not None:
            return [f"{self.name} = {level}" for level in self.levels]
        return [self.name, f"{self.name} is missing"] if self.has_gaps else [self.name]


def standardised(numbers: Any, mean: float, spread: float) -> Any:
    return (numbers - mean) / spread


_standardised = inline(standardised)


def cell_fields(columns: Sequence[Field]) -> list[Field]:
    """Return a field for each cell: a column of tags becomes a boolean for each tag, and the others stay."""
    fields = []
    for column in columns:
        if column.separator is None:
            fields.append(column)
        else:
            fields += [Field(name, is_boolean=True) for name in column.feature_names]
    return fields


def width_of(fields: Sequence[Field]) -> int:
    """Return the length of (1, x)."""
    return 1 + sum(len(field.feature_names) for field in fields)


def plan_of(fields: Sequence[Field]) -> np.ndarray:
    """Return, for each field, its first place in (1, x), its number of levels or −1, and whether it has gaps."""
    plan, first = np.zeros((len(fields), 3), np.int64), 1
    for place, field in enumerate(fields):
        plan[place] = first, -1 if field.levels is None else len(field.levels), field.has_gaps
        first += len(field.feature_names)
    return plan


@batch_kernel
def spread(cells: np.ndarray, plan: np.ndarray, x: np.ndarray) -> None:
    """Write the features of these cells to their places in (1, x). A missing category is in none of its levels."""
    x[0] = 1.0
    for field in range(len(plan)):
        cell, first, levels = cells[field], plan[field, FIRST], plan[field, LEVELS]
        for level in range(levels):
            x[first + level] = 1.0 if cell == level else 0.0
        if levels < 0:
            x[first] = 0.0 if math.isnan(cell) else cell
        if plan[field, GAP]:
            x[first + 1] = 1.0 if math.isnan(cell) else 0.0


@batch_kernel
def cross(features: np.ndarray, items: np.ndarray, x: np.ndarray, contexts: np.ndarray) -> None:
    """Write each item's context f ⊗ x, where x begins with its 1."""
    for arm, item in enumerate(items):
        context = contexts[arm]
        for col, feature in enumerate(features[item]):
            block = context[col * len(x) : (col + 1) * len(x)]
            for place in range(len(x)):
                block[place] = feature * x[place]


class Encoder(NamedTuple):
    """What `encode` needs for a live choice."""

    means: np.ndarray
    spreads: np.ndarray
    plan: np.ndarray
    cells: np.ndarray  # scratch, as is x
    x: np.ndarray


def new_encoder(fields: Sequence[Field]) -> Encoder:
    means, spreads = np.array([field.mean for field in fields]), np.array([field.spread for field in fields])
    return Encoder(means, spreads, plan_of(fields), np.zeros(len(fields), CELL), np.zeros(width_of(fields)))


@batch_kernel
def encode(encoder: Any, numbers: np.ndarray, features: np.ndarray, items: np.ndarray, contexts: np.ndarray) -> bool:
    """Standardise, spread and cross one visit's numbers. `encoder` is pinned, and a category is given by its place.

    Return whether a policy can take the contexts.
    """
    for field in range(len(numbers)):
        encoder.cells[field] = _standardised(numbers[field], encoder.means[field], encoder.spreads[field])
    spread(encoder.cells, encoder.plan, encoder.x)
    cross(features, items, encoder.x, contexts)
    return in_range(contexts)


class Cells(NamedTuple):
    """The context of all of a log's rows. Each plan has the places of its own fields."""

    of_rows: np.ndarray
    row_plan: np.ndarray
    of_users: np.ndarray
    user_plan: np.ndarray


@batch_kernel
def spread_row(cells: Cells, row: int, user: int, x: np.ndarray) -> None:
    x[0] = 1.0
    if len(cells.row_plan):
        spread(cells.of_rows[row], cells.row_plan, x)
    if len(cells.user_plan):
        spread(cells.of_users[user], cells.user_plan, x)


@batch_kernel
def spread_rows(cells: Cells, rows: np.ndarray, users: np.ndarray, out: np.ndarray) -> None:
    for place, row in enumerate(rows):
        spread_row(cells, row, users[row], out[place])
