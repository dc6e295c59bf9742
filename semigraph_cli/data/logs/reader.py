"""Read a log. It may have millions of rows, so each batch of cells becomes numbers before the next is read."""

from array import array
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..formats import read_rows
from ..source import Source, show
from ..tables.cells import Ids, coded, decimal_mark, tidy, to_ids, to_numbers
from ..tables.header import column_of, find_top
from ..tables.layout import Layout
from ..tables.reader import Column, describe
from ..tables.rows import cell_batches, head_of
from ..tables.times import Times, is_dated
from ..tables.values import as_digits
from .candidates import mark_in, split_lists
from .layout import log_layout

_BATCH = 60_000  # rows
_SAMPLE = 200  # rows that the candidates' mark is worked out from


class LogTable(NamedTuple):
    source: Source
    ids: dict[str, Ids]  # the item, and where the log has them, the user and all rows' candidates one after another
    numbers: dict[str, np.ndarray]  # the reward, and where the log has them, the propensity and the time
    counts: np.ndarray | None  # of each row's candidates
    lines: np.ndarray
    columns: list[Column]

    @property
    def rows(self) -> int:
        return len(self.lines)


def _append(store: Any, values: np.ndarray) -> None:
    """An `array` grows in place, where joining batches would need room for them twice."""
    store.frombytes(values.astype(store.typecode).tobytes())


class _IdColumn:
    def __init__(self) -> None:
        self.codes, self.first_lines = array("i"), array("q")
        self.known: dict[str, int] = {}

    def add(self, cells: pa.Array, lines: np.ndarray) -> None:
        (labels, codes), known, before = coded(cells), self.known, len(self.known)
        ours = np.array([known.setdefault(label, len(known)) for label in labels])
        first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        _append(self.first_lines, lines[first_rows[ours >= before]])
        _append(self.codes, ours[codes])

    def ids(self, source: Source, role: str) -> Ids:
        raw = Ids(list(self.known), np.arange(len(self.known)))
        labels, places = to_ids(source, role, raw, np.asarray(self.first_lines))
        return Ids(labels, renumber(np.asarray(self.codes), places))


def renumber(codes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """codes = places[codes], in place."""
    for start in range(0, len(codes), _BATCH):
        codes[start : start + _BATCH] = places[codes[start : start + _BATCH]]
    return codes


class _NumberColumn:
    def __init__(self, source: Source, name: str, role: str) -> None:
        self.source, self.name, self.role, self.numbers = source, name, role, array("d")
        self.mark = ""  # of decimals, once a batch has shown it

    def add(self, cells: pa.Array, lines: np.ndarray) -> None:
        if not self.mark and pc.any(pc.match_substring_regex(cells, "[.,]")).as_py():
            self.mark = decimal_mark(self.source, [cells], lines)
        cells = as_digits(cells) if self.role == "reward" else cells
        values = to_numbers(self.source, self.name, cells, self.mark or ".", lines, without="remove the row")
        if self.role == "propensity" and (outside := (values <= 0) | (values > 1)).any():
            row = int(outside.argmax())
            problem = f"the propensity {show(cells[row].as_py())} is outside (0, 1]."
            cure = "Give the probability with which this item was shown, and do not round it to 0."
            raise self.source.error(int(lines[row]), f"{problem} {cure}")
        _append(self.numbers, values)

    def values(self) -> np.ndarray:
        return np.asarray(self.numbers)


def _number_column(source: Source, layout: Layout, column: int) -> _NumberColumn | Times:
    name, role = layout.name(column), layout.values[column]
    first = layout.top.body[:1]
    if role == "time" and first and is_dated(text := column_of(first, column)[0]):
        return Times(source, name, first[0][0], text)
    return _NumberColumn(source, name, role)


def _candidates_mark(source: Source, layout: Layout, places: dict[str, int]) -> str:
    cells, shown = (column_of(layout.top.body[:_SAMPLE], places[role]) for role in ("candidates", "item"))
    return mark_in(source, cells, [tidy(item) for item in shown])


def _read(source: Source, uniform: bool) -> LogTable:
    rows = read_rows(source)
    head = head_of(source, rows)
    layout = log_layout(source, find_top(source, head), uniform)
    places = {role: column for column, role in layout.values.items()}
    ids = {role: _IdColumn() for role in ("user", "item", "candidates") if role in places}
    numbers = {role: _number_column(source, layout, places[role]) for role in places if role not in ids}
    mark = _candidates_mark(source, layout, places) if "candidates" in places else ""
    counts, all_lines = array("i"), array("I")
    for cells, lines in cell_batches(source, layout, chain(layout.top.body, rows), _BATCH):
        _append(all_lines, lines)
        for role, column in (ids | numbers).items():
            if role == "candidates":
                lengths, values = split_lists(source, cells[places[role]], mark, lines)
                _append(counts, lengths)
                column.add(values, np.repeat(lines, lengths))
            else:
                column.add(cells[places[role]], lines)
    if not all_lines:
        raise source.error(head[-1][0], "it has a header and no rows. Check env.log.")
    return LogTable(
        source,
        {role: column.ids(source, role.removesuffix("s")) for role, column in ids.items()},
        {role: column.values() for role, column in numbers.items()},
        np.asarray(counts) if mark else None,
        np.asarray(all_lines),
        describe(source, layout, layout.values),
    )


def read_log(source: Source, uniform: bool) -> LogTable:
    try:
        return _read(source, uniform)
    finally:
        source.release()
