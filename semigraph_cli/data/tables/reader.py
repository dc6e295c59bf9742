"""The one reader for every table."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..formats import read_batches
from ..names import COUNTS, ROLES, known_role, plain
from ..source import Source, show, some
from .cells import (
    Ids,
    as_text,
    coded,
    decimal_mark,
    holds_numbers,
    is_numeric,
    read_category,
    read_outcome,
    read_rating,
    read_signs,
    to_ids,
    to_numbers,
)
from .header import column_of, find_top
from .layout import Layout, columns_key, find_layout, holds_titles, is_time, warn_of_ignored
from .lists import MARKS, line_pairs, list_mark, split_cells, vector_mark
from .matrices import matrix_pairs
from .rows import Cells, collect, open_sheet

_SEVERAL = {"feature": "features", "context": "context", "trait": "traits"}  # roles that many columns may have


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


def _vectors(source: Source, layout: Layout, column: int, cells: pa.Array, lines: np.ndarray) -> np.ndarray:
    """Return the features that a column holds as one vector in each cell."""
    name, mark = layout.name(column), vector_mark(column_of(layout.top.body, column)) or ","
    counts, values = split_cells(source, cells, mark, lines)
    if (is_odd := counts != (usual := np.bincount(counts).argmax())).any():
        problem = f"{name} has {counts[is_odd.argmax()]} numbers here, and {usual} in most rows. Give each as many."
        raise source.error(int(lines[is_odd.argmax()]), problem)
    values, lines = values if is_numeric(values) else as_text(values), np.repeat(lines, usual)
    return to_numbers(source, name, values, decimal_mark(source, [values], lines), lines).reshape(len(counts), usual)


def _values(source: Source, layout: Layout, cells: Cells, lines: np.ndarray) -> dict[int, tuple[str, np.ndarray]]:
    """Return the role and the numbers of each column that is read, other than the categories."""
    sizes = [c for c, role in layout.values.items() if role in ("weight", "feature")]
    sizes = [column for column in sizes if layout.certain or holds_numbers(cells[column])]
    mark, header = decimal_mark(source, [cells[column] for column in sizes], lines), layout.top.header
    found = {}
    for column, role in layout.values.items():
        name, its = layout.name(column), cells[column]
        if column in sizes:
            found[column] = role, to_numbers(source, name, its, mark, lines)
        elif role == "vector":
            found[column] = "feature", _vectors(source, layout, column, its, lines)
        elif role == "sign":
            found[column] = role, read_signs(its)
        elif role == "rating":
            found[column] = read_rating(source, name, its, lines)
        elif role == "outcome" and any(coded(its).labels):
            counts = header is not None and plain(header[column]) in COUNTS
            found[column] = read_outcome(source, name, its, lines, columns_key(source, layout.ids), counts)
    return found


def _no_features(source: Source, layout: Layout) -> Exception:
    cells = {column: "".join(column_of(layout.top.body, column)) for column in layout.values}
    texts = [c for c in cells if cells[c] and not re.search(r"[|\[]", cells[c]) and not holds_titles(layout.top, c)]
    if source.kind == "preferences":
        return source.error(
            layout.top.body[0][0], "found no numbers beside the ids. Give each user's vector in its row."
        )
    advice = f"To read {layout.name(texts[0])} as categories, set env.categories=true. " if texts else ""
    advice += "Without env.items, features come from env.tags or the interactions, and in a log each item is one."
    return source.error(layout.top.body[0][0], f"found no numeric columns, other than ids and times. {advice}")


def _check_chosen(source: Source, layout: Layout, mark: str) -> None:
    """Refuse lists of items that may be the candidates of rounds, as in BanditLib's files of events."""
    top, name = layout.top, layout.name(layout.ids[1])
    others = [column for column in range(top.width) if column not in layout.ids]
    times = [c for c in others if is_time(top, c) or (top.names and known_role(top.names[c]) == "time")]
    if times and source.kind == "interactions" and source.options.lists is None:
        word = next(word for word in MARKS if MARKS[word] == mark)
        raise source.error(
            top.body[0][0],
            f"{name} lists several items at one time, so they may be a round's candidates, of which one was chosen. "
            f"If that is the first, give the file as env.pools; else keep only that item in each row. "
            f"Only if the user chose them all, set {source.key('lists')}={word}.",
        )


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


def _measured(
    source: Source, layout: Layout, cells: Cells, lines: np.ndarray
) -> tuple[np.ndarray, list[Column], list[Column]]:
    """Return the numbers beside the ids, what their columns are, and what all of the file's are."""
    levels = {c: read_category(source, layout.name(c), cells[c]) for c, r in layout.values.items() if r == "category"}
    values = _values(source, layout, cells, lines)
    if source.is_vectors and not values and not levels:
        raise _no_features(source, layout)
    roles = dict(zip(layout.ids, ROLES[source.kind], strict=True)) | {c: role for c, (role, _) in values.items()}
    columns = describe(source, layout, roles | {column: "category" for column in levels if column not in roles})
    parts, measures = [np.zeros((len(lines), 0))], []
    for column, (role, numbers) in values.items():
        places = [f"[{place + 1}]" for place in range(numbers.shape[1])] if numbers.ndim == 2 else [""]
        parts.append(numbers)
        measures += [Column(layout.name(column) + place, role) for place in places]
    for column, (labels, codes) in levels.items():
        parts.append(codes[:, None] == np.arange(len(labels)))
        measures += [Column(f"{layout.name(column)} = {show(label)}", "feature") for label in labels]
    return np.column_stack(parts), measures, columns


def read_table(source: Source) -> Table:
    sheet = open_sheet(source, read_batches(source))
    if not source.counts and (pairs := matrix_pairs(source, sheet) or line_pairs(source, sheet)):
        sheet = open_sheet(source, pairs)
    layout = find_layout(source, find_top(source, sheet.head))
    warn_of_ignored(source, layout)
    cells, lines = collect(source, sheet, layout.top, layout.ids, list(layout.values))
    if (count := len(lines)) == 0 and source.kind != "graph":
        raise source.error(sheet.head[-1][0], f"it has a header and no rows. Check env.{source.kind}.")
    numbers, measures, columns = _measured(source, layout, cells, lines)

    roles = list(ROLES[source.kind])
    ids = [to_ids(source, roles[0], cells.pop(layout.ids[0]), lines)]
    if source.is_pairs:
        name, second = layout.top.header[layout.ids[1]] if layout.top.header else "", cells.pop(layout.ids[1])
        if mark := list_mark(source, name, ids[0], second):
            _check_chosen(source, layout, mark)
            advice = f"Write all of it. If these cells are ids and no lists, set {source.key('lists')}=false."
            counts, second = split_cells(source, second, mark, lines, advice)
            source.notes.append(f"cells split at each {mark!r}, into {len(second):,} values")
            rows = np.repeat(np.arange(count), counts)
            ids, numbers, lines = [Ids(ids[0].labels, ids[0].codes[rows])], numbers[rows], lines[rows]
        ids.append(to_ids(source, roles[1], second, lines))
    if len(lines) == 0 and source.kind != "graph":
        raise source.error(None, f"all of its lists are empty. Check env.{source.kind}.")
    pa.default_memory_pool().release_unused()  # or NumPy could not use what the batches held
    return Table(source, ids, numbers, lines, measures, columns, count)
