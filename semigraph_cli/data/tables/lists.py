"""Several values in a cell: friends, tags or items."""

import ast
import json
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from ..names import plain
from ..source import Source, cell_text, show
from .cells import MISSING, Ids, coded, shape_of, tidy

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
