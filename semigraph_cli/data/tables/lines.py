"""Tables with one user or item to a line, followed by its list. They are turned into pairs."""

from itertools import chain

from ..names import ROLES
from ..source import Head, Rows, Source, show
from .cells import holds_times, is_number, rough_numbers, shape_of, tidy
from .header import has_usual_name, used_width


def _are_mutual(rows: list[list[str]]) -> bool:
    """Return whether, read as lists of friends, nearly all name each other back, as no list of weighted edges does."""
    lists = {row[0]: set(row[1:]) for row in rows}
    back = [row[0] in lists[friend] for row in rows for friend in row[1:] if friend in lists and friend != row[0]]
    return sum(back) > 0.9 * len(back) > 2 and 2 * len(back) > sum(len(row[1:]) for row in rows)


def _one_pool(source: Source, rows: list[list[str]]) -> bool:
    """Return whether the later cells of each line are ids like its second, and not a rating, a weight or a time."""
    seconds, later = [row[1] for row in rows if len(row) > 1], [cell for row in rows for cell in row[2:]]
    shortest, longest = min(map(len, rows)), max(map(len, rows))
    columns = [[row[place] for row in rows if len(row) > place] for place in range(2, min(5, longest))]
    if not later or (any(map(holds_times, columns)) and not holds_times(seconds)):
        return False
    known = {*seconds, *(row[0] for row in rows if source.kind == "graph")}
    if longest == 3 and source.kind == "graph":
        return (shortest < 3 or not any(map(is_number, later))) and known.issuperset(later)
    if longest == 3 and (rough_numbers(later) <= 10).all():
        return shortest == 1 and all(cell.isdigit() for cell in later)
    shapes = set(map(shape_of, seconds + later))
    alike = len(shapes) == 1 and "0" in shapes.pop()
    varied = all(2 * len(set(column)) > len(set(seconds[: len(column)])) for column in columns)
    pools = [known, *map(set, columns)]
    elsewhere = [sum(cell in pool for pool in pools) > 1 for column in columns for cell in column]
    return varied and (alike or 3 * sum(elsewhere) >= len(elsewhere))


def _has_title(source: Source, head: Head) -> bool:
    header = source.options.header
    return (source.named_columns or has_usual_name(source, head[0][1], head[1:])) if header is None else header


def _is_lines(source: Source, head: Head) -> bool:
    rows = [cells[: used_width(cells)] for _, cells in head]
    titled = _has_title(source, head)
    if source.kind == "items" or source.unit != "line" or len(rows) < 2 + titled:
        return False
    usual, rows = (max(2, len(rows[0])), rows[1:]) if titled else (2, rows)
    longer = sum(len(row) > usual for row in rows) / len(rows)  # a few would be rows gone wrong
    if len({row[0] for row in rows if row}) < len(rows) or longer < (0.5 if titled else 0.1):
        return False
    if all(row[0].endswith(":") for row in rows) or (source.kind == "graph" and _are_mutual(rows)):
        return True
    if len(set(map(len, rows[1:]))) == 1 and shape_of(rows[0][0]) != shape_of(rows[1][0]) and len(rows) > 3:
        return False  # the first line is a title, or a header of unusual names
    if not _one_pool(source, rows):
        return False
    if len(set(map(len, rows))) > 1 or titled:
        return True
    if len(rows) < 3:
        return False
    owner, other = ROLES[source.kind]
    raise source.error(
        head[0][0],
        f"{show(rows[0])} could be one {owner} and a list of {other}s, or one {other} and extra columns. "
        f"Set {source.key('lists')}=true for a list, or {source.key('lists')}=false.",
    )


def _pairs(source: Source, head: Head, rest: Rows, titled: bool) -> Rows:
    owner, other = ROLES[source.kind]
    yield head[0][0], [owner, other]
    count = 0
    for line, cells in chain(head[titled:], rest):
        first, *others = [tidy(cell) for cell in cells] or [""]
        if first:
            count += 1
        first = first.removesuffix(":")
        if first and source.kind == "graph":
            source.isolated_users.append(first)
        yield from ((line, [first, cell]) for cell in others if cell not in ("", ":"))
    source.notes.append(f"read as {count:,} lists, with one {owner} to a line")


def line_pairs(source: Source, head: Head, rest: Rows) -> Rows | None:
    """Return the pairs as rows under a header if each line is a list, and otherwise None."""
    lists = source.options.lists
    if lists is True or (lists is None and not source.options.columns and _is_lines(source, head)):
        return _pairs(source, head, rest, _has_title(source, head))
    return None
