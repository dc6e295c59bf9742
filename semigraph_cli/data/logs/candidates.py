"""The lists of candidates in a log. There are millions, so Arrow splits them where it can."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..source import Source, show
from ..tables.cells import MISSING, tidy
from ..tables.lists import MARKS, splitter_at

_AROUND = "[]{} \t"


def mark_in(source: Source, cells: list[str], shown: list[str]) -> str:
    """Find the separator of the lists. Ids may hold spaces or commas, but each list holds the item that was shown."""
    if source.options.lists in MARKS:
        return MARKS[source.options.lists]

    def fit(mark: str) -> tuple[int, int]:
        rows = []
        for cell, item in zip(cells, shown, strict=True):
            with suppress(ValueError):
                rows.append((item, [tidy(value) for value in splitter_at(mark)(tidy(cell))]))
        return sum(item in values for item, values in rows), sum(len(values) > 1 for _, values in rows)

    return max(MARKS.values(), key=fit)


def _plainly(column: pa.Array, mark: str) -> pa.Array | None:
    """Split the lists with Arrow, or return None if a quote could hide a separator or a value is not bare."""
    inner = pc.utf8_trim(column, _AROUND)
    lists = pc.split_pattern(inner, mark)
    values = pc.utf8_trim_whitespace(lists.flatten())
    distinct = values.unique()
    bracketed = pc.match_substring_regex(column, r"^\s*[\[{].*[\]}]\s*$")
    trimmed = pc.not_equal(inner, pc.utf8_trim_whitespace(column))
    quoted = pc.match_substring_regex(distinct, r"""^('[^'\\]+'|"[^"\\]+")$""")
    odd = pc.match_substring_regex(distinct, r"""^$|^\.\.\.$|['"\\()\[\]{}]""")
    if pc.any(pc.and_not(odd, quoted)).as_py() or pc.any(pc.and_not(trimmed, bracketed)).as_py():
        return None
    return pa.ListArray.from_arrays(lists.offsets, pc.utf8_trim(values, "'\""))


def split_lists(source: Source, column: pa.Array, mark: str, lines: np.ndarray) -> tuple[np.ndarray, pa.Array]:
    """Return how many values each cell has, and all the values."""
    if (lists := _plainly(column, mark)) is None:
        split, found = splitter_at(mark), []
        for line, cell in zip(lines.tolist(), map(tidy, column.to_pylist()), strict=True):
            try:
                found.append([] if cell.casefold() in MISSING else split(cell))
            except ValueError:
                raise source.error(line, f"{show(cell)} is not a whole list of candidates. Mend it.") from None
            if not found[-1]:
                raise source.error(line, "the row has no candidates. List the items that could have been shown.")
        lists = pa.array(found, pa.list_(pa.large_string()))
    return lists.value_lengths().to_numpy(), lists.flatten()
