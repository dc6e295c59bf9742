"""Lists in a table: several values in a cell, or one list to a line."""

import ast
import json
import re
from collections import Counter
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from ..names import ROLES, plain
from ..source import Head, Rows, Source, cell_text, show
from .cells import MISSING, Ids, coded, holds_times, is_number, rough_numbers, shape_of, tidy
from .header import has_usual_name, used_width

MARKS = {"pipe": "|", "comma": ",", "semicolon": ";", "space": " "}
_BRACKETED = re.compile(r"\[.*\]|\{.*\}|c?\(.*\)|set\(\)", re.DOTALL)
_MARKED = re.compile(r"[|,; \[]")
_QUOTED = r"""\s*u?(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)')\s*"""
_SAMPLE = 5000  # distinct cells that the mark is worked out from

Splitter = Callable[[str], list[str]]


def _leaves(value: Any) -> list[str]:
    if isinstance(value, dict):  # as in [{'id': 16, 'name': 'Animation'}]
        return _leaves(value["name"] if "name" in value else value["id"])
    if isinstance(value, list | tuple | set):
        return [leaf for each in value for leaf in _leaves(each)]
    return [cell_text(value)]


def _inside(cell: str, mark: str) -> list[str]:
    """Return the values between brackets, as JSON, Python, NumPy, R or PostgreSQL write them."""
    if not _BRACKETED.fullmatch(cell):
        return [cell]
    inner = "" if cell == "set()" else cell.removeprefix("c")[1:-1].strip()
    if inner[:1] in ("[", "{") or "\\" in inner:
        try:
            return _leaves(json.loads(cell))
        except ValueError:
            return _leaves(ast.literal_eval(cell))
    bare = r"\s*(?:np\.\w+\()?'?([^,]+?)'?\)?\s*(?:,|$)" if "np." in inner else r"([^,]+)" if mark == "," else r"(\S+)"
    return ["".join(found) for found in re.findall(rf"{_QUOTED}(?:,|$|(?=['\"]))|{bare}", inner)]


def _in_brackets(cells: list[str], once: bool) -> Splitter | None:
    bracketed = [cell for cell in cells if _BRACKETED.fullmatch(cell)]
    if 2 * len(bracketed) <= len(cells):
        return None
    if not any(cell[0] == "[" or (once and "," in cell) for cell in bracketed):  # ids such as {3F25-04E0} and (1, 2)
        return None
    # NumPy parts numbers with spaces alone.
    spaced = not any("," in cell for cell in bracketed) and all(re.fullmatch(r".[\d\s.]*.", c) for c in bracketed)
    return lambda cell: _inside(cell, " " if spaced else ",")


def _at(mark: str) -> Splitter:
    return lambda cell: [re.sub(r"^(['\"])(.*)\1$", r"\2", part.strip()) for part in cell.split(mark.strip() or None)]


def _whole(split: Splitter) -> Splitter:
    """Make a splitter leave out blanks, and raise ValueError for a list that is damaged or was cut short."""

    def whole(cell: str) -> list[str]:
        try:
            values = [value for value in split(cell) if value.strip()]
        except (SyntaxError, KeyError, TypeError, RecursionError) as error:
            raise ValueError from error
        if "..." in values:
            raise ValueError
        return values

    return whole


def splitter_at(mark: str) -> Splitter:
    """Return a splitter for cells that are known to be lists, with brackets or without."""
    bare, listed = _at(mark), mark in ", "
    return _whole(lambda cell: _inside(cell, mark) if listed and _BRACKETED.fullmatch(cell) else bare(cell))


def _is_list(source: Source, mark: str, cells: list[str], owners: list[str], once: bool) -> bool:
    """Return whether a mark separates values. Its presence is not enough, since names hold commas and spaces too."""
    marked = [cell for cell in cells if mark in cell]
    if not marked:
        return False
    parts = Counter(part for cell in cells for part in set(_at(mark)(cell)) if part)
    numbered = all(re.fullmatch(r"[^\W\d]*[_-]?0", shape_of(part)) for part in parts)
    if source.kind == "graph":
        users = set(owners)
        known = np.mean([part in users for cell in marked for part in _at(mark)(cell)])
        is_likely = known > 0.5 or (once and (numbered or mark == "|" or (known > 0 and mark != " ")))
        return bool(is_likely) and not any(mark in owner for owner in owners)
    if numbered and (once or (mark != " " and 2 * len(marked) > len(cells))):
        return True
    if mark == "|" and source.kind == "tags":
        return once or 10 * len(marked) > len(cells)
    if mark == " " or not once:
        return False
    if source.kind == "interactions":
        return 2 * len(marked) > len(cells)
    # One category to an item may be "Home, Garden & Tools": then no part turns up in another cell.
    return max(parts.values(), default=0) > 1 or len(cells) == min(len(owners), _SAMPLE)


def _splitter(source: Source, name: str, owners: Ids, cells: Ids) -> tuple[Splitter, str] | None:
    asked = source.options.lists
    sample = [cell for cell in map(tidy, cells.labels[:_SAMPLE]) if cell.casefold() not in MISSING]
    if asked is False or not cells.labels:
        return None
    if asked in MARKS:
        return _at(MARKS[asked]), f"at each {asked}"
    if not any(map(_MARKED.search, sample)) and not name.endswith(":token_seq"):
        has_gaps = "" in cells.labels and bool(sample) and plain(name).endswith(("s", "list"))
        return (lambda cell: [cell], "from lists of at most one") if has_gaps else None
    own = np.zeros(len(owners.labels), cells.codes.dtype)
    own[owners.codes] = cells.codes
    once = (own[owners.codes] == cells.codes).mean() > 0.95  # each owner has one cell, however often it is repeated
    is_alike = source.kind == "graph" and any(map(_BRACKETED.fullmatch, owners.labels[:_SAMPLE]))
    if not is_alike and (split := _in_brackets(sample, once)):
        return split, "from lists in brackets"
    if name.endswith(":token_seq"):
        listed = source.kind == "tags" and 3 * sum(", " in cell for cell in sample) > sum(" " in c for c in sample)
        word = "pipe" if any("|" in cell for cell in sample) else "comma" if listed else "space"
        return _at(MARKS[word]), f"at each {word}"
    for word, mark in MARKS.items():
        if _is_list(source, mark, sample, owners.labels, once):
            return _at(mark), f"at each {word}"
    for word, mark in list(MARKS.items())[:3] if source.kind == "tags" else ():
        if 10 * len(marked := [cell for cell in sample if mark in cell]) > len(sample):
            advice = f"If such a cell holds several, set {source.key('lists')}={word}."
            source.warn(f"{show(marked[0])} is read as one tag. {advice}")
            break
    return None


def spread(source: Source, name: str, owners: Ids, cells: Ids, lines: np.ndarray) -> tuple[np.ndarray, Ids] | None:
    """Split cells that are lists, and return each value's row and the values. Return None for other cells."""
    if (found := _splitter(source, name, owners, cells)) is None:
        return None
    split, how = _whole(found[0]), found[1]
    lists = []
    for code, cell in enumerate(map(tidy, cells.labels)):
        try:
            values = [] if cell.casefold() in MISSING else split(cell)
        except ValueError:
            problem = f"{show(cell)} is not a whole list of ids. Mend it, or set {source.key('lists')}=false."
            raise source.error(int(lines[np.argmax(cells.codes == code)]), problem) from None
        lists.append(values)
    lengths = np.array([len(values) for values in lists], np.int64)
    text = [value.encode(errors="backslashreplace") for values in lists for value in values]
    labels, codes = coded(pa.array(text, pa.large_string()))
    repeats = lengths[cells.codes]
    rows = np.repeat(np.arange(len(repeats)), repeats)
    places = (
        (np.cumsum(lengths) - lengths)[cells.codes][rows] + np.arange(len(rows)) - (np.cumsum(repeats) - repeats)[rows]
    )
    source.notes.append(f"cells split {how}, into {len(rows):,} values")
    return rows, Ids(labels, codes[places])


# Tables with one user or item to a line, followed by its list. They are turned into pairs.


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
