"""What the columns beside the ids say: yes or no, a rating, or a tie's sign."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..source import Source, show
from .cells import Ids, coded, decimal_mark, in_order, recode, rough_numbers, tidy, to_numbers

ANSWERS = dict.fromkeys("true t yes y click clicked like liked positive pos".split(), 1.0)
ANSWERS |= dict.fromkeys("false f no n noclick dislike disliked negative neg".split(), 0.0)
_MOST_CATEGORIES = 1000
_OWED = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-")  # negative numbers, as accounts write them
_HOSTILE = {"distrust", "foe", "enemy", "negative", "neg", "dislike", "block", "blocked", "oppose"}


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
