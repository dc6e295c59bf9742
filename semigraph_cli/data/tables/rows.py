"""Which rows are data, and their cells as columns. Every row that is passed over is counted, unless it is blank."""

from array import array
from collections.abc import Iterator
from itertools import chain, islice
from operator import itemgetter

import numpy as np
import pyarrow as pa

from ..source import HEAD, Head, Rows, Source, show
from .cells import tidy
from .header import lists_advice
from .layout import Layout

_BATCH = 300  # rows that are held as Python strings at once; more would wake the garbage collector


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
