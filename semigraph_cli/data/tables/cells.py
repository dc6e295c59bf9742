"""From Arrow columns to ids, numbers and what those numbers say."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..frames import TEXT, text_array
from ..source import Source, cell_text, show

MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-"])
_NUMBER = re.compile(r"[-+−]?((\d[\d.,'’\s]*|[.,]\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE)
_MONTH = r"(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*\.?"
_DATE = re.compile(
    r"\d{4}[-/]\d\d?[-/]\d\d?.*|\d\d?[-/.]\w+[-/.]\d{4}.*|(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?"
    rf"|\d\d?/\d\d?/\d\d( .*)?|(\d\d? {_MONTH}|{_MONTH} \d\d?),? \d{{4}}.*"
)
FLOAT_ID = re.compile(r"(0|[1-9]\d{0,14})\.0+|\d\.\d{18}e\+(0\d|1[0-4])")  # as pandas, NumPy and SQL write a number
_LOOK_ALIKES = str.maketrans("０１２３４５６７８９．\xa0\u202f", "0123456789.  ")
INVISIBLE = " \t\n\x1a\xa0\u200b\u202f\ufeff"  # DOS ends a file with \x1a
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
# What no id looks like, and what is then wrong with it
_NO_IDS = {
    r"^$": "is empty. Fill it in, or remove the row.",
    r"\n": "{} runs over several lines. Close or remove its quote.",
    r"\[['\"]?\w+['\"]?,?$|^['\"]?\w+['\"]?\]$": "{} is a piece of a list. Put quotes around the whole list.",
    r"^\d([.,]\d+)?[eE]\+\d\d$": "{} is a long id that was rounded. Export the column again as text.",
}


class Ids(NamedTuple):
    """A column of ids: row i holds labels[codes[i]]."""

    labels: list[str]
    codes: np.ndarray


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def mask(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def is_numeric(column: pa.Array) -> bool:
    return pa.types.is_integer(column.type) or pa.types.is_floating(column.type)


def as_text(column: pa.Array) -> pa.Array:
    """Return a column of any type as text, in which a null is blank."""
    if pa.types.is_dictionary(column.type):
        return as_text(column.dictionary).take(column.indices)
    if column.type == TEXT or pa.types.is_string(column.type) or pa.types.is_integer(column.type):
        return column.cast(TEXT).fill_null("")
    return text_array(column.to_pylist())


def encoded(column: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Return a column's distinct values as text, in the order of their first rows, and each row's place among them."""
    if not pa.types.is_dictionary(column.type):
        column = (column if pa.types.is_primitive(column.type) else as_text(column)).dictionary_encode("encode")
    return as_text(column.dictionary), column.indices.to_numpy()


def zero_padded(cells: pa.Array) -> str | None:
    """Return the first cell that is a whole number with a leading zero, as codes such as 04109 are written."""
    cells = pc.ascii_trim_whitespace(cells) if cells.type == TEXT else text_array([])
    whole = cells.filter(pc.ascii_is_decimal(cells))
    padded = whole.filter(pc.and_(pc.starts_with(whole, "0"), pc.not_equal(whole, "0")))
    return padded[0].as_py() if len(padded) else None


def shape_of(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in map(tidy, cells) if cell.casefold() not in MISSING]


def rough_numbers(cells: Sequence[str]) -> np.ndarray:
    """Parse cells well enough to tell what a column holds, before its decimal mark is known. Text becomes NaN."""
    return np.array([number_in(cell, "." if "." in cell else ",") for cell in filled(cells)])


def holds_times(cells: Sequence[str]) -> bool:
    """Return whether cells are dates, or Unix times from 1980 to 2050 in seconds, ms, µs or ns."""
    texts = filled(cells)[:200]
    numbers = rough_numbers(texts)
    dates = sum(_DATE.fullmatch(text) is not None for text in texts)
    moments = [((numbers > 3.2e8 * unit) & (numbers < 2.5e9 * unit)).sum() for unit in (1, 1e3, 1e6, 1e9)]
    return max(dates, *moments) > 0.9 * (len(texts) - (numbers == 0).sum()) > 0


def coded(column: pa.Array) -> Ids:
    labels, codes = encoded(column)
    return Ids(tidied(labels).to_pylist(), codes)


def tidy(cell: str) -> str:
    cell = cell.strip(INVISIBLE)
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_LOOK_ALIKES)


def tidied(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim(cells, INVISIBLE)
    others = pc.invert(pc.string_is_ascii(cells)).fill_null(False)
    if not others.true_count:
        return cells
    return pc.replace_with_mask(cells, others, text_array(map(tidy, cells.filter(others).to_pylist())))


def in_order(labels: set[str]) -> list[str]:
    """Sort labels in an order that does not depend on the rows', in which 2 comes before 10."""
    return sorted(sorted(labels), key=len)


def recode(ids: Ids, labels: Sequence[str]) -> np.ndarray:
    """Return each row's position in `labels`, or −1."""
    positions = {label: position for position, label in enumerate(labels)}
    return np.array([positions.get(label, -1) for label in ids.labels], np.int64)[ids.codes]


def to_ids(source: Source, role: str, column: pa.Array, lines: np.ndarray) -> Ids:
    labels, codes = encoded(column)
    labels = tidied(labels)
    if pc.all(pc.match_substring_regex(labels, f"^({FLOAT_ID.pattern})$")).as_py():
        labels = as_text(labels.cast(pa.float64()).cast(pa.int64(), safe=False))
    for pattern, problem in _NO_IDS.items():
        if (is_bad := mask(pc.match_substring_regex(labels, pattern))).any():
            row = is_bad[codes].argmax()
            label = labels[codes[row]].as_py()
            can_drop = source.kind == "log" and role == "item" and not label
            advice = " To leave out such rows, set env.missing=drop." if can_drop else ""
            raise source.error(int(lines[row]), f"the {role} {problem.format(show(label))}{advice}")
    labels, places = encoded(labels)
    keys = pa.table({"length": pc.utf8_length(labels), "label": labels})  # as `in_order` sorts
    order = pc.sort_indices(keys, [("length", "ascending"), ("label", "ascending")]).to_numpy()
    return Ids(labels.take(order).to_pylist(), order.argsort()[places][codes])


def holds_numbers(column: pa.Array) -> bool:
    """Return whether a column that nobody named is meant to be numbers, and is not an extra such as a title."""
    if is_numeric(column):
        return column.null_count < len(column)
    cells = filled(as_text(column[:1000]).to_pylist())
    return 2 * sum(map(is_number, cells)) >= len(cells) and (bool(cells) or any(coded(column).labels))


def decimal_mark(source: Source, columns: list[pa.Array], lines: np.ndarray) -> str:
    if source.options.decimal:
        return {"point": ".", "comma": ","}[source.options.decimal]
    texts = [column for column in columns if column.type == TEXT]
    commas = pa.chunked_array([column.filter(pc.match_substring(column, ",")) for column in texts], TEXT)
    if not len(commas):
        return "."
    if not pc.all(pc.match_substring_regex(commas, rf"^\s*{_GROUPED['.'].pattern}\s*$")).as_py():
        return ","
    if pc.any(pc.match_substring_regex(commas, r"\.|,.*,")).as_py():
        return "."
    row = max(pc.index(column, commas[0]).as_py() for column in texts)
    problem = f"the comma in {commas[0].as_py().strip()} could mark decimals or thousands."
    raise source.error(int(lines[row]), f"{problem} Set {source.key('decimal')} to comma or point.")


def number_in(cell: str, mark: str) -> float:
    """Parse a cell that has this decimal mark. Return NaN if it is no such number."""
    cell, other = _SPACED.sub("", tidy(cell)).replace("−", "-"), "," if mark == "." else "."
    if not is_number(cell) or (other in cell and not _GROUPED[mark].fullmatch(cell)):
        return math.nan
    try:
        return float(cell.replace(other, "").replace(mark, "."))
    except ValueError:
        return math.nan


def to_floats(column: pa.Array) -> np.ndarray:
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _plain_numbers(column: pa.Array, mark: str) -> np.ndarray:
    """Parse with Arrow, and with NaN for a blank. Raise ValueError if any cell needs `number_in`."""
    if not (is_numeric(column) or pa.types.is_boolean(column.type)):
        column = pc.ascii_trim_whitespace(as_text(column))
        if mark == ",":
            column = pc.replace_substring(pc.replace_substring(column, ".", "?"), ",", ".")
        if pc.any(is_blank := pc.equal(column, "")).as_py():
            column = pc.if_else(is_blank, None, column)
    return to_floats(column)


def to_numbers(
    source: Source, name: str, column: pa.Array, mark: str, lines: np.ndarray, gaps: bool = False, without: str = ""
) -> np.ndarray:
    """Parse a column of numbers. With `gaps`, a missing value is NaN. `without` is the advice for a bad column."""
    try:
        values = _plain_numbers(column, mark)
        missing = np.isnan(values)
    except ValueError:
        labels, codes = coded(column)
        values = np.array([number_in(label, mark) for label in labels])[codes]
        missing = np.array([label.casefold() in MISSING for label in labels], bool)[codes]
    bad = np.flatnonzero(~(np.abs(values) <= 1e30) & ~(missing & gaps))
    if len(bad):
        cell = cell_text(column[int(bad[0])].as_py()).strip()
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
    labels = in_order(set(raw.labels) - {""})
    if not 0 < len(labels) <= _MOST_CATEGORIES:
        advice = "Each becomes a feature, so merge the rare ones, or leave the column out of env.categories."
        raise source.error(
            None, f"{name} has {len(labels):,} categories, and may have 1 to {_MOST_CATEGORIES:,}. {advice}"
        )
    return Ids(labels, recode(raw, labels))


def read_signs(column: pa.Array) -> np.ndarray:
    try:
        return np.sign(np.nan_to_num(_plain_numbers(column, "."), nan=1.0))
    except ValueError:
        labels, codes = coded(column)
        return signs_of(labels)[codes]


def _numbers(source: Source, name: str, column: pa.Array, lines: np.ndarray) -> np.ndarray:
    mark = decimal_mark(source, [column], lines)
    return to_numbers(source, name, column, mark, lines, gaps=True, without="set env.min_rating=null")


def as_digits(column: pa.Array) -> pa.Array:
    """Rewrite yes and no as 1 and 0, and the accounting forms (5) and 5- as −5."""
    if is_numeric(column):
        return column
    labels, codes = encoded(column)
    labels = pc.replace_substring_regex(labels, r"^\s*(?:\((\d[\d.,]*)\)|(\d[\d.,]*)-)\s*$", r"-\1\2")
    places = pc.index_in(pc.utf8_lower(pc.utf8_trim_whitespace(labels)), text_array(ANSWERS))
    return pc.coalesce(text_array(ANSWERS.values()).take(places), labels).take(codes)


def read_rating(source: Source, name: str, column: pa.Array, lines: np.ndarray) -> tuple[str, np.ndarray]:
    """Return a rating's role and values. Thumbs up and down are an outcome, and an unused rating is not read."""
    distinct = encoded(column)[0]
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
