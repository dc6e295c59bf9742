"""Tables that do not have one pair to a row: a matrix, or one user to a line. Each is turned into pairs."""

import re
from collections import Counter
from itertools import chain
from typing import NamedTuple

from .cells import MISSING, holds_times, is_number, rough_numbers, shape_of, tidy
from .header import column_of, has_usual_name, used_width
from .names import ROLES, columns_named
from .source import HEAD, Head, Rows, Source, show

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


def _corner(rows: list[list[str]], labelled: bool) -> list[list[str]]:
    return [row[labelled : labelled + _CORNER] for row in rows[:_CORNER]]


def _looks_adjacent(rows: list[list[str]], matrix: Matrix) -> bool:
    """A list of edges can be square too, if it is short."""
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
    """Users by items, or items by tags: the first columns have gaps, which a column of ids never has."""
    firsts = [[row[matrix.labelled + place] for row in rows] for place in range(min(2, matrix.columns))]
    cells = [cell for row in _corner(rows, matrix.labelled) for cell in row]
    gapped = all(4 * sum(map(_is_empty, column)) >= len(column) for column in firsts)
    if matrix.labelled and len({row[0] for row in rows}) < len(rows):
        return False
    return (matrix.columns > 4 and gapped) or (matrix.columns > (1 if matrix.names else 2) and _is_binary(cells))


def _matrix(source: Source, head: Head) -> Matrix | None:
    asked, first, width = source.options.matrix, head[0][1], len(head[-1][1])
    header = False if source.headless else True if source.named_columns else source.options.header
    if source.kind == "items":
        titled = header or (header is None and not all(map(is_number, first)))
        return Matrix(first if titled else None, False, width) if asked else None
    if header is not False and columns_named(first, list(ROLES[source.kind].values())[1]) and not asked:
        if has_usual_name(source, first, head[1:]) and not all(shape_of(cell) != cell for cell in first[1:]):
            return None
    counted = first == [str(place) for place in range(width)] and width > 2  # as pandas names columns
    has_corner = len(first) == width - 1 or not is_number(first[0])
    titled = header if header is not None else counted or has_corner or not all(map(is_number, filter(None, first)))
    if header is None and _is_binary(first) and len(first) == width:
        titled = not first[0] and len(set(first)) == width
    rows = [cells for _, cells in head[titled:]]
    if not rows or any(len(row) != width for row in rows[:_CORNER]):
        return None
    rows = [row for row in rows if len(row) == width]
    shapes = [Matrix(first[labelled - width :] if titled else None, labelled, width - labelled) for labelled in (0, 1)]
    shapes = [shape for shape in shapes if len(shape.names or ()) in (0, shape.columns)]
    shapes = [
        shape
        for shape in (shapes[::-1] if titled and has_corner else shapes)
        if all(_is_binary([cell]) or is_number(cell) for row in _corner(rows, shape.labelled) for cell in row)
    ]
    looks = _looks_adjacent if source.kind == "graph" else _looks_pivoted
    found = [shape for shape in shapes if shape.columns and looks(rows, shape)]
    found.sort(key=lambda shape: source.kind == "graph" and shape.columns != len(rows))
    if asked and not shapes:
        raise source.error(head[0][0], f"it is no matrix of numbers. Remove {source.key('matrix')}.")
    return next(iter(found or (shapes if asked else [])), None)


def _matrix_pairs(source: Source, matrix: Matrix, head: Head, rest: Rows) -> Rows:
    body, width = head[matrix.names is not None :], matrix.labelled + matrix.columns
    names = matrix.names or [str(place) for place in range(matrix.columns)]
    if source.kind == "graph" and matrix.labelled and len(body) == matrix.columns:
        owners = column_of(body, 0)
        names = names if set(owners) == set(names) else owners  # R puts an X before a name that is a number
    features = [name if matrix.names else f"feature {place}" for place, name in enumerate(names, 1)]
    last = {"items": features, "graph": ["weight"], "interactions": ["value"], "tags": []}[source.kind]
    yield head[0][0], [*ROLES[source.kind], *last]
    count = 0
    for count, (line, cells) in enumerate(chain(body, (row for row in rest if any(map(tidy, row[1])))), 1):
        if len(cells) != width:
            raise source.error(line, f"this row of the matrix has {len(cells)} cells, and not {width}. Mend it.")
        own = source.kind == "graph" and count <= len(names)
        owner = cells[0] if matrix.labelled else names[count - 1] if own else str(count - 1)
        if source.kind == "items":
            yield line, [owner, *cells]
            continue
        for name, cell in zip(names, cells[matrix.labelled :], strict=True):
            if cell != "0" and not _is_empty(cell := tidy(cell)):
                yield line, [owner, name, *["1" if cell.casefold() == "true" else cell] * len(last)]
    if source.kind == "graph":
        if count != matrix.columns:
            cure = f"Mend it, or set {source.key('matrix')}=false if it is no matrix."
            raise source.error(None, f"it has {count} rows and {matrix.columns} columns, so it is not square. {cure}")
        source.loners = names
    by_place = not matrix.names or source.kind == "items"
    named_rows = matrix.labelled or (source.kind == "graph" and not by_place)
    source.counts = (
        count * (not named_rows),
        matrix.columns * (by_place and not (source.kind == "graph" and named_rows)),
    )
    source.notes.append(f"read as a {count:,} × {matrix.columns:,} matrix")


def _one_pool(source: Source, rows: list[list[str]]) -> bool:
    """Whether the later cells of each line are ids like its second, and not a rating, a weight or a time."""
    seconds, later = [row[1] for row in rows if len(row) > 1], [cell for row in rows for cell in row[2:]]
    columns = [[row[place] for row in rows if len(row) > place] for place in range(2, min(5, max(map(len, rows))))]
    if not later or (any(map(holds_times, columns)) and not holds_times(seconds)):
        return False
    if max(map(len, rows)) == 3 and (source.kind == "graph" or (rough_numbers(later) <= 10).all()):
        return min(map(len, rows)) == 1 and all(cell.isdigit() for cell in later)
    known = {*seconds, *(row[0] for row in rows if source.kind == "graph")}
    shapes = Counter(map(shape_of, seconds + later)).most_common(1)[0]
    alike = "0" in shapes[0] and shapes[1] == len(seconds) + len(later)
    varied = all(2 * len(set(column)) > len(set(seconds[: len(column)])) for column in columns)
    return varied and (alike or 3 * sum(cell in known for cell in later) >= len(later))


def _has_title(source: Source, head: Head) -> bool:
    header = source.options.header
    return (source.named_columns or has_usual_name(source, head[0][1], head[1:])) if header is None else header


def _is_lines(source: Source, head: Head) -> bool:
    rows = [cells[: used_width(cells)] for _, cells in head]
    titled = _has_title(source, head)
    if source.kind == "items" or source.headless or len(rows) < 2 + titled:
        return False
    widest = len(rows[0]) if titled else 0
    rows = rows[titled:]
    if len({row[0] for row in rows}) < len(rows) or max(map(len, rows)) <= widest or not _one_pool(source, rows):
        return False
    if len(set(map(len, rows))) > 1 or titled:
        return len(set(map(len, rows[1:]))) > 1 or len(rows) < 4 or titled  # or else the odd line is a title
    if len(rows) < 3:
        return False
    owner, other = ROLES[source.kind]
    raise source.error(
        head[0][0],
        f"{show(rows[0])} could be one {owner} and a list of {other}s, or one {other} and extra columns. "
        f"Set {source.key('lists')}=true for a list, or {source.key('lists')}=false.",
    )


def _line_pairs(source: Source, head: Head, rest: Rows, titled: bool) -> Rows:
    owner, other = ROLES[source.kind]
    yield head[0][0], [owner, other]
    count = 0
    for line, cells in chain(head[titled:], rest):
        first, *others = [tidy(cell) for cell in cells] or [""]
        first, count = first.removesuffix(":"), count + bool(first)
        source.loners += [first] * (source.kind == "graph" and bool(first))
        yield from ((line, [first, cell]) for cell in others if cell not in ("", ":"))
    source.notes.append(f"read as {count:,} lists, with one {owner} to a line")


def as_pairs(source: Source, head: Head, rest: Rows) -> Rows | None:
    """The table with one pair to a row, under a header; or None if it has that shape already."""
    options = source.options
    if source.counts or (options.columns and not options.matrix and options.lists is not True):
        return None
    pairs = None
    if options.lists is not True and options.matrix is not False and (matrix := _matrix(source, head)):
        pairs = _matrix_pairs(source, matrix, head, rest)
    elif options.lists is True or (options.lists is None and _is_lines(source, head)):
        pairs = _line_pairs(source, head, rest, _has_title(source, head))
    source.named_columns |= pairs is not None
    return pairs
