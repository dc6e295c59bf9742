"""Where a table's data starts, and which column holds what: by name, else by position."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .source import Source, show

_USER = "user member customer person account listener visitor uid".split()
_ITEM = "item artist movie product track song article book business game video asin sku iid".split()
_FIRST = "source src from fromnode node1 nodea user1 usera userid1 id1 follower u".split()
_SECOND = [
    "friend",
    "target",
    "dst",
    "to",
    "tonode",
    "node2",
    "nodeb",
    "user2",
    "userb",
    "userid2",
    "id2",
    "neighbor",
    "neighbour",
    "followee",
    "v",
]
# The usual names of each role, as `plain` writes them; each may also end in "id".
ROLES = {
    "graph": {"user": _USER + _FIRST, "friend": _SECOND},
    "interactions": {"user": _USER, "item": _ITEM},
    "tags": {"item": _ITEM, "tag": ["tag", "tagvalue", "tagname", "label", "genre", "keyword", "category"]},
    "items": {"item": [*_ITEM, "id"]},
}
_WEIGHT = ["weight", "weights", "strength", "w"]
_INDEX = ("", "unnamed0", "index", "level0")
MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-"])
_NUMBER = re.compile(r"[-+−]?((\d[\d.,'’\s]*|[.,]\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE)

Head = Sequence[tuple[int, list[str]]]  # the first rows that are not blank, with their cells stripped


class Layout(NamedTuple):
    start: int  # the place in the head of the first row of data
    width: int
    header: list[str] | None
    ids: list[int]
    numbers: list[int]  # the weight, or the features
    certain: bool  # were the number columns named, so that text in them is an error?


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def used_width(cells: list[str]) -> int:
    return max((column + 1 for column, cell in enumerate(cells) if cell), default=0)


def _column(body: Head, column: int) -> list[str]:
    return [cells[column] if column < len(cells) else "" for _, cells in body]


def columns_named(cells: list[str], names: list[str]) -> list[int]:
    """Columns with one of these names, the most usual name first."""
    return [column for name in names for column, cell in enumerate(cells) if plain(cell) in (name, name + "id")]


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _resembles(cell: str, values: list[str]) -> bool:
    return cell in values or (cell != _shape(cell) and _shape(cell) in map(_shape, values)) or is_number(cell)


def _has_usual_name(source: Source, cells: list[str], body: Head) -> bool:
    """An id such as user1 is data if the rows below hold its like."""
    asked = [plain(name) for name in source.options.columns or () if isinstance(name, str)]
    names = asked + [name for usual in ROLES[source.kind].values() for name in usual]
    below = [row for row in body if row[1] != cells]
    return any(not _resembles(cells[column], _column(below, column)) for column in columns_named(cells, names))


def _first_is_header(source: Source, line: int, cells: list[str], body: Head) -> bool:
    if source.options.header is not None:
        return source.options.header
    if not body:
        return False
    columns = [_column(body, column) for column in range(len(cells))]
    counted = cells[1:] if not cells[0] or source.kind == "items" else cells
    numbered = counted == [str(number) for number in range(len(counted))]  # as pandas names columns
    if numbered and not cells[0]:
        return True
    alike = [_resembles(cell, values) for cell, values in zip(cells, columns, strict=True) if cell]
    over_numbers = [
        not is_number(cell) and cell.casefold() not in MISSING and sum(map(is_number, values)) > 0.9 * len(values)
        for cell, values in zip(cells, columns, strict=True)
    ]
    if source.kind == "items":
        if any(over_numbers[1:]):
            return True
        if not numbered or len(counted) < 3:
            return False
    elif any(over_numbers) and not any(alike):
        return True
    elif any(alike) or (source.kind == "graph" and cells[1] in columns[0]) or cells[0] in columns[1]:
        return False
    raise source.error(line, f"{show(cells)} could be a header or data. Set {source.key('header')} to true or false.")


def _find_header(source: Source, head: Head, width: int) -> tuple[int, list[str] | None]:
    """The place of the first row of data, and the header. Titles above the table are passed over."""
    if source.named_columns:
        return 1, head[0][1]
    filled = [place for place, (_, cells) in enumerate(head) if sum(map(bool, cells)) > 1]
    if not filled:
        raise source.error(head[0][0], f"found one column only. Set {source.key('separator')}.")
    if source.options.header is not False:
        for place in filled[:10]:
            cells, body = head[place][1], head[place + 1 :]
            if len(cells) < width - 1 or not _has_usual_name(source, cells, body):
                continue
            # Lower down, only a row that names every role is a header, and what stands above it is a title.
            roles = [columns_named(cells, names) for names in ROLES[source.kind].values()]
            if all(roles) or (place == filled[0] and not any(_names_all(source, row) for row in body[:10])):
                return place + 1, cells
    # A title with spaces or commas in it has another number of cells than the table.
    place = next((place for place in filled if width - 1 <= used_width(head[place][1]) <= width), filled[0])
    for line, cells in head[:place]:
        if _resembles(cells[0], _column(head[place:], 0)):
            raise source.error(line, f"{show(cells)} is not a whole row. Mend it, or set {source.key('skip')}={line}.")
    line, cells = head[place]
    return (place + 1, cells) if _first_is_header(source, line, cells, head[place + 1 :]) else (place, None)


def _names_all(source: Source, row: tuple[int, list[str]]) -> bool:
    return all(columns_named(row[1], names) for names in ROLES[source.kind].values()) and not any(
        character.isdigit() for cell in row[1][:2] for character in cell
    )


def _asked_columns(source: Source, line: int, header: list[str] | None, width: int) -> list[int]:
    found = []
    for asked in source.options.columns or ():
        if isinstance(asked, int):
            matches = [asked - 1] if 1 <= asked <= width else []
        else:
            matches = [column for column, name in enumerate(header or ()) if name == asked] or [
                column for column, name in enumerate(header or ()) if plain(name) == plain(asked)
            ]
        if len(matches) != 1 or matches[0] in found:
            has = f"the columns {show(header)}" if header else f"{width} columns and no header"
            problem = f"{source.key('columns')} asks for {asked!r}, which is not exactly one of {has}."
            raise source.error(line, f"{problem} Give each column once, by name or by position from 1.")
        found += matches
    return found


def _index_columns(source: Source, line: int, header: list[str] | None, body: Head, width: int, named: bool) -> int:
    """How many columns at the left only number the rows, as pandas and R write them."""
    first, second = _column(body, 0), _column(body, 1)
    if width < 3 or not all(value.isdigit() for value in first):
        return 0
    if header is None:
        if source.kind == "items" or len(first) < 5 or first != [str(row) for row in range(len(first))]:
            return 0
        if not all(value.isdigit() for value in _column(body, 2)) and all(map(is_number, _column(body, 2))):
            return 0  # each user's one edge, with a fractional weight
    elif plain(header[0]) not in _INDEX:
        return 0
    elif source.kind != "items" or named:
        return next((column for column, name in enumerate(header) if plain(name) not in _INDEX), 1)
    elif not all(map(is_number, second)):
        return 1
    elif not all(value.isdigit() for value in second) or len(set(second)) < len(second):
        return 0
    raise source.error(
        line, f"the first column could be ids or row numbers. Say which columns to read with {source.key('columns')}."
    )


def find_layout(source: Source, head: Head) -> Layout:
    widths = [used_width(cells) for _, cells in head[len(head) // 2 :]]
    width = max(widths, key=lambda each: (widths.count(each), each))
    start, header = _find_header(source, head, width)
    body, line = head[start:], head[max(start - 1, 0) if header else start][0]
    if header is not None:
        numbers = _column(body, 0)
        if (
            len(header) == width - 1
            and all(map(str.isdigit, numbers))
            and sorted(set(map(int, numbers))) == [*range(1, len(numbers) + 1)]
        ):
            header = ["", *header]  # R leaves the row numbers out of the header
        width = max(used_width(header), 2) if not source.named_columns else len(header)
        header = (header + [""] * width)[:width]
    roles = ROLES[source.kind]
    if source.options.columns:
        asked = _asked_columns(source, line, header, width)
        ids, numbers_at = asked[: len(roles)], asked[len(roles) :]
        if numbers_at or source.kind != "items":
            return Layout(start, width, header, ids, numbers_at, True)
        index = int(header is not None and plain(header[0]) in _INDEX)
        return Layout(start, width, header, ids, [c for c in range(index, width) if c not in ids], False)

    by_name = [columns_named(header or [], names) for names in roles.values()]
    for role, columns in zip(roles, by_name, strict=True):
        same = header is not None and len(columns) > 1 and plain(header[columns[0]]) == plain(header[columns[1]])
        if same and not (source.kind == "graph" and role == "user" and not by_name[1]):
            raise source.error(line, f"two columns could be the {role}. Choose with {source.key('columns')}.")
    weights = columns_named(header or [], _WEIGHT)[:1] if source.kind == "graph" else []
    index = _index_columns(source, line, header, body, width, all(by_name))
    taken = [columns[0] for columns in by_name if columns] + weights
    free = [column for column in range(index, width) if column not in taken]
    if len(free) < by_name.count([]):
        raise source.error(line, f"expected columns for {' and '.join(roles)}. Check {source.key('separator')}.")
    ids = [columns[0] if columns else free.pop(0) for columns in by_name]
    if source.kind == "items":
        return Layout(start, width, header, ids, free, False)
    if source.kind == "graph" and not weights and not any(by_name):
        return Layout(start, width, header, ids, free[:1], False)
    return Layout(start, width, header, ids, weights, True)
