"""From cells of text to ids and numbers."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .layout import MISSING, is_number
from .source import Source, show

_ROUNDED_ID = re.compile(r"\d([.,]\d+)?[eE]\+\d\d")  # what a spreadsheet makes of a long number
_INVISIBLE = " \t\n\xa0\u200b\u202f\ufeff"
_GROUPED = {  # with thousands marks, by decimal mark
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED = re.compile(r"(?<=\d)[\s'’](?=\d{3}(\D|$))")


class Ids(NamedTuple):
    """A column of ids: row i holds labels[codes[i]]."""

    labels: list[str]
    codes: np.ndarray


def tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip(_INVISIBLE))


def in_order(labels: set[str]) -> list[str]:
    """One order whatever the rows' was, in which 2 comes before 10."""
    return sorted(sorted(labels), key=len)


def recode(ids: Ids, labels: Sequence[str]) -> np.ndarray:
    """Each row's position in `labels`, or −1."""
    positions = {label: position for position, label in enumerate(labels)}
    return np.array([positions.get(label, -1) for label in ids.labels], np.int64)[ids.codes]


def to_ids(source: Source, role: str, raw: Ids, lines: np.ndarray) -> Ids:
    tidied = Ids([tidy(label) for label in raw.labels], raw.codes)
    for code, label in enumerate(tidied.labels):
        if not label:
            problem = f"the {role} is empty. Fill it in, or remove the row."
        elif "\n" in label:
            problem = f"the {role} {show(label)} runs over several lines. Close or remove its quote."
        elif "+" in label and _ROUNDED_ID.fullmatch(label):
            problem = f"the {role} {label} is a long id that was rounded. Export the column again as text."
        else:
            continue
        raise source.error(int(lines[np.argmax(raw.codes == code)]), problem)
    labels = in_order(set(tidied.labels))
    return Ids(labels, recode(tidied, labels))


def holds_numbers(cells: list[str]) -> bool:
    """Whether a column that nobody named is meant to be numbers, and is not an extra such as a title."""
    filled = [cell for cell in map(tidy, cells[:1000]) if cell.casefold() not in MISSING]
    return 2 * sum(map(is_number, filled)) >= len(filled) and any(cell.strip() for cell in cells)


def decimal_mark(source: Source, columns: list[list[str]], lines: np.ndarray) -> str:
    if source.options.decimal:
        return {"point": ".", "comma": ","}.get(source.options.decimal, source.options.decimal)
    commas = [(row, cell.strip()) for cells in columns for row, cell in enumerate(cells) if "," in cell]
    if not commas:
        return "."
    if not all(_GROUPED["."].fullmatch(cell) for _, cell in commas):
        return ","
    if any("." in cell or cell.count(",") > 1 for _, cell in commas):
        return "."
    row, cell = commas[0]
    problem = f"the comma in {cell} could mark decimals or thousands. Set {source.key('decimal')} to comma or point."
    raise source.error(int(lines[row]), problem)


def _number(cell: str, mark: str) -> float:
    cell, other = _SPACED.sub("", tidy(cell)).replace("−", "-"), "," if mark == "." else "."
    if not is_number(cell) or (other in cell and not _GROUPED[mark].fullmatch(cell)):
        return math.nan
    try:
        return float(cell.replace(other, "").replace(mark, "."))
    except ValueError:
        return math.nan


def to_numbers(source: Source, name: str, cells: list[str], mark: str, lines: np.ndarray) -> np.ndarray:
    try:
        if mark != "." or any("_" in cell for cell in cells):  # float() would read 1_0 as ten
            raise ValueError
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        values = np.array([_number(cell, mark) for cell in cells])
    bad = np.flatnonzero(~(np.abs(values) <= 1e30))
    if len(bad):
        cell = cells[bad[0]].strip()
        mixed = mark == "," and "." in cell
        cure = "Other numbers here have a decimal comma: use one mark throughout." if mixed else "Mend it, "
        cure += "" if mixed else f"or leave the column out with {source.key('columns')}."
        raise source.error(int(lines[bad[0]]), f"{show(cell)} in {name} is not a finite number below 1e30. {cure}")
    return values + 0.0  # −0 and 0 must give the same result
