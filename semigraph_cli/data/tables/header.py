"""Where a table's data starts: its titles, its header, and the columns that only number its rows."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

from ..names import INDEX, ROLES, columns_named, plain
from ..source import Source, show
from .cells import MISSING, is_number, shape_of

Head = Sequence[tuple[int, list[str]]]  # the first rows that are not blank: each one's line, and its cells as text


class Top(NamedTuple):
    """The top of a table: its header, and its first rows of data."""

    start: int  # the place in the head of the first row of data
    width: int
    header: list[str] | None
    line: int  # of the header, or else of that row
    body: Head

    @property
    def names(self) -> list[str]:
        """The header's names, unless it only counts the columns, as that of pandas can."""
        return self.header if self.header and not all(cell.isdigit() or not cell for cell in self.header) else []


def lists_advice(source: Source) -> str:
    """Return the advice for a table whose rows differ in length."""
    if not source.is_pairs or source.unit != "line" or source.named_columns:
        return ""
    return f" If each line is one {next(iter(ROLES[source.kind]))}'s list, set {source.key('lists')}=true."


def used_width(cells: list[str]) -> int:
    return max((column + 1 for column, cell in enumerate(cells) if cell), default=0)


def column_of(body: Head, column: int) -> list[str]:
    return [cells[column] if column < len(cells) else "" for _, cells in body]


def _resembles(cell: str, values: list[str]) -> bool:
    return cell in values or (cell != shape_of(cell) and shape_of(cell) in map(shape_of, values)) or is_number(cell)


def has_usual_name(source: Source, cells: list[str], body: Head) -> bool:
    """Return whether a row has a usual column name. An id such as user1 is data if the rows below hold its like."""
    asked = [plain(name) for name in source.options.columns or () if isinstance(name, str)]
    names = asked + [name for usual in ROLES[source.kind].values() for name in usual]
    below = [row for row in body if row[1] != cells]
    if source.kind == "tags" and is_number(cells[0]):  # an item whose tag is "topic"
        return False
    return any(not _resembles(cells[column], column_of(below, column)) for column in columns_named(cells, names))


def _first_is_header(source: Source, line: int, cells: list[str], body: Head) -> bool:
    if source.options.header is not None:
        return source.options.header
    if not body:
        return False
    columns = [column_of(body, column) for column in range(len(cells))]
    counted = cells[1:] if not cells[0] or source.is_vectors else cells
    numbered = counted == [str(number) for number in range(len(counted))]  # as pandas names columns
    if numbered and not cells[0]:
        return True
    alike = [_resembles(cell, values) for cell, values in zip(cells, columns, strict=True) if cell]
    over_numbers = [
        not is_number(cell) and cell.casefold() not in MISSING and sum(map(is_number, values)) > 0.9 * len(values)
        for cell, values in zip(cells, columns, strict=True)
    ]
    if source.kind == "table":  # whose columns may all be categories
        if any(over_numbers) or (numbered and len(counted) > 2) or not any(alike):
            return True
        if 2 * sum(alike) >= len(alike):
            return False
    elif source.is_vectors:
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
    """Return the place of the first row of data, and the header. Titles above the table are skipped."""
    if source.named_columns:
        return 1, head[0][1]
    if source.headless:
        return 0, None
    filled = [place for place, (_, cells) in enumerate(head) if sum(map(bool, cells)) > 1]
    if not filled:
        raise source.error(head[0][0], f"found one column only. Check env.{source.kind} and {source.key('separator')}.")
    if source.options.header is not False:
        for place in filled[:10]:
            cells, body = head[place][1], head[place + 1 :]
            if len(cells) < width - 1 or not has_usual_name(source, cells, body):
                continue
            # Lower down, only a row that names every role is a header, and what stands above it is a title.
            roles = [columns_named(cells, names) for names in ROLES[source.kind].values()]
            if all(roles) or (place == filled[0] and not any(_names_all(source, row) for row in body[:10])):
                return place + 1, cells
    # A title with spaces or commas in it has another number of cells than the table.
    place = next((place for place in filled if width - 1 <= used_width(head[place][1]) <= width), filled[0])
    for line, cells in head[:place]:
        if _resembles(cells[0], column_of(head[place:], 0)):
            is_alone = sum(used_width(row) != width for _, row in head) == 1
            advice = f"Mend it, or if it is no data, set {source.key('skip')}={line}." if is_alone else "Mend it."
            raise source.error(line, f"{show(cells)} is not a whole row. {advice}{lists_advice(source)}")
    line, cells = head[place]
    return (place + 1, cells) if _first_is_header(source, line, cells, head[place + 1 :]) else (place, None)


def _names_all(source: Source, row: tuple[int, list[str]]) -> bool:
    return all(columns_named(row[1], names) for names in ROLES[source.kind].values()) and not any(
        character.isdigit() for cell in row[1][:2] for character in cell
    )


def index_columns(source: Source, top: Top, named: bool) -> int:
    """Return how many columns at the left only number the rows, as pandas and R write them."""
    _, width, header, line, body = top
    first, second = column_of(body, 0), column_of(body, 1)
    if width < 3 or not all(value.isdigit() for value in first):
        return 0
    if header is None:
        if source.is_vectors or source.headless or len(first) < 5 or first != [str(row) for row in range(len(first))]:
            return 0
        if not all(value.isdigit() for value in column_of(body, 2)) and all(map(is_number, column_of(body, 2))):
            return 0  # each user's one edge, with a fractional weight
    elif plain(header[0]) not in INDEX:
        return 0
    elif not source.is_vectors or named:
        return next((column for column, name in enumerate(header) if plain(name) not in INDEX), 1)
    elif not all(map(is_number, second)):
        return 1
    elif not all(value.isdigit() for value in second) or len(set(second)) < len(second):
        return 0
    ids, numbers = ("[1]", "[2]") if source.is_vectors else ("[1,2]", "[2,3]")
    advice = f"Set {source.key('columns')}={ids} if they are ids, or {source.key('columns')}={numbers} if not."
    raise source.error(line, f"the first column could be ids or row numbers. {advice}")


def find_top(source: Source, head: Head) -> Top:
    widths = [used_width(cells) for _, cells in head[len(head) // 2 :]]
    width = max(statistics.multimode(widths))
    start, header = _find_header(source, head, width)
    body, line = head[start:], head[max(start - 1, 0) if header else start][0]
    if header is not None:
        numbers = column_of(body, 0)
        if (
            len(header) == width - 1
            and all(map(str.isdigit, numbers))
            and sorted(set(map(int, numbers))) == [*range(1, len(numbers) + 1)]
        ):
            header = ["", *header]  # R leaves the row numbers out of the header
        width = max(used_width(header), 2) if not source.named_columns else len(header)
        header = (header + [""] * width)[:width]
    return Top(start, width, header, line, body)
