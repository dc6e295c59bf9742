"""The one reader for every table."""

from array import array
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .cells import Ids, decimal_mark, holds_numbers, tidy, to_ids, to_numbers
from .containers import read_rows
from .layout import ROLES, Layout, find_layout
from .source import Rows, Source, show

_HEAD = 2000  # rows that the layout is worked out from
_BATCH = 2**14  # rows whose ids are held as Python strings at once


class Table(NamedTuple):
    source: Source
    ids: list[Ids]  # one column for each role
    numbers: np.ndarray  # (rows, columns): the weight, or the features
    lines: np.ndarray


def _is_data(source: Source, layout: Layout, line: int, cells: list[str]) -> bool:
    """Judge a row that is not like the others: pass over it, accept it, or refuse it."""
    cells = [tidy(cell) for cell in cells]
    if not any(cells) or cells == layout.header or cells[0].startswith("# "):
        return False
    if any(cells[layout.width :]) or len(cells) <= max(layout.ids):
        raise source.error(
            line,
            f"{show(cells)} does not fit the table's {layout.width} columns. "
            f"Mend the row, quote cells that hold the separator, or set {source.key('separator')}.",
        )
    return True


class _IdColumn:
    """Ids gather in Arrow's compact arrays, whose hashing is several times quicker than a dict's."""

    def __init__(self) -> None:
        self.waiting: list[str] = []
        self.packed: list[pa.Array] = []

    def pack(self) -> None:
        self.packed.append(pa.array(self.waiting, pa.large_string()))
        self.waiting.clear()

    def coded(self) -> Ids:
        self.pack()
        coded = pa.concat_arrays(self.packed).dictionary_encode()
        self.packed.clear()
        return Ids(coded.dictionary.to_pylist(), coded.indices.to_numpy())


def _collect(source: Source, layout: Layout, rows: Rows) -> tuple[list[Ids], list[list[str]], np.ndarray]:
    """Read the chosen columns."""
    lines, ids = array("q"), [_IdColumn() for _ in layout.ids]
    texts: list[list[str]] = [[] for _ in layout.numbers]
    stores = list(zip([*layout.ids, *layout.numbers], [*(each.waiting for each in ids), *texts], strict=True))
    width, first = layout.width, layout.ids[0]
    name = layout.header[first] if layout.header else None  # joined files repeat their header
    for line, cells in rows:
        if len(cells) != width or not cells[first].strip() or cells[first] == name or cells[0][:1] == "#":
            if not _is_data(source, layout, line, cells):
                continue
            cells += [""] * (width - len(cells))
        lines.append(line)
        for column, values in stores:
            values.append(cells[column])
        if len(lines) % _BATCH == 0:
            for each in ids:
                each.pack()
    return [each.coded() for each in ids], texts, np.asarray(lines)


def read_table(source: Source) -> Table:
    rows = read_rows(source)
    tidied = ((line, [tidy(cell) for cell in cells]) for line, cells in rows)
    filled = (row for row in tidied if any(row[1]) or (source.named_columns and row[0] == 1))
    head = list(islice((row for row in filled if not row[1][0].startswith("# ")), _HEAD))
    if not head:
        raise source.error(None, f"it has no rows. Check env.{source.kind}.")
    layout = find_layout(source, head)
    raw, texts, lines = _collect(source, layout, chain(head[layout.start :], rows))
    if len(lines) == 0 and source.kind != "graph":
        raise source.error(head[-1][0], f"it has a header and no rows. Check env.{source.kind}.")

    names = [show(name) if name else f"column {place}" for place, name in enumerate(layout.header or [], 1)]
    names = names or [f"column {place + 1}" for place in range(layout.width)]
    kept = {c: cells for c, cells in zip(layout.numbers, texts, strict=True) if layout.certain or holds_numbers(cells)}
    if source.kind == "items" and not kept:
        raise source.error(int(lines[0]), f"found no numeric columns. Check {source.key('separator')}.")
    mark = decimal_mark(source, list(kept.values()), lines)
    numbers = np.zeros((len(lines), len(kept)))
    for place, (column, cells) in enumerate(kept.items()):
        numbers[:, place] = to_numbers(source, names[column], cells, mark, lines)

    roles = list(ROLES[source.kind])
    read = [f"{role} from {names[column]}" for role, column in zip(roles, layout.ids, strict=True)]
    if kept:
        read.append(f"{len(kept)} features" if source.kind == "items" else f"weight from {names[next(iter(kept))]}")
    source.notes.insert(0, ", ".join(read))
    if titles := layout.start - (layout.header is not None):
        source.notes.append(f"passed over {titles} line(s) above the table")
    if ignored := [name for column, name in enumerate(names) if column not in (*layout.ids, *kept)]:
        source.notes.append(f"ignored {', '.join(ignored[:8])}{' and more' if ignored[8:] else ''}")
    ids = [to_ids(source, role, column, lines) for role, column in zip(roles, raw, strict=True)]
    return Table(source, ids, numbers, lines)
