"""Which rows are data. Every row that is passed over is counted, unless it is blank."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..formats.batches import Batch, Batches
from ..frames import TEXT
from ..source import Source, show
from .cells import INVISIBLE, as_text, mask, tidy
from .header import Head, Top, lists_advice

HEAD = 2000  # rows that a table's layout is worked out from

Cells = dict[int, pa.Array]  # by column
Test = Callable[[pa.Array], np.ndarray]


class Sheet(NamedTuple):
    head: Head
    batches: Batches  # from the top, with the head's rows


def _is(text: str, column: pa.Array, around: str = INVISIBLE) -> np.ndarray:
    """Return which cells are this text, whatever stands around it. A null is blank."""
    if column.type != TEXT:
        return mask(column.is_null()) & (text == "")
    return mask(pc.equal(pc.utf8_trim(column, around), text).fill_null(text == ""))


_is_blank, _is_ruled = partial(_is, ""), partial(_is, "", around=INVISIBLE + "-")


def _is_remark(column: pa.Array) -> np.ndarray:
    return mask(pc.starts_with(column, "# ").fill_null(False)) if column.type == TEXT else np.zeros(len(column), bool)


def _overflows(batch: Batch) -> np.ndarray:
    return np.isin(batch.lines, [line for line, cells in batch.overflow.items() if any(map(tidy, cells))])


def _without(source: Source, batch: Batch, tests: Sequence[Test], what: str = "") -> Batch:
    """Pass over the rows whose cells pass these tests, of which there is one for each column."""
    rows = np.flatnonzero(tests[0](batch.columns[0]))
    for test, column in zip(tests[1:], batch.columns[1:], strict=True):
        rows = rows[test(column.take(rows))] if len(rows) else rows
    if not len(rows):
        return batch
    rows = rows[~_overflows(batch)[rows]]
    for line in batch.lines[rows].tolist() if what else ():
        source.pass_over(what, line)
    return _taken(batch, np.delete(np.arange(len(batch.lines)), rows))


def _taken(batch: Batch, rows: np.ndarray) -> Batch:
    return batch._replace(columns=[column.take(rows) for column in batch.columns], lines=batch.lines[rows])


def _filled(source: Source, batch: Batch) -> Batch:
    blanks = [_is_blank] * len(batch.columns)
    batch = _without(source, _without(source, batch, blanks), [_is_ruled] * len(blanks), "ruled")
    if batch.names or source.options.comments is False:
        return batch
    return _without(source, batch, [_is_remark, *blanks[1:]], "comment")  # which a spreadsheet has put in quotes


def rows_of(source: Source, batch: Batch, count: int | None = None) -> Head:
    """Return a batch's first rows as text, each as long as it was written."""
    columns = [column[:count] for column in batch.columns]
    with source.reading(source.forms[-1]):
        texts = [each if each.type == TEXT and not batch.names else as_text(each) for each in columns]
    rows = zip(batch.lines[:count].tolist(), *(column.to_pylist() for column in texts), strict=True)
    return [
        (line, [cell for cell in cells if cell is not None] + batch.overflow.get(line, [])) for line, *cells in rows
    ]


def _ahead(batches: Batches) -> Batches:
    """Read each batch on another core while the one before it is used."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = thread.submit(next, batches, None)
            yield batch


def open_sheet(source: Source, batches: Batches) -> Sheet:
    batches = (_filled(source, batch) for batch in batches if batch.columns)
    head: list[tuple[int, list[str]]] = []
    first: list[Batch] = []
    for batch in batches:
        source.named_columns = batch.names is not None
        if batch.names and not first:
            head.append((int(batch.lines[0]) - 1 if len(batch.lines) else 1, [tidy(name) for name in batch.names]))
        first.append(batch)
        head += [(line, [*map(tidy, cells)]) for line, cells in rows_of(source, batch, HEAD - len(head))]
        if len(head) == HEAD:
            break
    if not head:
        raise source.error(None, f"it has no rows. Check env.{source.kind}.")
    return Sheet(head, chain(first, _ahead(batches)))


def _widened(batch: Batch, width: int) -> Batch:
    """Return a batch with at least so many columns. A header may be wider than most of its rows."""
    if (lacking := width - len(batch.columns)) <= 0:
        return batch
    rows = [(batch.overflow.get(line, []) + [None] * lacking)[:lacking] for line in batch.lines.tolist()]
    added = [pa.array([row[place] for row in rows], TEXT) for place in range(lacking)]
    overflow = {line: cells[lacking:] for line, cells in batch.overflow.items()}
    return batch._replace(columns=batch.columns + added, overflow=overflow)


def _check_fit(source: Source, batch: Batch, top: Top, needed: int) -> None:
    """Refuse a row that has something beyond the table's width, or that ends before a column that is needed."""
    is_unfit = _overflows(batch)
    for column in batch.columns[top.width :]:
        is_unfit |= ~_is_blank(column)
    if not batch.names:
        is_unfit |= mask(batch.columns[needed].is_null())
    if is_unfit.any():
        ((line, cells),) = rows_of(source, _taken(batch, np.flatnonzero(is_unfit)[:1]))
        advice = "Mend the row, and quote any cell that holds the separator."
        if len(cells) > top.width and (top.width == 2 or not top.header) and not cells[1].startswith("["):
            advice += lists_advice(source)
        raise source.error(line, f"{show(cells)} does not fit the table's {top.width} columns. {advice}")


def rows_below(sheet: Sheet, start: int) -> Batches:
    """Yield the batches from this row of the head on."""
    for batch in sheet.batches if start < len(sheet.head) else ():
        above = int(batch.lines.searchsorted(sheet.head[start][0]))
        yield batch._replace(columns=[column[above:] for column in batch.columns], lines=batch.lines[above:])


def body(source: Source, sheet: Sheet, top: Top, needed: int) -> Iterator[tuple[list[pa.Array], np.ndarray]]:
    """Yield the columns and the lines of the rows of data, in batches. Each row must reach the column `needed`."""
    for batch in rows_below(sheet, top.start):
        batch = _widened(batch, top.width)
        if top.header:  # joined files repeat it
            names = top.header + [""] * (len(batch.columns) - top.width)
            batch = _without(source, batch, [partial(_is, name) for name in names], "repeated header")
        _check_fit(source, batch, top, needed)
        if len(batch.lines):
            yield batch.columns, batch.lines


def collect(
    source: Source, sheet: Sheet, top: Top, ids: list[int], values: Sequence[int], needed: int = 0
) -> tuple[Cells, np.ndarray]:
    """Return these columns whole, and the rows' lines. Each row must reach its ids, and the column `needed`."""
    parts: dict[int, list[pa.Array]] = {column: [] for column in (*ids, *values)}
    lines = [np.zeros(0, np.uint32)]
    for columns, its_lines in body(source, sheet, top, max([needed, *ids])):
        lines.append(its_lines.astype(np.uint32))
        for column, its_parts in parts.items():
            its_parts.append(columns[column])
    cells = {column: _joined(parts.pop(column), column not in values) for column in list(parts)}
    return cells, np.concatenate(lines)


def _joined(parts: list[pa.Array], are_ids: bool) -> pa.Array:
    if len({part.type for part in parts}) != 1:  # as in a folder whose files give a column different types
        parts = [pa.array([], TEXT), *map(as_text, parts)]
    if are_ids and parts[0].type == TEXT:
        return pa.chunked_array(parts).fill_null("").dictionary_encode().combine_chunks()
    return pa.concat_arrays(parts)
