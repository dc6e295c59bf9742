"""A log's columns. There may be millions of rows, so each batch of them becomes numbers before the next is read."""

from array import array
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..source import Source, cell_text, show
from ..tables.cells import (
    MISSING,
    Ids,
    as_digits,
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
from ..tables.lists import MARKS, splitter_at

_STEP = 60_000  # codes that are renumbered at once
_SAMPLE = 2000  # cells that show what a column holds
BOOLEAN_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
MOST_LEVELS = 1000

_AROUND = "[]{} \t"

ROUNDING = 0.02  # by which probabilities may miss a sum of 1, or the propensity
_AROUND_NUMBERS, _BETWEEN = "[](){} \t\n", r"\s*[|,;\s]\s*"
_NUMBER = r"^(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
OR_IGNORE = "If the column means something else, list it in env.ignore."
_VALUES = 2**20  # that are sorted at once


# Cells of the context that list several tags, such as jazz|rock|ska.


def tags_in(cell: str, separator: str) -> list[str]:
    """Return a cell's tags. A list that is damaged raises ValueError."""
    cell = tidy(cell)
    return [] if cell.casefold() in MISSING else [tidy(tag) for tag in splitter_at(separator)(cell)]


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


# The lists of candidates in a log. There are millions, so Arrow splits them where it can.


def mark_in(source: Source, cells: list[str], shown: list[str]) -> str:
    """Find the separator of the lists. Ids may hold spaces or commas, but each list holds the item that was shown."""
    if source.options.lists in MARKS:
        return MARKS[source.options.lists]

    def fit(mark: str) -> tuple[int, int]:
        rows = []
        for cell, item in zip(cells, shown, strict=True):
            with suppress(ValueError):
                rows.append((item, [tidy(value) for value in splitter_at(mark)(tidy(cell))]))
        return sum(item in values for item, values in rows), sum(len(values) > 1 for _, values in rows)

    return max(MARKS.values(), key=fit)


def _plainly(column: pa.Array, mark: str) -> pa.Array | None:
    """Split the lists with Arrow, or return None if a quote could hide a separator or a value is not bare."""
    inner = pc.utf8_trim(column, _AROUND)
    lists = pc.split_pattern(inner, mark)
    values = pc.utf8_trim_whitespace(lists.flatten())
    distinct = values.unique()
    bracketed = pc.match_substring_regex(column, r"^\s*[\[{].*[\]}]\s*$")
    trimmed = pc.not_equal(inner, pc.utf8_trim_whitespace(column))
    quoted = pc.match_substring_regex(distinct, r"""^('[^'\\]+'|"[^"\\]+")$""")
    odd = pc.match_substring_regex(distinct, r"""^$|^\.\.\.$|['"\\()\[\]{}]""")
    if pc.any(pc.and_not(odd, quoted)).as_py() or pc.any(pc.and_not(trimmed, bracketed)).as_py():
        return None
    return pa.ListArray.from_arrays(lists.offsets, pc.utf8_trim(values, "'\""))


def split_lists(source: Source, column: pa.Array, mark: str, lines: np.ndarray) -> tuple[np.ndarray, pa.Array]:
    """Return how many values each cell has, and all the values."""
    if (lists := _plainly(column, mark)) is None:
        split, found = splitter_at(mark), []
        for line, cell in zip(lines.tolist(), map(tidy, column.to_pylist()), strict=True):
            try:
                found.append([] if cell.casefold() in MISSING else split(cell))
            except ValueError:
                raise source.error(line, f"{show(cell)} is not a whole list of candidates. Mend it.") from None
            if not found[-1]:
                raise source.error(line, "the row has no candidates. List the items that could have been shown.")
        lists = pa.array(found, pa.list_(pa.large_string()))
    return lists.value_lengths().to_numpy(), lists.flatten()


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
        inner = pc.utf8_trim(cells, _AROUND_NUMBERS)
        is_blank = pc.is_in(pc.utf8_lower(inner), pa.array([*MISSING], inner.type))
        lists = pc.split_pattern_regex(pc.if_else(is_blank, None, inner), _BETWEEN)
        counts, texts = lists.value_lengths().fill_null(0).to_numpy(), lists.flatten()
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
