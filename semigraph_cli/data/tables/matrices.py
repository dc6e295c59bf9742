"""A matrix written as a table: users by users, users by items, or items by tags. It is turned into pairs."""

import re
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..formats.batches import Batch, Batches
from ..frames import TEXT, text_array
from ..names import ROLES, columns_named
from ..source import Source
from .cells import MISSING, as_text, coded, is_number, shape_of
from .header import Head, Top, column_of
from .rows import HEAD, Sheet, body

_ZERO = re.compile(r"[-+]?0*([.,]0*)?(e[-+]?\d+)?|false", re.IGNORECASE)
_ONE = re.compile(r"1([.,]0*)?(e\+0+)?|true", re.IGNORECASE)
_CORNER = 40  # rows and columns of a matrix that are looked at


class Matrix(NamedTuple):
    names: list[str] | None  # of its columns, from its first row
    labelled: bool  # does each row begin with its id?
    columns: int


def _is_empty(cell: str) -> bool:
    return _ZERO.fullmatch(cell) is not None or cell.casefold() in MISSING


def _is_binary(cells: list[str]) -> bool:
    return all(_is_empty(cell) or _ONE.fullmatch(cell) for cell in cells)


def _is_entry(cell: str) -> bool:
    return is_number(cell) or _is_binary([cell])


def _corner(rows: list[list[str]], labelled: bool) -> list[list[str]]:
    return [row[labelled : labelled + _CORNER] for row in rows[:_CORNER]]


def _looks_adjacent(rows: list[list[str]], matrix: Matrix) -> bool:
    """Return whether a table is an adjacency matrix. A short list of edges can be square too."""
    size, corner = matrix.columns, _corner(rows, matrix.labelled)
    cells = [cell for row in corner for cell in row]
    if matrix.names and matrix.labelled and {row[0] for row in rows} <= set(matrix.names):
        return size > 1
    if len(rows) != size and not HEAD - 1 <= len(rows) < size:
        return size > 4 and _is_binary(cells)  # to be refused for its shape
    places = range(len(corner))
    hollow = all(_is_empty(corner[place][place]) for place in places)
    mirrored = all(corner[row][col] == corner[col][row] for row in places for col in places)
    return size > 6 or (size > 2 and (hollow or mirrored or _is_binary(cells)))


def _looks_pivoted(rows: list[list[str]], matrix: Matrix) -> bool:
    """Return whether a table is users by items, or items by tags. Its first columns then have gaps, unlike ids."""
    firsts = [[row[matrix.labelled + place] for row in rows] for place in range(min(2, matrix.columns))]
    cells = [cell for row in _corner(rows, matrix.labelled) for cell in row]
    gapped = all(4 * sum(map(_is_empty, column)) >= len(column) for column in firsts)
    if matrix.labelled and len({row[0] for row in rows}) < len(rows):
        return False
    return (matrix.columns > 4 and gapped) or (matrix.columns > (1 if matrix.names else 2) and _is_binary(cells))


def _has_names(source: Source, first: list[str], width: int) -> bool:
    if source.headless or source.named_columns:
        return source.named_columns
    if source.options.header is not None:
        return source.options.header
    is_counted = width > 2 and first == [str(place) for place in range(width)]  # as pandas names columns
    has_corner = len(first) == width - 1 or (not first[0] and len(set(first)) == width)
    return is_counted or has_corner or not all(map(_is_entry, first))


def _names_pairs(source: Source, first: list[str]) -> bool:
    """Return whether a header names pairs. user2 is a column of friends, unless user3 and so on follow."""
    are_ids = len(first) > 2 and len(set(map(shape_of, first[1:]))) == 1
    return bool(columns_named(first, list(ROLES[source.kind].values())[1])) and not are_ids


def _find_matrix(source: Source, head: Head) -> Matrix | None:
    if all(cells[-1] == "" and all(cells[1:-1]) for _, cells in head):  # each line ends with a separator
        head = [(line, cells[:-1]) for line, cells in head]
    asked, first, width = source.options.matrix, head[0][1], len(head[-1][1])
    titled = _has_names(source, first, width)
    if source.is_vectors:
        return Matrix(first if titled else None, False, width) if asked else None
    rows = [cells for _, cells in head[titled:] if len(cells) == width]
    if not asked and (not rows or _names_pairs(source, first)):
        return None
    # Each row may begin with its id, or not. Text in the corner suggests that it does.
    order = (True, False) if titled and (len(first) < width or not is_number(first[0])) else (False, True)
    possible = [
        Matrix(first[labelled - width :] if titled else None, labelled, width - labelled)
        for labelled in order
        if len(first) >= width - labelled > 0 and all(_is_entry(c) for row in _corner(rows, labelled) for c in row)
    ]
    if source.kind == "graph":
        possible.sort(key=lambda matrix: matrix.columns != len(rows))
    if asked and not (rows and possible):
        raise source.error(head[0][0], f"it is no matrix of numbers. Set {source.key('matrix')}=null.")
    looks_so = _looks_adjacent if source.kind == "graph" else _looks_pivoted
    found = next(chain((matrix for matrix in possible if looks_so(rows, matrix)), possible if asked else ()), None)
    firsts = [_is_binary([cell]) for row in rows[:_CORNER] for cell in row[1:4]]
    if found is None and source.kind == "graph" and min(width, len(rows)) > 3 and sum(firsts) > 0.9 * len(firsts):
        advice = f"Mend it, or set {source.key('matrix')}=false if it is no matrix."
        raise source.error(head[0][0], f"it looks like an adjacency matrix, but is not a square of numbers. {advice}")
    return found


def _entries(columns: list[pa.Array]) -> tuple[np.ndarray, np.ndarray, pa.Array]:
    """Return the row, the column and the value of each cell that is filled, row by row."""
    is_mixed = len({column.type for column in columns}) > 1
    labels, codes = coded(pa.concat_arrays([as_text(column) if is_mixed else column for column in columns]))
    codes = codes.reshape(len(columns), -1).T
    rows, cols = np.nonzero(~np.array([_is_empty(label) for label in labels])[codes])
    return (
        rows,
        cols,
        text_array("1" if label.casefold() == "true" else label for label in labels).take(codes[rows, cols]),
    )


def _pairs(source: Source, matrix: Matrix, sheet: Sheet, start: int) -> Batches:
    is_graph, width = source.kind == "graph", matrix.labelled + matrix.columns
    names, first = matrix.names or [str(place) for place in range(matrix.columns)], sheet.head[start:]
    if is_graph:
        owners = column_of(first, 0) if matrix.labelled and len(first) == matrix.columns else names
        source.isolated_users = names = names if set(owners) == set(names) else owners  # R writes the name 1 as X1
    ids, count = pa.array(names, TEXT), 0
    for columns, lines in body(source, sheet, Top(start, width, None, 0, first), width - 1):
        places, count = np.arange(len(lines)) + count, count + len(lines)
        if not (matrix.labelled or is_graph) and (shifted := lines != first[0][0] + places).any():
            problem = "a blank row would shift the ids below it. Remove it, or fill it with 0."
            raise source.error(int(lines[shifted.argmax()]) - 1, problem)
        own = columns[0] if matrix.labelled else ids.take(places % len(ids)) if is_graph else pa.array(places)
        if source.is_vectors:
            features = matrix.names or [f"feature {place + 1}" for place in range(width)]
            yield Batch([*ROLES[source.kind], *features], [own, *columns[:width]], lines, {})
            continue
        rows, cols, values = _entries(columns[matrix.labelled : width])
        roles = [*ROLES[source.kind], *{"graph": ["weight"], "interactions": ["value"], "tags": []}[source.kind]]
        yield Batch(roles, [own.take(rows), ids.take(cols), values][: len(roles)], lines[rows], {})
    if is_graph and count != matrix.columns:
        advice = f"Mend it, or set {source.key('matrix')}=false if it is no matrix."
        raise source.error(None, f"it has {count} rows and {matrix.columns} columns, so it is not square. {advice}")
    if not is_graph:
        source.counts = (0 if matrix.labelled else count, 0 if matrix.names else matrix.columns)
    elif not (matrix.labelled or matrix.names):
        source.counts = (count, count)
    source.notes.append(f"read as a {count:,} × {matrix.columns:,} matrix")


def matrix_pairs(source: Source, sheet: Sheet) -> Batches | None:
    """Return the filled cells as rows if the table is a matrix, and otherwise None."""
    options, head = source.options, sheet.head
    if not options.matrix and (options.matrix is False or options.columns or options.lists):
        return None
    titles = next((place for place, (_, cells) in enumerate(head) if _is_entry(cells[0]) or any(cells[1:])), 0)
    if (matrix := _find_matrix(source, head[titles:])) is None:
        return None
    for line, _ in head[:titles]:
        source.pass_over("title", line)
    return _pairs(source, matrix, sheet, titles + (matrix.names is not None))
