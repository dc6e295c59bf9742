"""Columns that are read in batches. A log may have millions of rows, so a batch becomes numbers before the next."""

from array import array
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..source import Source, cell_text, show
from ..tables.cells import (
    MISSING,
    Ids,
    coded,
    decimal_mark,
    in_order,
    is_number,
    recode,
    tidy,
    to_ids,
    to_numbers,
    zero_padded,
)
from ..tables.values import as_digits
from .tags import tag_separator, tags_in

_STEP = 60_000  # codes that are renumbered at once
_SAMPLE = 2000  # cells that show what a column holds
BOOLEAN_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
MOST_LEVELS = 1000


class Trait(NamedTuple):
    """A column of the context as it was written. Its values are numbers, or places among the levels, or NaN."""

    name: str
    values: np.ndarray
    levels: list[str] | None = None
    is_boolean: bool = False
    separator: str | None = None  # if each level is a list of tags, the mark between them
    decimal: str = ""  # these two are as in `Field`
    absent: float | str | None = None


def append(store: Any, values: np.ndarray) -> None:
    """Append to an `array`, which grows in place, where joining batches would need room for them twice."""
    store.frombytes(values.astype(store.typecode).tobytes())


def renumber(codes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Set codes = places[codes], in place."""
    for start in range(0, len(codes), _STEP):
        codes[start : start + _STEP] = places[codes[start : start + _STEP]]
    return codes


class IdColumn:
    def __init__(self) -> None:
        self.codes, self.first_lines = array("i"), array("q")
        self.known: dict[str, int] = {}

    def add(self, cells: pa.Array, lines: np.ndarray) -> None:
        (labels, codes), known, before = coded(cells), self.known, len(self.known)
        ours = np.array([known.setdefault(label, len(known)) for label in labels])
        first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        append(self.first_lines, lines[first_rows[ours >= before]])
        append(self.codes, ours[codes])

    def ids(self, source: Source, role: str) -> Ids:
        raw = Ids(list(self.known), np.arange(len(self.known)))
        labels, places = to_ids(source, role, raw, np.asarray(self.first_lines))
        return Ids(labels, renumber(np.asarray(self.codes), places))


class NumberColumn:
    """Reads a column of numbers. With `gaps`, a missing cell is NaN. `without` is the advice for a bad column."""

    def __init__(self, source: Source, name: str, answers: bool, gaps: bool, without: str = "remove the row") -> None:
        self.source, self.name, self.answers, self.gaps, self.without = source, name, answers, gaps, without
        self.numbers = array("d")
        self.mark = ""  # of decimals, once a batch has shown it

    def add(self, cells: pa.Array, lines: np.ndarray) -> None:
        if not self.mark and pc.any(pc.match_substring_regex(cells, "[.,]")).as_py():
            self.mark = decimal_mark(self.source, [cells], lines)
        cells = as_digits(cells) if self.answers else cells
        append(
            self.numbers, to_numbers(self.source, self.name, cells, self.mark or ".", lines, self.gaps, self.without)
        )

    def values(self) -> np.ndarray:
        return np.asarray(self.numbers)


def level_of(cell: str) -> str:
    """Return a cell's level of a category. A code that pandas wrote as 3.0 is 3, and a float's NaN is blank."""
    cell = tidy(cell)
    if cell == "nan":
        return ""
    return cell[:-2] if cell.endswith(".0") and cell[:-2].lstrip("-").isdigit() else cell


def as_categories(name: str, raw: Ids) -> Trait:
    """Return a column of labels as a trait. An empty label is missing."""
    levels = in_order(set(raw.labels) - {""})
    places = recode(raw, levels)
    return Trait(name, np.where(places < 0, np.nan, places).astype(np.float32), levels)


class TraitColumn:
    """Reads a column of the context as numbers, booleans, categories or lists of tags.

    The first batch that has any values shows which. `is_category` is true if env.categories lists the column, and
    false if env.categories=[] says that all numbers are amounts.
    """

    def __init__(self, source: Source, name: str, is_category: bool | None, advice: str) -> None:
        self.source, self.name, self.advice, self.blank_rows, self.is_boolean = source, name, advice, 0, False
        self.column: IdColumn | NumberColumn | None = IdColumn() if is_category else None
        self.may_be_codes = is_category is None
        self.separator: str | None = None
        self.tags: set[str] = set()

    def _decide(self, cells: pa.Array) -> None:
        labels, codes = coded(cells)
        is_filled = np.array([tidy(label).casefold() not in MISSING for label in labels])
        words = [tidy(labels[code]).casefold() for code in codes[is_filled[codes]][:_SAMPLE]]
        if not words:
            return
        self.is_boolean = any(word in BOOLEAN_WORDS for word in words) and {*words} <= {
            *BOOLEAN_WORDS,
            *BOOLEAN_WORDS.values(),
        }
        is_categorical = self.may_be_codes and self.name in self.source.categorical
        if self.is_boolean or (2 * sum(map(is_number, words)) > len(words) and not is_categorical):
            without = "if the column is a category, list it in env.categories"
            self.column = NumberColumn(self.source, show(self.name), self.is_boolean, True, without)
        else:
            self.column, self.separator = IdColumn(), tag_separator(labels)

    def _as_codes(self, numbers: NumberColumn, example: str) -> IdColumn:
        """Turn the numbers that were read so far into categories, once a leading zero has shown them to be codes."""
        self.source.notes.append(f"{show(self.name)} is a category, since {show(example)} has a leading zero")
        self.advice += ". If its numbers are amounts, write them without leading zeros"
        column, earlier = IdColumn(), numbers.values()
        if len(earlier):
            texts = ["" if np.isnan(number) else cell_text(number) for number in earlier.tolist()]
            column.add(pa.array(texts, pa.large_string()), np.zeros(len(texts)))
        return column

    def _count_levels(self, column: IdColumn, before: int) -> int:
        """Return the number of categories or tags so far. The first `before` distinct cells were counted already."""
        if self.separator is None:
            return len(column.known)
        for cell, place in islice(column.known.items(), before, None):
            try:
                self.tags.update(tags_in(cell, self.separator))
            except ValueError:
                problem = f"{show(cell)} in {show(self.name)} is not a whole list of tags."
                advice = "Correct it, or to read each cell as one category, list the column in env.categories."
                raise self.source.error(column.first_lines[place], f"{problem} {advice}") from None
        return len(self.tags)

    def add(self, cells: pa.Array, lines: np.ndarray) -> None:
        if self.column is None:
            self._decide(cells)
        if self.column is None:
            self.blank_rows += len(cells)
            return
        if isinstance(self.column, NumberColumn) and self.may_be_codes and (code := zero_padded(cells)):
            self.column, self.is_boolean = self._as_codes(self.column, code), False
        before = len(self.column.known) if isinstance(self.column, IdColumn) else 0
        self.column.add(cells, lines)
        if isinstance(self.column, IdColumn) and self._count_levels(self.column, before) > MOST_LEVELS:
            problem = f"{show(self.name)} has over {MOST_LEVELS:,} categories, and each would be a feature."
            raise self.source.error(None, f"{problem} Merge the rare ones, or {self.advice}.")

    def trait(self) -> Trait:
        if isinstance(self.column, IdColumn):
            raw = Ids([level_of(label) for label in self.column.known], np.asarray(self.column.codes))
            trait = as_categories(self.name, raw)._replace(separator=self.separator)
        elif self.column is None:
            trait = Trait(self.name, np.zeros(0))
        else:
            values = self.column.values()
            is_boolean = self.is_boolean and bool(np.isin(values[~np.isnan(values)], (0, 1)).all())
            trait = Trait(self.name, values, is_boolean=is_boolean, decimal=self.column.mark)
        if self.blank_rows:
            trait = trait._replace(values=np.concatenate([np.full(self.blank_rows, np.nan), trait.values]))
        return trait
