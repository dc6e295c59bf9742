"""The one reader for every table."""

from array import array
from collections.abc import Iterator
from itertools import chain, islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..formats import read_rows
from ..names import COUNTS, ROLES, plain
from ..source import HEAD, Head, Rows, Source, show, some
from .cells import (
    Ids,
    coded,
    decimal_mark,
    holds_numbers,
    read_category,
    read_outcome,
    read_rating,
    read_signs,
    tidy,
    to_ids,
    to_numbers,
)
from .header import find_top, lists_advice
from .layout import Layout, columns_key, find_layout, warn_of_ignored
from .lists import line_pairs, spread
from .matrices import matrix_pairs

_BATCH = 300  # rows that are held as Python strings at once; more would wake the garbage collector

_SEVERAL = {"feature": "features", "context": "context", "trait": "traits"}  # roles that many columns may have


# Which rows are data, and their cells as columns. Every row that is passed over is counted, unless it is blank.


def head_of(source: Source, rows: Rows) -> Head:
    head: list[tuple[int, list[str]]] = []
    for place, (line, raw) in enumerate(rows):
        cells = [tidy(cell) for cell in raw]
        if any(cell.strip("-") for cell in cells) or (source.named_columns and place == 0 and cells):
            head.append((line, cells))
        elif any(cells):
            source.pass_over("ruled", line)
        if len(head) == HEAD:
            break
    if not head:
        raise source.error(None, f"it has no rows. Check env.{source.kind}.")
    return head


def _is_data(source: Source, layout: Layout, line: int, cells: list[str]) -> bool:
    """Return whether an irregular row is data, having padded it if need be. Refuse one that cannot be read."""
    tidied, width = [tidy(cell) for cell in cells], layout.top.width
    if not any(tidied):
        return False
    if tidied == layout.top.header:
        source.pass_over("repeated header", line)
        return False
    if any(tidied[width:]) or len(cells) <= max(layout.ids):
        advice = "Mend the row, and quote any cell that holds the separator." + lists_advice(source)
        raise source.error(line, f"{show(tidied)} does not fit the table's {width} columns. {advice}")
    cells += [""] * (width - len(cells))
    return True


def _all_usual(layout: Layout, rows: list[list[str]]) -> bool:
    """Return whether all rows are regular, without running Python code for each."""
    top, first = layout.top, layout.ids[0]
    if set(map(len, rows)) != {top.width}:
        return False
    firsts = list(map(itemgetter(first), rows))
    repeats_header = top.header is not None and top.header[first] in firsts  # as joined files do
    return all(map(str.strip, firsts)) and not repeats_header


def collect(source: Source, layout: Layout, rows: Rows) -> tuple[dict[int, pa.Array], np.ndarray]:
    """Return the chosen columns in Arrow's compact arrays, and the rows' lines."""
    lines, text = array("q"), pa.large_string()
    parts = {column: [pa.array([], text)] for column in (*layout.ids, *layout.values)}
    while batch := list(islice(rows, _BATCH)):
        if not _all_usual(layout, cells := list(map(itemgetter(1), batch))):
            batch = [row for row in batch if _all_usual(layout, [row[1]]) or _is_data(source, layout, *row)]
            cells = [row for _, row in batch]
        lines.extend(map(itemgetter(0), batch))
        for column, packed in parts.items():
            packed.append(pa.array(list(map(itemgetter(column), cells)), text))
    return {column: pa.concat_arrays(parts.pop(column)) for column in list(parts)}, np.asarray(lines)


def cell_batches(
    source: Source, layout: Layout, rows: Rows, size: int
) -> Iterator[tuple[dict[int, pa.Array], np.ndarray]]:
    """Yield what `collect` returns, for so many rows at a time."""
    for first in rows:
        cells, lines = collect(source, layout, chain([first], islice(rows, size - 1)))
        if len(lines):
            yield cells, lines


# The reader


class Column(NamedTuple):
    name: str
    role: str  # user, friend, item, tag, weight, sign, feature, category, outcome or rating; or else why it is not read


class Table(NamedTuple):
    source: Source
    ids: list[Ids]  # one column for each role; a cell with a list gives a row for each of its values
    numbers: np.ndarray  # (rows, columns)
    lines: np.ndarray
    measures: list[Column]  # the columns of `numbers`
    columns: list[Column]  # all of the file's
    rows: int  # before lists were split

    def measure(self, role: str) -> tuple[str, np.ndarray] | None:
        """Return the name and the values of the column that has this role."""
        found = [(column.name, self.numbers[:, at]) for at, column in enumerate(self.measures) if column.role == role]
        return found[-1] if found else None


def _values(
    source: Source, layout: Layout, cells: dict[int, pa.Array], lines: np.ndarray
) -> dict[int, tuple[str, np.ndarray]]:
    """Return the role and the numbers of each column."""
    sizes = [c for c, role in layout.values.items() if role in ("weight", "feature")]
    sizes = [column for column in sizes if layout.certain or holds_numbers(cells[column])]
    mark, header = decimal_mark(source, [cells[column] for column in sizes], lines), layout.top.header
    found = {}
    for column, role in layout.values.items():
        if role == "category":
            continue
        name, text = layout.name(column), cells.pop(column)
        if column in sizes:
            found[column] = role, to_numbers(source, name, text, mark, lines)
        elif role == "sign":
            found[column] = role, read_signs(text)
        elif role == "rating":
            found[column] = read_rating(source, name, text, lines)
        elif role == "outcome" and pc.any(pc.not_equal(text, "")).as_py():
            counts = header is not None and plain(header[column]) in COUNTS
            found[column] = read_outcome(source, name, text, lines, columns_key(source, layout.ids), counts)
    return found


def describe(source: Source, layout: Layout, roles: dict[int, str]) -> list[Column]:
    """Put what was read first among the notes, and say what was not."""
    read = [f"{role} from {layout.name(column)}" for column, role in roles.items() if role not in _SEVERAL]
    for role, plural in _SEVERAL.items():
        if names := [layout.name(column) for column in roles if roles[column] == role]:
            read.append(f"{plural} from {some(names)}")
    source.notes.insert(0, ", ".join(read))
    if titles := layout.top.start if layout.top.header is None else layout.top.start - 1:
        source.notes.append(f"passed over {titles} line(s) above the table")
    for what, lines in source.passed_over.items():
        source.notes.append(f"passed over {len(lines):,} {what} line(s), first at {source.unit} {min(lines)}")
    reasons = {column: f" ({reason})" for column, reason in layout.left_out.items()}
    unread = {column: reasons.get(column, "") for column in range(layout.top.width) if column not in roles}
    if unread:
        source.notes.append(f"ignored {some([layout.name(column) + reason for column, reason in unread.items()])}")
    return [Column(layout.name(c), roles.get(c) or f"ignored{unread[c]}") for c in range(layout.top.width)]


def read_table(source: Source) -> Table:
    rows = read_rows(source)
    head = head_of(source, rows)
    if not source.counts and (pairs := matrix_pairs(source, head, rows) or line_pairs(source, head, rows)):
        source.named_columns = True
        head, rows = head_of(source, pairs), pairs
    layout = find_layout(source, find_top(source, head))
    warn_of_ignored(source, layout)
    cells, lines = collect(source, layout, chain(layout.top.body, rows))
    if len(lines) == 0 and source.kind != "graph":
        raise source.error(head[-1][0], f"it has a header and no rows. Check env.{source.kind}.")

    levels = {c: read_category(source, layout.name(c), cells[c]) for c, r in layout.values.items() if r == "category"}
    raw = [coded(cells.pop(column)) for column in layout.ids]
    values = _values(source, layout, cells, lines)
    if source.kind == "items" and not values and not levels:
        advice = "To read text as categories, set env.categories=true. For env=custom, tags can be given as env.tags, "
        advice += "and with neither table, features are made from the interactions."
        raise source.error(int(lines[0]), f"found no numeric columns, other than ids and times. {advice}")
    roles = dict(zip(layout.ids, ROLES[source.kind], strict=True)) | {c: role for c, (role, _) in values.items()}
    columns = describe(source, layout, roles | {column: "category" for column in levels if column not in roles})
    measures, count = [columns[column] for column in values], len(lines)
    numbers = np.zeros((count, len(values) + sum(len(its.labels) for its in levels.values())))
    for place, column in enumerate(list(values)):
        numbers[:, place] = values.pop(column)[1]
    for column, (labels, codes) in levels.items():
        numbers[codes >= 0, len(measures) + codes[codes >= 0]] = 1.0
        measures += [Column(f"{layout.name(column)} = {show(label)}", "feature") for label in labels]

    ids = [to_ids(source, roles[layout.ids[0]], raw[0], lines)]
    if len(raw) > 1:
        name = layout.top.header[layout.ids[1]] if layout.top.header else ""
        if listed := spread(source, name, ids[0], raw[1], lines):
            kept, raw[1] = listed
            ids, numbers, lines = [Ids(ids[0].labels, ids[0].codes[kept])], numbers[kept], lines[kept]
        ids.append(to_ids(source, roles[layout.ids[1]], raw[1], lines))
    if len(lines) == 0 and source.kind != "graph":
        raise source.error(None, f"all of its lists are empty. Check env.{source.kind}.")
    return Table(source, ids, numbers, lines, measures, columns, count)
