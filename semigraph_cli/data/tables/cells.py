"""From cells of text to ids, numbers and what those numbers say."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..source import Source, cell_text, show

MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-"])
_NUMBER = re.compile(r"[-+−]?((\d[\d.,'’\s]*|[.,]\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE)
_MONTH = r"(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*\.?"
_DATE = re.compile(
    r"\d{4}[-/]\d\d?[-/]\d\d?.*|\d\d?[-/.]\w+[-/.]\d{4}.*|(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?"
    rf"|\d\d?/\d\d?/\d\d( .*)?|(\d\d? {_MONTH}|{_MONTH} \d\d?),? \d{{4}}.*"
)
_ROUNDED_ID = re.compile(r"\d([.,]\d+)?[eE]\+\d\d")  # what a spreadsheet makes of a long number
FLOAT_ID = re.compile(r"(0|[1-9]\d{0,14})\.0+|\d\.\d{18}e\+(0\d|1[0-4])")  # as pandas, NumPy and SQL write a number
_LOOK_ALIKES = str.maketrans("０１２３４５６７８９．\xa0\u202f", "0123456789.  ")
_INVISIBLE = " \t\n\xa0\u200b\u202f\ufeff"
_GROUPED = {  # with thousands marks, by decimal mark
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED = re.compile(r"(?<=\d)[\s'’](?=\d{3}(\D|$))")

ANSWERS = dict.fromkeys("true t yes y click clicked like liked positive pos".split(), 1.0)
ANSWERS |= dict.fromkeys("false f no n noclick dislike disliked negative neg".split(), 0.0)
_MOST_CATEGORIES = 1000
_OWED = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-")  # negative numbers, as accounts write them
_HOSTILE = {"distrust", "foe", "enemy", "negative", "neg", "dislike", "block", "blocked", "oppose"}


class Ids(NamedTuple):
    """A column of ids: row i holds labels[codes[i]]."""

    labels: list[str]
    codes: np.ndarray


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def zero_padded(cells: pa.Array) -> str | None:
    """Return the first cell that is a whole number with a leading zero, as codes such as 04109 are written."""
    padded = cells.filter(pc.match_substring_regex(cells, r"^\s*0\d+\s*$"))
    return padded[0].as_py().strip() if len(padded) else None


def shape_of(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in map(tidy, cells) if cell.casefold() not in MISSING]


def rough_numbers(cells: Sequence[str]) -> np.ndarray:
    """Parse cells well enough to tell what a column holds, before its decimal mark is known. Text becomes NaN."""
    return np.array([number_in(cell, "." if "." in cell else ",") for cell in filled(cells)])


def holds_times(cells: Sequence[str]) -> bool:
    """Return whether cells are dates, or Unix times from 1980 to 2050 in seconds, ms, µs or ns."""
    texts, numbers = filled(cells), rough_numbers(cells)
    dates = sum(_DATE.fullmatch(text) is not None for text in texts)
    moments = [((numbers > 3.2e8 * unit) & (numbers < 2.5e9 * unit)).sum() for unit in (1, 1e3, 1e6, 1e9)]
    return max(dates, *moments) > 0.9 * (len(texts) - (numbers == 0).sum()) > 0


def coded(column: pa.Array) -> Ids:
    """Encode a column as ids, in the order of their first rows. Arrow's hashing is much quicker than a dict's."""
    encoded = column.dictionary_encode()
    return Ids(encoded.dictionary.to_pylist(), encoded.indices.to_numpy())


def tidy(cell: str) -> str:
    cell = cell.strip(_INVISIBLE)
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_LOOK_ALIKES)


def in_order(labels: set[str]) -> list[str]:
    """Sort labels in an order that does not depend on the rows', in which 2 comes before 10."""
    return sorted(sorted(labels), key=len)


def recode(ids: Ids, labels: Sequence[str]) -> np.ndarray:
    """Return each row's position in `labels`, or −1."""
    positions = {label: position for position, label in enumerate(labels)}
    return np.array([positions.get(label, -1) for label in ids.labels], np.int64)[ids.codes]


def to_ids(source: Source, role: str, raw: Ids, lines: np.ndarray) -> Ids:
    tidied = Ids([tidy(label) for label in raw.labels], raw.codes)
    if all(map(FLOAT_ID.fullmatch, tidied.labels)):
        tidied = Ids([cell_text(float(label)) for label in tidied.labels], raw.codes)
    for code, label in enumerate(tidied.labels):
        if not label:
            problem = f"the {role} is empty. Fill it in, or remove the row."
            if source.kind == "log" and role == "item":
                problem += " To leave out such rows, set env.missing=drop."
        elif "\n" in label:
            problem = f"the {role} {show(label)} runs over several lines. Close or remove its quote."
        elif label.count("[") != label.count("]") and label.strip("[]'").isdigit():
            problem = f"the {role} {show(label)} is a piece of a list. Put quotes around the whole list."
        elif "+" in label and _ROUNDED_ID.fullmatch(label):
            problem = f"the {role} {label} is a long id that was rounded. Export the column again as text."
        else:
            continue
        raise source.error(int(lines[np.argmax(raw.codes == code)]), problem)
    labels = in_order(set(tidied.labels))
    return Ids(labels, recode(tidied, labels))


def holds_numbers(column: pa.Array) -> bool:
    """Return whether a column that nobody named is meant to be numbers, and is not an extra such as a title."""
    cells = filled(column[:1000].to_pylist())
    is_blank = not cells and not any(cell.strip() for cell in column.unique().to_pylist())
    return 2 * sum(map(is_number, cells)) >= len(cells) and not is_blank


def decimal_mark(source: Source, columns: list[pa.Array], lines: np.ndarray) -> str:
    if source.options.decimal:
        return {"point": ".", "comma": ","}.get(source.options.decimal, source.options.decimal)
    commas: list[tuple[int, str]] = []
    for column in columns:
        rows = pc.indices_nonzero(pc.match_substring(column, ","))
        commas += zip(rows.to_pylist(), map(str.strip, column.take(rows).to_pylist()), strict=True)
    if not commas:
        return "."
    if not all(_GROUPED["."].fullmatch(cell) for _, cell in commas):
        return ","
    if any("." in cell or cell.count(",") > 1 for _, cell in commas):
        return "."
    row, cell = commas[0]
    problem = f"the comma in {cell} could mark decimals or thousands. Set {source.key('decimal')} to comma or point."
    raise source.error(int(lines[row]), problem)


def number_in(cell: str, mark: str) -> float:
    """Parse a cell that has this decimal mark. Return NaN if it is no such number."""
    cell, other = _SPACED.sub("", tidy(cell)).replace("−", "-"), "," if mark == "." else "."
    if not is_number(cell) or (other in cell and not _GROUPED[mark].fullmatch(cell)):
        return math.nan
    try:
        return float(cell.replace(other, "").replace(mark, "."))
    except ValueError:
        return math.nan


def to_numbers(
    source: Source, name: str, column: pa.Array, mark: str, lines: np.ndarray, gaps: bool = False, without: str = ""
) -> np.ndarray:
    """Parse a column of numbers. With `gaps`, a missing value is NaN. `without` is the advice for a bad column."""
    try:
        if mark != ".":
            raise ValueError
        values = pc.utf8_trim_whitespace(column).cast(pa.float64()).to_numpy()
        missing = np.isnan(values)
    except ValueError:
        labels, codes = coded(column)
        values = np.array([number_in(label, mark) for label in labels])[codes]
        missing = np.array([gaps and tidy(label).casefold() in MISSING for label in labels], bool)[codes]
    bad = np.flatnonzero(~(np.abs(values) <= 1e30) & ~(missing & gaps))
    if len(bad):
        cell = column[int(bad[0])].as_py().strip()
        mixed = mark == "," and "." in cell
        advice = "Other numbers here have a decimal comma: use one mark throughout." if mixed else "Mend it, "
        advice += "" if mixed else f"or {without or 'leave the column out with ' + source.key('columns')}."
        raise source.error(int(lines[bad[0]]), f"{show(cell)} in {name} is not a finite number below 1e30. {advice}")
    return values + 0.0  # −0 and 0 must give the same result


# What the columns beside the ids say: yes or no, a rating, or a tie's sign.


def _value(cell: str) -> float:
    return next(iter(rough_numbers([cell])), np.nan)


def _answer(cell: str) -> float:
    """Return 1 for yes, 0 for no, and NaN for anything else."""
    word = tidy(cell).casefold()
    return ANSWERS[word] if word in ANSWERS else {1.0: 1.0, 0.0: 0.0, -1.0: 0.0}.get(_value(word), np.nan)


def says_yes_or_no(cells: Sequence[str], share: float = 1.0) -> bool:
    return sum(_answer(cell) >= 0 for cell in cells) >= share * len(cells) > 0


def says_no(cells: Sequence[str]) -> bool:
    return any(_answer(cell) == 0 for cell in set(cells))


def signs_of(cells: Sequence[str]) -> np.ndarray:
    """Return each edge's sign as −1, 0 or 1. A cell that says nothing against the edge leaves it positive."""
    words = [tidy(cell).casefold() for cell in cells]
    hostile = _HOSTILE | ({"-"} if "+" in words else set())
    values = [-1.0 if word in hostile or _OWED.fullmatch(word) else _value(word) for word in words]
    return np.sign(np.nan_to_num(values, nan=1.0))


def read_category(source: Source, name: str, column: pa.Array) -> Ids:
    """Read a column of categories. An empty cell is in none, and has the code −1."""
    raw = coded(column)
    tidied = Ids([tidy(label) for label in raw.labels], raw.codes)
    labels = in_order(set(tidied.labels) - {""})
    if not 0 < len(labels) <= _MOST_CATEGORIES:
        advice = "Each becomes a feature, so merge the rare ones, or leave the column out of env.categories."
        raise source.error(
            None, f"{name} has {len(labels):,} categories, and may have 1 to {_MOST_CATEGORIES:,}. {advice}"
        )
    return Ids(labels, recode(tidied, labels))


def read_signs(column: pa.Array) -> np.ndarray:
    with contextlib.suppress(ValueError):
        return np.sign(np.nan_to_num(column.cast(pa.float64()).to_numpy(), nan=1.0))
    labels, codes = coded(column)
    return signs_of(labels)[codes]


def _numbers(source: Source, name: str, column: pa.Array, lines: np.ndarray) -> np.ndarray:
    mark = decimal_mark(source, [column], lines)
    return to_numbers(source, name, column, mark, lines, gaps=True, without="set env.min_rating=null")


def as_digits(column: pa.Array) -> pa.Array:
    """Rewrite yes and no as 1 and 0, and the accounting forms (5) and 5- as −5."""
    column = pc.replace_substring_regex(column, r"^\s*(?:\((\d[\d.,]*)\)|(\d[\d.,]*)-)\s*$", r"-\1\2")
    words = pc.utf8_lower(pc.utf8_trim_whitespace(column))
    digits = pa.array([f"{answer:.0f}" for answer in ANSWERS.values()], column.type)
    return pc.coalesce(digits.take(pc.index_in(words, pa.array(list(ANSWERS), column.type))), column)


def read_rating(source: Source, name: str, column: pa.Array, lines: np.ndarray) -> tuple[str, np.ndarray]:
    """Return a rating's role and values. Thumbs up and down are an outcome, and an unused rating is not read."""
    distinct = column.unique()
    if not source.needs_rating and len(distinct) < 20 and {_answer(cell) for cell in distinct.to_pylist()} == {0, 1}:
        return read_outcome(source, name, column, lines, "")
    return "rating", np.full(len(lines), np.nan) if source.min_rating is None else _numbers(source, name, column, lines)


def read_outcome(
    source: Source, name: str, column: pa.Array, lines: np.ndarray, without: str, counts: bool = False
) -> tuple[str, np.ndarray]:
    """Return an outcome column's role and values. Numbers besides 0 and 1 make it a rating, unless it `counts`."""
    labels, codes = coded(column)
    answers = np.array([_answer(label) for label in labels])
    if not np.isnan(answers).any():
        return "outcome", answers[codes]
    for code in np.flatnonzero(np.isnan(answers)):
        if np.isnan(_value(labels[code])):
            problem = f"{show(labels[code])} in {name} says neither yes nor no. Write 1 or 0 there, or set {without}"
            raise source.error(int(lines[np.argmax(codes == code)]), f"{problem} so that every row pays.")
    numbers = _numbers(source, name, column, lines)
    return ("outcome", (numbers > 0).astype(float)) if counts else ("rating", numbers)
