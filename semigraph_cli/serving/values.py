"""Read a caller's values as a log's reader reads cells, so that a fit and a live choice encode them alike."""

import datetime
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from ..compiled.limits import LARGEST
from ..data.logs.columns import BOOLEAN_WORDS, level_of, tags_in
from ..data.logs.encoder import Field
from ..data.source import cell_text, encodable, show
from ..data.tables.cells import ANSWERS, MISSING, is_number, number_in, tidy

Value = float | str | list[str] | None  # a number, a category's level, tags, or missing
FARTHEST = 1e12  # from a number's mean, in units of its spread

_NUMBERS = (float, int, Real, np.bool_, Decimal)  # the first two are far quicker to tell than a Real
_TIMES = (datetime.date, datetime.time, datetime.timedelta, pd.Period)
_SCALARS = (str, *_NUMBERS, *_TIMES, bytes, UUID, Enum, pd.Interval, np.generic)
_DURATION = re.compile(r"(-?\d+ days?,? \+?)?\d+:\d\d:\d\d(\.\d+)?")


def is_missing(value: Any) -> bool:
    if isinstance(value, Decimal):
        return value.is_nan()
    return value is None or (isinstance(value, (*_SCALARS, type(pd.NA))) and pd.isna(value))


def _cell(value: Any) -> str:
    """Return the text that a value has as a cell of a table."""
    if isinstance(value, np.datetime64):
        value = value.item() if value.dtype == "M8[D]" else pd.Timestamp(value)
    elif isinstance(value, np.timedelta64):
        value = pd.Timedelta(value)
    elif isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    return encodable(tidy(value if isinstance(value, str) else cell_text(value)))


def text_of(what: str, name: Any) -> str:
    """Return an id as a log's reader would have it, so that 7, 7.0 and "7" are one id."""
    if type(name) is str:
        text = encodable(tidy(name))
    else:
        text = _cell(name) if isinstance(name, _SCALARS) and not is_missing(name) else ""
    if not text or "\n" in text:
        raise ValueError(f"{what} must be a line of text or a number, not {show(name)}")
    return text


def _number_in_text(field: Field, text: str) -> float:
    word = text.casefold()
    if word in MISSING:
        return math.nan
    if word in (ANSWERS if field.is_boolean else BOOLEAN_WORDS):
        return ANSWERS[word]
    with_point, with_comma = number_in(text, "."), number_in(text, ",")
    if "," in text and not field.decimal and not math.isnan(with_point + with_comma):
        raise ValueError(f"the comma in {show(text)} could mark decimals or thousands. Give {show(field.name)} a float")
    for number in (with_comma, with_point) if field.decimal == "," else (with_point, with_comma):
        if not math.isnan(number):
            return number
    try:
        return float(text)
    except ValueError:
        return math.inf


def _as_float(field: Field, value: Any) -> float:
    """Convert a value to a float, which is NaN if it is missing, and infinite if it is not a number."""
    if isinstance(value, _NUMBERS) and not isinstance(value, np.timedelta64):
        with suppress(OverflowError, ValueError):
            return float(value)
    if isinstance(value, str | bytes):
        return _number_in_text(field, _cell(value))
    return math.nan if is_missing(value) else math.inf


def number_of(field: Field, value: Any, has_scale: bool = True) -> float | None:
    """Return the value of a numeric column, or None if it is missing."""
    number = float(value) if type(value) in (int, bool) and abs(value) <= LARGEST else _as_float(field, value)
    if math.isnan(number):
        return None
    is_bounded = not has_scale or field.limits is not None or abs(number - field.mean) <= FARTHEST * field.spread
    if abs(number) <= LARGEST and (number in (0, 1) if field.is_boolean else is_bounded):
        return number
    wanted = "true or false" if field.is_boolean else "a finite number of the usual size"
    raise ValueError(f"{show(field.name)} must be {wanted}, or None if it is missing, not {show(value)}")


def _meaning(text: str) -> Any:
    """Return what is the same for all spellings of a number, a boolean, a date or a duration. Other text has None."""
    if text.casefold() in ("true", "false"):
        return Decimal(text.casefold() == "true")
    with suppress(ArithmeticError, ValueError):
        if is_number(text):
            return Decimal(text.replace(",", "." if math.isnan(number_in(text, ".")) else ""))
        return pd.Timedelta(text) if _DURATION.fullmatch(text) else datetime.datetime.fromisoformat(text)
    return None


class Levels:
    """The levels of a category, or the tags of a column.

    A value loses its spelling on the way from a file to a program: 02134 becomes 2134, and 1.50 becomes 1.5. So a value
    that is not written like any level is taken for the one level, if there is just one, that has its meaning.
    """

    def __init__(self, name: str, levels: Iterable[str]) -> None:
        self.name, self.codes = name, {level: code for code, level in enumerate(levels)}
        self._by_meaning: dict[Any, list[str]] = {}
        for level in self.codes:
            if (meaning := _meaning(level)) is not None:
                self._by_meaning.setdefault(meaning, []).append(level)

    def level(self, value: Any) -> str | None:
        """Return a value's level, or its text if it is unseen, or None if it is missing."""
        if type(value) is str and value in self.codes:
            return value
        if type(value) is not int and is_missing(value):
            return None
        text = level_of(cell := _cell(value))
        for spelling in (cell, text, level_of(str(value))):  # the last is that of a CSV file from pandas
            if spelling in self.codes:
                return spelling
        if not isinstance(value, _SCALARS):
            raise ValueError(f"{show(self.name)} must be text, a number or a date, not {show(value)}")
        alike = self._by_meaning.get(_meaning(text), []) if self._by_meaning else []
        return alike[0] if len(alike) == 1 else text or None

    def tags(self, value: Any, separator: str) -> list[str] | None:
        """Return the tags of a list, or of a cell that is written as the log's were."""
        if isinstance(value, list | tuple | set | frozenset | np.ndarray):
            tags = ["None" if "None" in self.codes and is_missing(tag) else tag for tag in value]  # as a log has it
        elif is_missing(value) or not (cell := _cell(value)):
            return None
        else:
            try:
                tags = tags_in(cell, separator) if isinstance(value, _SCALARS) else [value]
            except ValueError:
                raise ValueError(f"{show(self.name)} must be a list of tags, or None, not {show(value)}") from None
        return sorted({level for level in map(self.level, tags) if level is not None})
