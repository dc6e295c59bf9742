"""The logging policy's probabilities of all candidates, which a log may list in each row."""

from array import array
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..source import Source, show
from ..tables.cells import MISSING
from .columns import append

ROUNDING = 0.02  # by which probabilities may miss a sum of 1, or the propensity
_AROUND, _BETWEEN = "[](){} \t\n", r"\s*[|,;\s]\s*"
_NUMBER = r"^(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
OR_IGNORE = "If the column means something else, list it in env.ignore."
_VALUES = 2**20  # that are sorted at once


class Lists(NamedTuple):
    counts: np.ndarray  # for each row; 0 if it lists none
    values: np.ndarray  # of all rows in turn


def probabilities_cell(probs: Iterable[float]) -> str:
    return "|".join(f"{each:.6g}" for each in probs)


def _padded(counts: np.ndarray, values: np.ndarray, width: int, filler: float) -> np.ndarray:
    """Return a matrix whose rows have these counts of the values, and then the filler."""
    matrix = np.full((len(counts), width), filler, values.dtype)
    matrix[np.arange(width) < counts[:, None]] = values
    return matrix


class ProbabilityColumn:
    """Reads a column of lists of probabilities, as in 0.2|0.8 or [0.2, 0.8]. A cell may be blank."""

    def __init__(self, source: Source) -> None:
        self.source, self.counts, self.values = source, array("i"), array("f")

    def add(self, cells: pa.Array, lines: np.ndarray) -> None:
        inner = pc.utf8_trim(cells, _AROUND)
        is_blank = pc.is_in(pc.utf8_lower(inner), pa.array([*MISSING], inner.type))
        lists = pc.split_pattern_regex(pc.if_else(is_blank, None, inner), _BETWEEN)
        counts, texts = lists.value_lengths().fill_null(0).to_numpy(), lists.flatten()
        values = pc.if_else(pc.match_substring_regex(texts, _NUMBER), texts, "nan").cast(pa.float64()).to_numpy()
        if (bad := ~((values >= 0) & (values <= 1))).any():
            row = int(counts.cumsum().searchsorted(bad.argmax(), "right"))
            problem = f"{show(cells[row].as_py())} is not a list of probabilities, such as 0.2|0.8."
            raise self.source.error(int(lines[row]), f"{problem} Correct it. {OR_IGNORE}")
        append(self.counts, counts)
        append(self.values, values)

    def lists(self) -> Lists:
        return Lists(np.asarray(self.counts), np.asarray(self.values))


def probability_matrix(source: Source, lists: Lists, counts: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Return a row for each list, given the rows' `counts` of candidates. It ends in 0, or is NaN if there is none."""
    if (bad := (lists.counts > 0) & (lists.counts != counts)).any():
        row = bad.argmax()
        problem = f"the row has {lists.counts[row]:,} probabilities for {counts[row]:,} candidates."
        raise source.error(int(lines[row]), f"{problem} List one for each, in their order. {OR_IGNORE}")
    matrix = _padded(*lists, counts.max(), 0.0)
    matrix[lists.counts == 0] = np.nan
    if (bad := np.abs(matrix.sum(axis=1) - 1) > ROUNDING).any():
        problem = f"the probabilities add up to {matrix[bad.argmax()].sum():.3g}, and not to 1."
        raise source.error(int(lines[bad.argmax()]), f"{problem} Correct them, or give more digits. {OR_IGNORE}")
    return matrix


def sort_by_item(matrix: np.ndarray, counts: np.ndarray, candidates: np.ndarray) -> None:
    """Sort each row's probabilities in place by their candidates, as `arms_among` then sorts those."""
    step, first = max(1, _VALUES // matrix.shape[1]), 0
    for start in range(0, len(counts), step):
        rows = slice(start, start + step)
        last = first + counts[rows].sum()
        items = _padded(counts[rows], candidates[first:last], matrix.shape[1], np.iinfo(candidates.dtype).max)
        matrix[rows], first = np.take_along_axis(matrix[rows], items.argsort(axis=1), axis=1), last
