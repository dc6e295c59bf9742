"""A log's columns. There may be millions of rows, so each batch of them becomes numbers before the next is read."""

from array import array
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..frames import TEXT, text_array
from ..source import Source, show
from ..tables.cells import (
    MISSING,
    Ids,
    as_digits,
    as_text,
    coded,
    decimal_mark,
    encoded,
    in_order,
    is_number,
    is_numeric,
    recode,
    tidy,
    to_ids,
    to_numbers,
    zero_padded,
)
from ..tables.lists import MARKS, is_list, split_cell

_STEP = 60_000  # codes that are renumbered at once
_SAMPLE = 2000  # cells that show what a column holds
BOOLEAN_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
MOST_LEVELS = 1000

ROUNDING = 0.02  # by which probabilities may miss a sum of 1, or the propensity
_AROUND_NUMBERS, _BETWEEN = "[](){} \t\n", r"\s*[|,;\s]\s*"
_NUMBER = r"^(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
OR_IGNORE = "If the column means something else, list it in env.ignore."
_VALUES = 2**20  # that are sorted at once


# Cells of the context that list several tags, such as jazz|rock|ska.


def tags_in(cell: str, separator: str) -> list[str]:
    """Return a cell's tags. A list that is damaged raises ValueError."""
    return [tidy(tag) for tag in split_cell(tidy(cell), separator)]


def tag_separator(cells: Iterable[str]) -> str | None:
    """Return the mark between the tags, if these cells are lists of tags.

    Names such as "Oslo, Norway" hold commas and semicolons too. So those separate tags only if the tags are
    recombined, which leaves fewer distinct tags than distinct cells.
    """
    filled = {cell for cell in map(tidy, cells) if cell.casefold() not in MISSING}
    if filled and all(cell[0] + cell[-1] == "[]" for cell in filled):
        return ","
    if any("|" in cell for cell in filled):
        return "|"
    for mark in ";,":
        tags = {part.strip(" {}") for cell in filled for part in cell.split(mark)}
        if len(tags) < len(filled) and any(mark in cell for cell in filled):
            return mark
    return None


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
    store.frombytes(np.ascontiguousarray(values, store.typecode).view(np.uint8))


def renumber(codes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Set codes = places[codes], in place."""
    for start in range(0, len(codes), _STEP):
        codes[start : start + _STEP] = places[codes[start : start + _STEP]]
    return codes


class IdColumn:
    """Keeps each batch's distinct values, with the lines of their first rows, and every row's place among them all."""

    def __init__(self) -> None:
        self.codes, self.first_lines = array("i"), array("I")
        self.labels = [text_array([])]

    def add(self, cells: pa.Array, lines: np.ndarray) -> None:
        labels, codes = encoded(cells)
        append(self.codes, codes + len(self.first_lines))
        append(
            self.first_lines, lines[np.maximum.accumulate(codes).searchsorted(np.arange(len(labels), dtype=np.int32))]
        )
        self.labels.append(labels)

    def ids(self, source: Source, role: str) -> Ids:
        labels, places = to_ids(source, role, pa.concat_arrays(self.labels), np.asarray(self.first_lines))
        return Ids(labels, renumber(np.asarray(self.codes), places))


def _has_mark(cells: pa.Array) -> bool:
    if is_numeric(cells):
        return pa.types.is_floating(cells.type)
    return any(pc.any(pc.match_substring(as_text(cells), mark)).as_py() for mark in ".,")


class NumberColumn:
    """Reads a column of numbers. With `gaps`, a missing cell is NaN. `without` is the advice for a bad column."""

    def __init__(self, source: Source, name: str, answers: bool, gaps: bool, without: str = "remove the row") -> None:
        self.source, self.name, self.answers, self.gaps, self.without = source, name, answers, gaps, without
        self.numbers = array("d")
        self.mark = ""  # of decimals, once a batch has shown it

    def add(self, cells: pa.Array, lines: np.ndarray) -> None:
        cells = as_digits(cells) if self.answers else cells
        if not self.mark and _has_mark(cells):
            self.mark = decimal_mark(self.source, [cells], lines)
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
        self.cells: set[str] = set()  # the distinct ones so far, if they are categories or lists of tags
        self.tags: set[str] = set()

    def _decide(self, cells: pa.Array) -> None:
        labels, codes = coded(cells)
        is_filled = np.array([label.casefold() not in MISSING for label in labels])
        words = [labels[code].casefold() for code in codes[is_filled[codes]][:_SAMPLE]]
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
        column.add(pa.array(earlier, from_pandas=True), np.zeros(len(earlier)))
        return column

    def _count_levels(self, column: IdColumn) -> int:
        """Return the number of categories or tags so far, with those of the last batch."""
        last = column.labels[-1].to_pylist()
        for place, cell in enumerate(last, -len(last)):
            try:
                self.tags.update(tags_in(cell, self.separator) if self.separator and cell not in self.cells else ())
            except ValueError:
                problem = f"{show(cell)} in {show(self.name)} is not a whole list of tags."
                advice = "Correct it, or to read each cell as one category, list the column in env.categories."
                raise self.source.error(column.first_lines[place], f"{problem} {advice}") from None
        self.cells.update(last)
        return len(self.tags if self.separator else self.cells)

    def add(self, cells: pa.Array, lines: np.ndarray) -> None:
        if self.column is None:
            self._decide(cells)
        if self.column is None:
            self.blank_rows += len(cells)
            return
        if isinstance(self.column, NumberColumn) and self.may_be_codes and (code := zero_padded(cells)):
            self.column, self.is_boolean = self._as_codes(self.column, code), False
        self.column.add(cells, lines)
        if isinstance(self.column, IdColumn) and self._count_levels(self.column) > MOST_LEVELS:
            problem = f"{show(self.name)} has over {MOST_LEVELS:,} categories, and each would be a feature."
            raise self.source.error(None, f"{problem} Merge the rare ones, or {self.advice}.")

    def trait(self) -> Trait:
        if isinstance(self.column, IdColumn):
            labels, places = coded(pa.concat_arrays(self.column.labels))
            raw = Ids([level_of(label) for label in labels], renumber(np.asarray(self.column.codes), places))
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


def mark_in(source: Source, cells: list[str], shown: list[str]) -> str:
    """Find the separator of the lists. Ids may hold spaces or commas, but each list holds the item that was shown."""
    if source.options.lists in MARKS:
        return MARKS[source.options.lists]

    def fit(mark: str) -> tuple[int, int]:
        rows = []
        for cell, item in zip(cells, shown, strict=True):
            with suppress(ValueError):
                rows.append((item, tags_in(cell, mark)))
        return sum(item in values for item, values in rows), sum(len(values) > 1 for _, values in rows)

    return max(MARKS.values(), key=fit)


# The logging policy's probabilities of all candidates, which a log may list in each row.


class Lists(NamedTuple):
    counts: np.ndarray  # for each row; 0 if it lists none
    values: np.ndarray  # of all rows in turn


def probabilities_cell(probs: Iterable[float]) -> str:
    return "|".join(f"{each:.6g}" for each in probs)


def _padded(counts: np.ndarray, values: np.ndarray, width: int, filler: float) -> np.ndarray:
    """Return a matrix whose rows have these counts of the values, and then the filler."""
    matrix = np.full((len(counts), width), filler, values.dtype)
    matrix[np.arange(width) < counts[:, None]] = values
    return matrix


class ProbabilityColumn:
    """Reads a column of lists of probabilities, as in 0.2|0.8 or [0.2, 0.8]. A cell may be blank."""

    def __init__(self, source: Source) -> None:
        self.source, self.counts, self.values = source, array("i"), array("f")

    def add(self, cells: pa.Array, lines: np.ndarray) -> None:
        lists = cells
        if not (is_list(cells) and is_numeric(cells.flatten())):
            inner = pc.utf8_trim(as_text(cells), _AROUND_NUMBERS)
            is_blank = pc.is_in(pc.utf8_lower(inner), text_array(MISSING))
            lists = pc.split_pattern_regex(pc.if_else(is_blank, None, inner), _BETWEEN)
        counts, texts = lists.value_lengths().fill_null(0).to_numpy(), lists.flatten().cast(TEXT).fill_null("")
        values = pc.if_else(pc.match_substring_regex(texts, _NUMBER), texts, "nan").cast(pa.float64()).to_numpy()
        if (bad := ~((values >= 0) & (values <= 1))).any():
            row = int(counts.cumsum().searchsorted(bad.argmax(), "right"))
            problem = f"{show(cells[row].as_py())} is not a list of probabilities, such as 0.2|0.8."
            raise self.source.error(int(lines[row]), f"{problem} Correct it. {OR_IGNORE}")
        append(self.counts, counts)
        append(self.values, values)

    def lists(self) -> Lists:
        return Lists(np.asarray(self.counts), np.asarray(self.values))


def probability_matrix(source: Source, lists: Lists, counts: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Return a row for each list, given the rows' `counts` of candidates. It ends in 0, or is NaN if there is none."""
    if (bad := (lists.counts > 0) & (lists.counts != counts)).any():
        row = bad.argmax()
        problem = f"the row has {lists.counts[row]:,} probabilities for {counts[row]:,} candidates."
        raise source.error(int(lines[row]), f"{problem} List one for each, in their order. {OR_IGNORE}")
    matrix = _padded(*lists, counts.max(), 0.0)
    matrix[lists.counts == 0] = np.nan
    if (bad := np.abs(matrix.sum(axis=1) - 1) > ROUNDING).any():
        problem = f"the probabilities add up to {matrix[bad.argmax()].sum():.3g}, and not to 1."
        raise source.error(int(lines[bad.argmax()]), f"{problem} Correct them, or give more digits. {OR_IGNORE}")
    return matrix


def sort_by_item(matrix: np.ndarray, counts: np.ndarray, candidates: np.ndarray) -> None:
    """Sort each row's probabilities in place by their candidates, as `arms_among` then sorts those."""
    step, first = max(1, _VALUES // matrix.shape[1]), 0
    for start in range(0, len(counts), step):
        rows = slice(start, start + step)
        last = first + counts[rows].sum()
        items = _padded(counts[rows], candidates[first:last], matrix.shape[1], np.iinfo(candidates.dtype).max)
        matrix[rows], first = np.take_along_axis(matrix[rows], items.argsort(axis=1), axis=1), last
