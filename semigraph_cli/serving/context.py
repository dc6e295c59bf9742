"""From a caller's raw values to the arms' contexts, by way of a log's encoder."""

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from ..compiled.limits import LARGEST
from ..compiled.pinned import Pinned
from ..data.logs.columns import BOOLEAN_WORDS, level_of
from ..data.logs.encoder import CELL, Field, cell_fields, encode, new_encoder, standardised, width_of
from ..data.logs.tags import tags_in
from ..data.source import cell_text, show
from ..data.tables.cells import MISSING, in_order, tidy

Value = float | str | list[str] | None  # a number, a category's level, tags, or missing
_FARTHEST = 1e12  # from a number's mean, in units of its spread
_PLAIN, _FLOATS = (float, int, bool), (float, np.floating)
_IDS, _NUMBERS = (Real, np.bool_, Decimal, UUID), (str, Real, np.bool_, Decimal)


def is_missing(value: Any) -> bool:
    return value is None or value is pd.NA or (isinstance(value, _FLOATS) and math.isnan(value))


def text_of(what: str, name: Any) -> str:
    """Return an id as a log's reader would have it, so that 7, 7.0 and "7" are one id."""
    text = ""
    if isinstance(name, str):
        text = tidy(str(name))
    elif isinstance(name, _IDS) and not is_missing(name):
        text = cell_text(name.item() if isinstance(name, np.generic) else name)
    if not text or "\n" in text:
        raise ValueError(f"{what} must be a line of text or a number, not {show(name)}")
    return text


def _as_float(value: Any) -> float:
    """Convert a value to a float, which is NaN if it is missing, and infinite if it is not a number."""
    if is_missing(value):
        return math.nan
    if isinstance(value, str):
        word = tidy(value).casefold()
        value = "nan" if word in MISSING else BOOLEAN_WORDS.get(word, word)
    try:
        return float(value) if isinstance(value, _NUMBERS) else math.inf
    except (ValueError, OverflowError):
        return math.inf


def _number(field: Field, value: Any) -> float | None:
    number = float(value) if type(value) in _PLAIN and abs(value) <= LARGEST else _as_float(value)
    if abs(number - field.mean) <= _FARTHEST * field.spread and (not field.is_boolean or number in (0, 1)):
        return number
    if math.isnan(number):
        return None
    wanted = "true or false" if field.is_boolean else "a finite number of the usual size"
    raise ValueError(f"{show(field.name)} must be {wanted}, or None if it is missing, not {show(value)}")


def _usual_size(field: Field) -> float:
    """Return the size below which a float of this field needs no further check."""
    is_plain = field.levels is None and not field.is_boolean
    return _FARTHEST * field.spread - abs(field.mean) if is_plain else 0.0


def _level(field: Field, value: Any) -> str | None:
    if isinstance(value, str):
        return level_of(value) or None
    if is_missing(value):
        return None
    text = text_of(show(field.name), value)
    if isinstance(value, bool | np.bool_):  # files spell these in several ways
        return next((level for level in field.levels or () if level.casefold() == text.casefold()), text)
    return text


def _tags(field: Field, value: Any) -> list[str] | None:
    """Return the tags of a list, or of a cell that is written as the log's were."""
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return sorted({text_of(f"a tag of {show(field.name)}", tag) for tag in value})
    try:
        text = _level(field, value)
        return None if text is None else tags_in(text, field.separator or "|")
    except ValueError:
        raise ValueError(f"{show(field.name)} must be a list of tags, or None, not {show(value)}") from None


def _value(field: Field, value: Any) -> Value:
    if field.levels is None:
        return _number(field, value)
    return _level(field, value) if field.separator is None else _tags(field, value)


def _declared(name: Any, kind: Any) -> Field:
    if not isinstance(name, str) or not name or name != tidy(name):
        raise ValueError(f"context must name its columns with text, and no spaces around it, not {show(name)}")
    if kind is bool:
        return Field(name, mean=0.5, spread=0.5, is_boolean=True)
    if kind is float or kind is int:
        return Field(name)
    if isinstance(kind, Iterable) and not isinstance(kind, str | bytes):
        levels = {level_of(text_of(f"a category of {show(name)}", level)) for level in kind}
        if levels:
            return Field(name, in_order(levels))
    raise ValueError(f"{show(name)} must be float, bool or a list of categories, not {show(kind)}")


def declared_fields(what: str, kinds: Any) -> list[Field]:
    if kinds is not None and not isinstance(kinds, Mapping):
        raise ValueError(f"{what} must be a dict such as {{'age': float, 'city': ['Oslo', 'Lima']}}, not {show(kinds)}")
    return [_declared(name, kind) for name, kind in (kinds or {}).items()]


class Context:
    """The columns of a visit, and after them the user's traits.

    No log has standardised the numbers that are `unmeasured`. Each has the first value that it was given, or None.
    """

    def __init__(self, fields: Sequence[Field], n_traits: int, unmeasured: dict[str, float | None]) -> None:
        self.fields, self.n_traits, self.unmeasured = list(fields), n_traits, unmeasured
        self.width = width_of(fields)
        self.places = {field.name: place for place, field in enumerate(fields)}
        self.first_trait = len(fields) - n_traits
        self._visits = {field.name for field in fields[: self.first_trait]}
        self._levels: dict[int, dict[Any, int]] = {
            place: {level: code for code, level in enumerate(field.levels)}
            for place, field in enumerate(fields)
            if field.levels is not None and field.separator is None
        }
        self._limited = [place for place, field in enumerate(fields) if field.limits is not None]
        self._tagged = [place for place, field in enumerate(fields) if field.separator is not None]
        self._usual = [_usual_size(field) for field in fields]
        self._encoder = Pinned(new_encoder(cell_fields(fields)))
        if len(self.places) < len(fields):
            twice = next(field.name for place, field in enumerate(fields) if self.places[field.name] != place)
            raise ValueError(f"{show(twice)} is in both context and traits. Leave it out of one")

    def _fill(self, what: str, given: Any, first: int, values: list[Value]) -> Mapping[Any, Any]:
        """Put what is given in its place among the values, which begin with the field `first`."""
        if type(given) is not dict:
            if given is not None and not isinstance(given, Mapping | pd.Series):
                raise ValueError(f"{what} must be a dict of values by name, not {show(given)}")
            given = {} if given is None else dict(given)
        places, usual = self.places, self._usual
        for name, value in given.items():
            if (place := places.get(name, -1)) < first:
                known = [field.name for field in self.fields[first:]]
                raise ValueError(f"{what} has {show(name)}, which is not among {show(known)}. Leave it out")
            if type(value) is not float or not abs(value) < usual[place]:
                value = _value(self.fields[place], value)
            values[place - first] = value
        return given

    def traits(self, given: Any, known: list[Value] | None) -> list[Value]:
        """Return a user's traits. One that is not given stays as it was known, or is missing."""
        values = list(known or [None] * self.n_traits)
        if given is not None:
            self._fill("traits", given, self.first_trait, values)
        return values

    def values(self, given: Any, traits: list[Value]) -> list[Value]:
        """Return a visit's values, followed by the user's traits, which `given` may override for this visit alone."""
        values: list[Value] = [None] * self.first_trait
        values += traits
        given = self._fill("context", given, 0, values)
        may_lack = len(given) < len(values)  # `_fill` has refused any name that is no field's
        if may_lack and (lacking := self._visits.difference(given)):
            raise ValueError(f"context lacks {show(min(lacking))}. Give its value, or None if it is missing")
        return values

    def measure(self, values: list[Value]) -> None:
        """Set the scale of numbers that have none, from their first two values. Until then their cells are 0."""
        for name, first in list(self.unmeasured.items()):
            place = self.places[name]
            value = values[place]
            if not isinstance(value, float) or value == first:
                continue
            if first is None:
                self.unmeasured[name] = value
                self.fields[place] = Field(name, mean=value)
            else:
                del self.unmeasured[name]
                self.fields[place] = Field(name, mean=first, spread=max(1.0, abs(first), abs(value)))
            self._usual[place] = _usual_size(self.fields[place])
            self._encoder = Pinned(new_encoder(cell_fields(self.fields)))

    def _numbers(self, values: list[Value]) -> np.ndarray:
        """Return a number for each cell. A category or a tag that the fit never saw is missing."""
        numbers: list[Any] = values.copy()
        for place, levels in self._levels.items():
            numbers[place] = levels.get(values[place])
        for place in self._limited:
            if numbers[place] is not None:
                numbers[place] = self.fields[place].limited(numbers[place])
        for place in reversed(self._tagged):  # from the right, since each column widens to a cell for each tag
            tags = numbers[place] or ()
            numbers[place : place + 1] = [tag in tags for tag in self.fields[place].levels or ()]
        return np.array(numbers, float)

    def cells(self, values: list[Value]) -> np.ndarray:
        """Return a visit's cells, as a log would hold them."""
        encoder: Any = self._encoder.value
        return standardised(self._numbers(values), encoder.means, encoder.spreads).astype(CELL)

    def encoded(self, values: list[Value], features: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Return the contexts of these items."""
        contexts = np.empty((len(items), features.shape[1] * self.width))
        if not encode(self._encoder, self._numbers(values), features, items, contexts):
            raise ValueError(f"the items' features times the context are beyond ±{LARGEST:g}. Scale one of them down")
        return contexts
