"""Lists in a table: several ids or numbers in a cell, or one list to a line."""

import ast
import json
import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..formats.batches import Batch, Batches
from ..frames import TEXT, text_array
from ..names import ROLES, plain
from ..source import Source, cell_text, show
from .cells import (
    INVISIBLE,
    MISSING,
    Ids,
    as_text,
    encoded,
    filled,
    holds_times,
    is_number,
    mask,
    rough_numbers,
    shape_of,
    tidied,
    tidy,
)
from .header import Head, has_usual_name, used_width
from .rows import Sheet, rows_below, rows_of

MARKS = {"pipe": "|", "comma": ",", "semicolon": ";", "space": " "}
_BRACKETED = re.compile(r"\[.*\]|\{.*\}|c?\(.*\)|set\(\)", re.DOTALL)
_QUOTED = r"""\s*u?(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)')\s*"""
_PLAIN_VALUE = r"""^([^'"\\()\[\]{}]*|'[^'"\\]+'|"[^'"\\]+")$"""  # no quote or bracket in it hides a separator
_SAMPLE = 5000  # distinct cells that the mark is worked out from


def _leaves(value: Any) -> list[str]:
    if isinstance(value, dict):  # as in [{'id': 16, 'name': 'Animation'}]
        return _leaves(value["name"] if "name" in value else value["id"])
    if isinstance(value, list | tuple | set):
        return [leaf for each in value for leaf in _leaves(each)]
    return [cell_text(value)]


def _inside(cell: str, mark: str) -> list[str]:
    """Return the values between brackets, as JSON, Python, NumPy, R or PostgreSQL write them."""
    inner = "" if cell == "set()" else cell.removeprefix("c")[1:-1].strip()
    if inner[:1] in ("[", "{") or "\\" in inner:
        try:
            return _leaves(json.loads(cell))
        except ValueError:
            return _leaves(ast.literal_eval(cell))
    bare = r"\s*(?:np\.\w+\()?'?([^,]+?)'?\)?\s*(?:,|$)" if "np." in inner else r"([^,]+)" if mark == "," else r"(\S+)"
    return ["".join(found) for found in re.findall(rf"{_QUOTED}(?:,|$|(?=['\"]))|{bare}", inner)]


def _at(cell: str, mark: str) -> list[str]:
    return [re.sub(r"^(['\"])(.*)\1$", r"\2", part.strip()) for part in cell.split(mark.strip() or None)]


def split_cell(cell: str, mark: str) -> list[str]:
    """Return the values of a list, with brackets or without. Raise ValueError if it is damaged or was cut short."""
    if cell.casefold() in MISSING:
        return []
    try:
        values = _inside(cell, mark) if mark in ", " and _BRACKETED.fullmatch(cell) else _at(cell, mark)
    except (SyntaxError, KeyError, TypeError, RecursionError) as error:
        raise ValueError from error
    if "..." in values:
        raise ValueError
    return [value for value in values if value.strip()]


def is_list(column: pa.Array) -> bool:
    """Return whether a column's type is a list of plain values."""
    return hasattr(column, "value_lengths") and not pa.types.is_nested(column.values.type)


def _split_plainly(cells: pa.Array, mark: str) -> tuple[np.ndarray, pa.Array] | None:
    """Split with Arrow, since there may be millions. Return None if any value needs `split_cell`."""
    enclosed = pc.and_(pc.starts_with(cells, "["), pc.ends_with(cells, "]"))
    if enclosed.true_count:
        cells = pc.if_else(enclosed, pc.utf8_slice_codeunits(cells, 1, -1), cells)
    lists = pc.split_pattern(cells, mark)
    (labels, codes), counts = encoded(lists.flatten()), lists.value_lengths().to_numpy()
    labels = tidied(labels)
    is_missing = mask(pc.is_in(pc.utf8_lower(labels), text_array(MISSING)))
    if not mask(pc.match_substring_regex(labels, _PLAIN_VALUE)).all() or "..." in labels.to_pylist():
        return None
    values = pa.DictionaryArray.from_arrays(codes, pc.utf8_trim(labels, "'\""), safe=False)
    if not is_missing.any():
        return counts, values
    rows = np.repeat(np.arange(len(counts)), counts)
    is_alone = (counts == 1) & ~mask(enclosed)  # a cell that says None is an empty list
    is_kept = ~(mask(pc.equal(labels, ""))[codes] | (is_missing[codes] & is_alone[rows]))
    return np.bincount(rows[is_kept], minlength=len(counts)), values.filter(is_kept).dictionary_decode()


def split_cells(
    source: Source, column: pa.Array, mark: str, lines: np.ndarray, advice: str = "Mend it."
) -> tuple[np.ndarray, pa.Array]:
    """Return how many values each cell has, and all the values."""
    if is_list(column) and not column.flatten().null_count:
        return column.value_lengths().fill_null(0).to_numpy(), column.flatten()
    cells = tidied(as_text(column))
    if (found := _split_plainly(cells, mark)) is not None:
        return found
    lists = []
    for line, cell in zip(lines.tolist(), cells.to_pylist(), strict=True):
        try:
            lists.append(split_cell(cell, mark))
        except ValueError:
            raise source.error(line, f"{show(cell)} is not a whole list. {advice}") from None
    return np.array([len(values) for values in lists], np.int64), text_array(each for its in lists for each in its)


# Whether a column holds lists, and what parts them


def vector_mark(cells: list[str]) -> str | None:
    """Return the mark between the numbers if these cells are vectors, and not one number each or lists of codes."""
    cells = filled(cells[:100])
    if 2 * np.isfinite(rough_numbers(cells)).sum() >= len(cells):
        return None
    for mark in (";", "|", ",", " "):
        vectors = [_at(cell[1:-1] if _BRACKETED.fullmatch(cell) else cell, mark) for cell in cells if mark in cell]
        numbers = rough_numbers([part for vector in vectors for part in vector[:20]])
        is_even = len(set(map(len, vectors))) == 1 and len(vectors) == len(cells)
        if 2 * len(vectors) > len(cells) and np.isfinite(numbers).sum() > 0.9 * len(numbers):
            return mark if is_even or (numbers % 1).any() else None
    return None


def _bracket_mark(cells: list[str], once: bool) -> str | None:
    bracketed = [cell for cell in cells if _BRACKETED.fullmatch(cell)]
    if 2 * len(bracketed) <= len(cells):
        return None
    if not any(cell[0] == "[" or (once and "," in cell) for cell in bracketed):  # ids such as {3F25-04E0} and (1, 2)
        return None
    return " " if all(re.fullmatch(r".[\d\s.]*.", cell) for cell in bracketed) else ","  # NumPy writes no commas


def _parts_values(source: Source, mark: str, cells: list[str], owners: list[str], once: bool) -> bool:
    """Return whether a mark separates values. Its presence is not enough, since names hold commas and spaces too."""
    marked = [cell for cell in cells if mark in cell]
    if not marked:
        return False
    parts = Counter(part for cell in cells for part in set(_at(cell, mark)) if part)
    numbered = all(re.fullmatch(r"[^\W\d]*[_-]?0", shape_of(part)) for part in parts)
    if source.kind == "graph":
        users = set(owners)
        known = np.mean([part in users for cell in marked for part in _at(cell, mark)])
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


def list_mark(source: Source, name: str, owners: Ids, column: pa.Array) -> str | None:
    """Return the mark between the ids if the cells of this column are lists, and otherwise None."""
    if source.options.lists is False or not len(column):
        return None
    if source.options.lists in MARKS:
        return MARKS[source.options.lists]
    if is_list(column):
        return ","
    labels, codes = encoded(column)
    sample = filled(labels[:_SAMPLE].to_pylist())
    if name.endswith(":token_seq") and not _bracket_mark(sample, True):
        listed = source.kind == "tags" and 3 * sum(", " in cell for cell in sample) > sum(" " in c for c in sample)
        return "|" if any("|" in cell for cell in sample) else "," if listed else " "
    if not re.search(r"[|,; \[]", "".join(sample)):  # under a plural name, a blank is a list of none
        return (
            ","
            if sample and plain(name).endswith(("s", "list")) and pc.index(tidied(labels), "").as_py() >= 0
            else None
        )
    own = np.zeros(len(owners.labels), codes.dtype)
    own[owners.codes] = codes
    once = (own[owners.codes] == codes).mean() > 0.95  # each owner has one cell, however often it is repeated
    is_alike = source.kind == "graph" and any(map(_BRACKETED.fullmatch, owners.labels[:_SAMPLE]))
    if not is_alike and (mark := _bracket_mark(sample, once)):
        return mark
    for mark in MARKS.values():
        if _parts_values(source, mark, sample, owners.labels, once):
            return mark
    for word, mark in list(MARKS.items())[:3] if source.kind == "tags" else ():
        if 10 * len(marked := [cell for cell in sample if mark in cell]) > len(sample):
            advice = f"If such a cell holds several, set {source.key('lists')}={word}."
            source.warn(f"{show(marked[0])} is read as one tag. {advice}")
            break
    return None


# Tables with one user or item to a line, followed by its list. They are turned into pairs.


def _are_mutual(rows: list[list[str]]) -> bool:
    """Return whether, read as lists of friends, nearly all name each other back, as no list of weighted edges does."""
    lists = {row[0]: set(row[1:]) for row in rows}
    back = [row[0] in lists[friend] for row in rows for friend in row[1:] if friend in lists and friend != row[0]]
    return sum(back) > 0.9 * len(back) > 2 and 2 * len(back) > sum(len(row[1:]) for row in rows)


def _are_alike(source: Source, rows: list[list[str]]) -> bool:
    """Return whether the later cells of each line are ids like its second, and not a rating, a weight or a time."""
    seconds, later = [row[1] for row in rows if len(row) > 1], [cell for row in rows for cell in row[2:]]
    shortest, longest = min(map(len, rows)), max(map(len, rows))
    columns = [[row[place] for row in rows if len(row) > place] for place in range(2, min(5, longest))]
    if not later or len({holds_times(column) for column in (seconds, *columns)}) > 1:
        return False
    known = {*seconds, *(row[0] for row in rows if source.kind == "graph")}
    if longest == 3 and source.kind == "graph":
        return (shortest < 3 or not any(map(is_number, later))) and known.issuperset(later)
    if longest == 3 and (rough_numbers(later) <= 10).all():
        return shortest == 1 and all(cell.isdigit() for cell in later)
    shapes = set(map(shape_of, seconds + later))
    alike = len(shapes) == 1 and "0" in shapes.pop()
    varied = all(2 * len(set(column)) > len(set(seconds[: len(column)])) for column in columns)
    groups = [known, *map(set, columns)]
    elsewhere = [sum(cell in group for group in groups) > 1 for column in columns for cell in column]
    return varied and (alike or 3 * sum(elsewhere) >= len(elsewhere))


def _is_lines(source: Source, head: Head, titled: bool) -> bool:
    rows = [cells[: used_width(cells)] for _, cells in head]
    if source.is_vectors or source.unit != "line" or len(rows) < 2 + titled:
        return False
    usual, rows = (max(2, len(rows[0])), rows[1:]) if titled else (2, rows)
    longer = sum(len(row) > usual for row in rows) / len(rows)  # a few would be rows gone wrong
    if len({row[0] for row in rows if row}) < len(rows) or longer < (0.5 if titled else 0.1):
        return False
    if all(row[0].endswith(":") for row in rows) or (source.kind == "graph" and _are_mutual(rows)):
        return True
    if len(set(map(len, rows[1:]))) == 1 and shape_of(rows[0][0]) != shape_of(rows[1][0]) and len(rows) > 3:
        return False  # the first line is a title, or a header of unusual names
    if not _are_alike(source, rows):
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


def _pairs(source: Source, batches: Batches) -> Batches:
    count = 0
    for batch in batches:
        rows = rows_of(source, batch)
        owners = [tidy(cells[0]).removesuffix(":") for _, cells in rows]
        lists = [[cell for cell in cells[1:] if cell.strip(INVISIBLE + ":")] for _, cells in rows]
        repeats = np.repeat(np.arange(len(rows)), [len(values) for values in lists])
        columns = [pa.array(owners, TEXT).take(repeats), pa.array([each for its in lists for each in its], TEXT)]
        source.isolated_users += filter(None, owners) if source.kind == "graph" else []
        count += len(rows)
        yield Batch(list(ROLES[source.kind]), columns, batch.lines[repeats], {})
    source.notes.append(f"read as {count:,} lists, with one {next(iter(ROLES[source.kind]))} to a line")


def line_pairs(source: Source, sheet: Sheet) -> Batches | None:
    """Return the pairs if each line is a list, and otherwise None."""
    options, head = source.options, sheet.head
    if options.lists is not True and (options.lists is not None or options.columns):
        return None
    titled = source.named_columns or (
        has_usual_name(source, head[0][1], head[1:]) if options.header is None else options.header
    )
    return _pairs(source, rows_below(sheet, titled)) if options.lists or _is_lines(source, head, titled) else None
