"""The terms of the additive model: the functions of a context's columns on which the reward is regressed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

KNOTS = 9  # so that the quartiles, at which the cells of a pair meet, are among them
CELLS = 5  # of a column in a pair: four for its values, and one for a missing value
_TAIL = 0.005  # of a number's values on either side, which are clipped
_CHUNK = 2**19  # cells


class Design(NamedTuple):
    """Rows of a sparse design matrix. Every row has the same number of entries, and some of them are 0."""

    terms: np.ndarray  # (rows, entries)
    values: np.ndarray


def chunks(cells: np.ndarray) -> list[slice]:
    """Split the rows into parts whose terms take little memory."""
    step = max(1, _CHUNK // cells.shape[1])
    return [slice(start, min(start + step, len(cells))) for start in range(0, len(cells), step)]


def _knots(column: np.ndarray) -> np.ndarray:
    """Return a number's knots, padded with infinity. A column that has few values, such as a flag, keeps them all."""
    known = column[~np.isnan(column)].astype(float)
    knots = np.unique(known) if len(known) else np.zeros(1)
    if len(knots) > KNOTS:
        levels = np.clip(np.linspace(0, 1, KNOTS), _TAIL, 1 - _TAIL)
        knots = np.unique(np.quantile(known, levels, method="inverted_cdf"))
    return np.pad(knots, (0, KNOTS - len(knots)), constant_values=np.inf)


def _cells(counts: np.ndarray, is_number: bool) -> np.ndarray:
    """Return the cell of each of a column's terms: a number's quartiles, or three common levels and the rest."""
    counts, last = counts[:-1], CELLS - 2
    if is_number:
        cells = (last + 1) * (counts.cumsum() - counts / 2) // max(counts.sum(), 1)
    else:
        cells = np.argsort(-counts, kind="stable").argsort()
    return np.append(np.minimum(cells, last), CELLS - 1).astype(np.int64)


@dataclass
class Terms:
    """Turns the cells of a context into terms. A cell is a number, the place of a category's level, or NaN.

    The terms are, in order: the constant; a linear term for each number; for each column, its piecewise-linear basis
    functions or the indicators of its levels, and then the indicator of a missing value; and each pair's indicators.
    """

    is_number: np.ndarray  # for each column
    sizes: np.ndarray  # each column's knots or levels, plus 1 for a missing value
    knots: np.ndarray  # (numbers, KNOTS)
    means: np.ndarray  # of the clipped numbers
    spreads: np.ndarray
    cell_of: np.ndarray  # for each term of a single column, its cell in a pair
    pairs: np.ndarray  # (pairs, 2) columns

    @classmethod
    def fitting(cls, cells: np.ndarray, levels: Sequence[int | None]) -> "Terms":
        """Choose the knots and cells for these rows. `levels` has each column's count, or None for a number."""
        is_number = np.array([count is None for count in levels])
        numbers = cells[:, is_number].T
        knots = np.array([_knots(column) for column in numbers])
        sizes = np.array([count or 0 for count in levels]) + 1
        sizes[is_number] += np.isfinite(knots).sum(axis=1)
        means, spreads = np.zeros(len(knots)), np.ones(len(knots))
        for place, (column, its) in enumerate(zip(numbers, knots, strict=True)):
            if np.isfinite(its[1]):
                clipped = np.clip(column[~np.isnan(column)], its[0], its[np.isfinite(its)][-1], dtype=float)
                means[place], spreads[place] = clipped.mean(), clipped.std()
            else:
                means[place] = its[0]
        terms = cls(is_number, sizes, knots, means, spreads, np.zeros(0, np.int64), np.zeros((0, 2), np.int64))
        counts = np.sum(
            [np.bincount(terms.places(cells[part]).ravel(), None, terms.count) for part in chunks(cells)], 0
        )
        before, *by_column = np.split(counts, terms._firsts)
        return replace(terms, cell_of=np.concatenate([0 * before, *map(_cells, by_column, is_number)]))

    def with_knots(self, column: int, values: np.ndarray) -> tuple["Terms", np.ndarray]:
        """Fit the knots of a number that has only one to these values.

        Return the new terms, and for each the old term that it comes from. The basis functions add up to 1, so copying
        the coefficients in that way changes no prediction.
        """
        alone, number = Terms.fitting(values[:, None], [None]), self._numbers.searchsorted(column)
        copies = np.ones(self.count, np.int64)
        copies[self._firsts[column]] = alone.sizes[0] - 1
        sources = np.repeat(np.arange(self.count), copies)
        terms = replace(self, cell_of=np.repeat(self.cell_of, copies[: len(self.cell_of)]))
        for name, place in [("sizes", column), ("knots", number), ("means", number), ("spreads", number)]:
            array = getattr(self, name).copy()
            array[place] = getattr(alone, name)[0]
            setattr(terms, name, array)
        return terms, sources

    @cached_property
    def groups(self) -> np.ndarray:
        """Each term's group, which has one prior variance: the constant, the linear terms, each column, each pair."""
        sizes = [1, len(self.knots), *self.sizes, *[CELLS**2] * len(self.pairs)]
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def count(self) -> int:
        return len(self.groups)

    def belong_to(self, column: int) -> np.ndarray:
        """Return whether each term is a function of this column alone."""
        belongs = self.groups == 2 + column
        belongs[1 : 1 + len(self.knots)] = self._numbers == column
        return belongs

    @cached_property
    def _firsts(self) -> np.ndarray:
        """Each column's first term."""
        return 1 + len(self.knots) + self.sizes.cumsum() - self.sizes

    @cached_property
    def _numbers(self) -> np.ndarray:
        return np.flatnonzero(self.is_number)

    @cached_property
    def _last_knots(self) -> np.ndarray:
        return self.knots[np.arange(len(self.knots)), self.sizes[self.is_number] - 2]

    @cached_property
    def _segments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each term of a number: its knot, 1 over the distance to the next knot, and the next knot's term.

        The last knot and a missing value have no next knot. They get 0, and a term that is not their own.
        """
        starts, inverse_widths, nexts = np.zeros(self.count), np.zeros(self.count), np.arange(self.count) - 1
        for first, knots in zip(self._firsts[self.is_number], self.knots, strict=True):
            knots = knots[np.isfinite(knots)]
            terms = first + np.arange(len(knots))
            starts[terms], inverse_widths[terms[:-1]], nexts[terms] = knots, 1 / np.diff(knots), terms + 1
        return starts, inverse_widths, nexts

    def places(self, cells: np.ndarray) -> np.ndarray:
        """Return each cell's term: that of its level, of the last knot that is not above it, or of a missing value."""
        places = cells.copy()
        places[:, self._numbers] = (cells.take(self._numbers, axis=1)[:, :, None] >= self.knots[:, 1:]).sum(axis=2)
        return self._firsts + np.where(np.isnan(cells), self.sizes - 1, places).astype(np.int64)

    def pair_cells(self, cells: np.ndarray) -> np.ndarray:
        """Return each column's cell in a pair, for each row."""
        return np.concatenate([self.cell_of[self.places(cells[part])].astype(np.uint8) for part in chunks(cells)])

    def of(self, cells: np.ndarray) -> Design:
        """Return the terms of these rows. No row has a term twice."""
        places, numbers = self.places(cells), cells.take(self._numbers, axis=1)
        numbers = np.where(np.isnan(numbers), self.means, numbers)
        numbers = np.minimum(np.maximum(numbers, self.knots[:, 0]), self._last_knots)
        (starts, inverse_widths, nexts), left = self._segments, places.take(self._numbers, axis=1)
        toward_next = (numbers - starts[left]) * inverse_widths[left]

        # The entries are those of the constant, the linear terms, the next knots, the columns and the pairs.
        n_linear, n_pairs = len(self.knots), len(self.pairs)
        first_column = 1 + 2 * n_linear
        terms = np.empty((len(cells), first_column + len(self.sizes) + n_pairs), np.int64)
        values = np.ones(terms.shape)
        terms[:, : 1 + n_linear] = np.arange(1 + n_linear)
        values[:, 1 : 1 + n_linear] = (numbers - self.means) / self.spreads
        terms[:, 1 + n_linear : first_column], values[:, 1 + n_linear : first_column] = nexts[left], toward_next
        terms[:, first_column : first_column + len(self.sizes)] = places
        values[:, first_column + self._numbers] = 1 - toward_next
        if n_pairs:
            cell = self.cell_of[places.take(self.pairs, axis=1)] @ (CELLS, 1)
            terms[:, -n_pairs:] = len(self.cell_of) + CELLS**2 * np.arange(n_pairs) + cell
        return Design(terms, values)
