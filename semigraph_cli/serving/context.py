"""From a caller's raw values to the arms' contexts, by way of a log's encoder."""

import math
import warnings
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..compiled.jit import compile_for
from ..compiled.limits import LARGEST
from ..compiled.pinned import Pinned
from ..data.logs.columns import level_of
from ..data.logs.context import fitted_number
from ..data.logs.encoder import CELL, Field, cell_fields, encode, new_encoder, standardised, width_of
from ..data.source import encodable, show
from ..data.tables.cells import in_order, tidy
from .values import FARTHEST, Levels, Value, number_of, text_of

_VALUES, _VARIED = 100, 10  # that a scale needs: in all, and of those, other than the commonest
Sample = Counter[float]

_WINDOW = 100  # choices, of which half must be unusual
_FAR = 3.0  # spreads from the mean


# Learn the scale of a number that no log has shown to vary, from the values that come in service.


def lacks_scale(field: Field) -> bool:
    """Return whether a fitted number was constant, or always missing."""
    return field.levels is None and (field.extent is None or field.extent[0] == field.extent[1])


def add_to(sample: Sample, value: float) -> None:
    """Count a value. A sample starts when its column first varies, as when a feature is launched."""
    if len(sample) != 1 or value not in sample:
        sample[value] += 1


def is_enough(sample: Sample) -> bool:
    return sample.total() >= _VALUES and sample.total() - max(sample.values()) >= _VARIED


def values_of(sample: Sample) -> np.ndarray:
    return np.repeat(list(sample), list(sample.values()))


def with_scale(field: Field, values: np.ndarray) -> Field:
    """Return the field with the scale that a fit would give it. So small a sample sets no limits for later values."""
    fitted = fitted_number(field.name, values)
    # Decisions that are still open hold these values, and must stay within what the encoder takes.
    spread = max(fitted.spread, float(np.abs(values - fitted.mean).max()) / FARTHEST)
    return field._replace(mean=fitted.mean, spread=spread, extent=fitted.extent)


# Warn when a column's live values are not like those that the model knows (training-serving skew).


def _expected_range(field: Field) -> tuple[float, float]:
    """Return the range outside which a number is both beyond the fitted values and far from their mean."""
    low, high = field.extent or (field.mean, field.mean)
    return min(low, field.mean - _FAR * field.spread), max(high, field.mean + _FAR * field.spread)


class SkewMonitor:
    """Counts the unusual values of each column in this process, and warns once for a column."""

    def __init__(self, numbers: Mapping[int, Field], levels: Mapping[int, Levels]) -> None:
        """Watch these numbers and categories, which are given by their places among a visit's values."""
        self._numbers, self._levels = dict(numbers), dict(levels)
        self._ranges = [(place, *_expected_range(field)) for place, field in numbers.items()]
        self._count = 0
        self._unusual: dict[int, deque[int]] = defaultdict(lambda: deque(maxlen=_WINDOW // 2))  # the last such choices
        self._warned: set[int] = set()

    def observe(self, values: list[Any]) -> None:
        self._count += 1
        for place, low, high in self._ranges:
            value = values[place]
            if value is not None and not low <= value <= high:
                self._note(place, value)
        for place, levels in self._levels.items():
            value = values[place]
            if value and (levels.codes.keys().isdisjoint(value) if type(value) is list else value not in levels.codes):
                self._note(place, value)

    def _note(self, place: int, value: Any) -> None:
        unusual = self._unusual[place]
        unusual.append(self._count)
        if len(unusual) == unusual.maxlen and self._count - unusual[0] < _WINDOW and place not in self._warned:
            self._warned.add(place)
            warnings.warn(self._warning(place, value), stacklevel=4)

    def _warning(self, place: int, value: Any) -> str:
        if place in self._levels:
            levels = self._levels[place]
            return (
                f"{show(levels.name)} has mostly unseen values, such as {show(value)}, which count as missing. Its "
                f"levels are {show(list(levels.codes))}. Write the values in that way, or fit again on a log with them."
            )
        field = self._numbers[place]
        low, high = field.extent or _expected_range(field)
        return (
            f"{show(field.name)} has mostly values such as {value:g}, far outside the range from {low:g} to {high:g} "
            "that its scale was fitted to. Give them in the same unit, or fit again on a log with them."
        )


def _safe_size(field: Field) -> float:
    """Return the size below which a float of this field needs no further check."""
    is_plain = field.levels is None and not field.is_boolean
    return min(FARTHEST * field.spread - abs(field.mean), LARGEST) if is_plain else 0.0


def _declared(name: Any, kind: Any) -> Field:
    if not isinstance(name, str) or not name or name != encodable(tidy(name)):
        raise ValueError(f"context must name its columns with text, and no spaces around it, not {show(name)}")
    if kind is bool:
        return Field(name, mean=0.5, spread=0.5, is_boolean=True)
    if kind is float or kind is int:
        return Field(name)
    if isinstance(kind, Iterable) and not isinstance(kind, str | bytes):
        levels = {level_of(text_of(f"a category of {show(name)}", level)) for level in kind} - {""}
        if levels:
            return Field(name, in_order(levels))
    raise ValueError(f"{show(name)} must be float, bool or a list of categories, not {show(kind)}")


def declared_fields(what: str, kinds: Any) -> list[Field]:
    if kinds is not None and not isinstance(kinds, Mapping):
        raise ValueError(f"{what} must be a dict such as {{'age': float, 'city': ['Oslo', 'Lima']}}, not {show(kinds)}")
    return [_declared(name, kind) for name, kind in (kinds or {}).items()]


class Context:
    """The columns of a visit, and after them the user's traits.

    `samples` has the values so far of each number that has no scale yet. Its cell is 0 until it has one.
    """

    def __init__(self, fields: Sequence[Field], n_traits: int, samples: dict[str, Sample]) -> None:
        self.fields, self.n_traits, self.samples = list(fields), n_traits, samples
        self.width = width_of(fields)
        self.places = {field.name: place for place, field in enumerate(fields)}
        self.first_trait = len(fields) - n_traits
        if len(self.places) < len(fields):
            twice = next(field.name for place, field in enumerate(fields) if self.places[field.name] != place)
            raise ValueError(f"{show(twice)} is in both context and traits. Leave it out of one")
        of_visit = fields[: self.first_trait]
        self._required = {field.name for field in of_visit if field.absent is None}
        self._if_absent: list[Value] = [None if field.absent == "" else field.absent for field in of_visit]
        self._levels = {
            place: Levels(field.name, field.levels) for place, field in enumerate(fields) if field.levels is not None
        }
        self._tagged = [place for place, field in enumerate(fields) if field.separator is not None]
        self._codes: list[tuple[int, dict[Any, int]]] = [
            (place, levels.codes) for place, levels in self._levels.items() if place not in self._tagged
        ]
        self._limited = [place for place, field in enumerate(fields) if field.limits is not None]
        self._use_scales()

    def _use_scales(self) -> None:
        fields = [field._replace(spread=math.inf) if field.name in self.samples else field for field in self.fields]
        self._safe = [_safe_size(field) for field in fields]
        self._encoder = Pinned(new_encoder(cell_fields(fields)))
        numbers = {place: field for place, field in enumerate(fields) if field.levels is None and not field.is_boolean}
        self.monitor = SkewMonitor(numbers, self._levels)

    def _value(self, place: int, given: Any) -> Value:
        field = self.fields[place]
        value: Value
        if field.levels is None:
            value = number_of(field, given, has_scale=field.name not in self.samples)
        elif field.separator is None:
            value = self._levels[place].level(given)
        else:
            value = self._levels[place].tags(given, field.separator)
        return self._if_absent[place] if value is None and place < self.first_trait else value

    def _fill(self, what: str, given: Any, first: int, values: list[Value]) -> Mapping[Any, Any]:
        """Put what is given in its place among the values, which begin with the field `first`."""
        if type(given) is not dict:
            if given is not None and not isinstance(given, Mapping | pd.Series):
                raise ValueError(f"{what} must be a dict of values by name, not {show(given)}")
            given = {} if given is None else dict(given)
        places, safe = self.places, self._safe
        for name, value in given.items():
            if (place := places.get(name, -1)) < first:
                known = [field.name for field in self.fields[first:]]
                raise ValueError(f"{what} has {show(name)}, which is not among {show(known)}. Leave it out")
            if type(value) is not float or not abs(value) < safe[place]:
                value = self._value(place, value)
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
        values = self._if_absent + traits
        given = self._fill("context", given, 0, values)
        may_lack = len(given) < len(values)  # `_fill` has refused any name that is no field's
        if may_lack and (lacking := self._required.difference(given)):
            raise ValueError(f"context lacks {show(min(lacking))}. Give its value, or None if it is missing")
        return values

    def measure(self, values: list[Value]) -> dict[int, np.ndarray]:
        """Add a visit's values to the samples. Return the sample's cells for each cell that now gets its scale."""
        scaled = {}
        for name, sample in list(self.samples.items()):
            place = self.places[name]
            value = values[place]
            if not isinstance(value, float):
                continue
            add_to(sample, value)
            if is_enough(sample):
                numbers = values_of(self.samples.pop(name))
                field = self.fields[place] = with_scale(self.fields[place], numbers)
                cell = len(cell_fields(self.fields[:place]))
                scaled[cell] = standardised(numbers, field.mean, field.spread).astype(CELL)
        if scaled:
            self._use_scales()
        return scaled

    def _numbers(self, values: list[Value]) -> np.ndarray:
        """Return a number for each cell. A category or a tag that the fit never saw is missing."""
        numbers: list[Any] = values.copy()
        for place, codes in self._codes:
            numbers[place] = codes.get(values[place])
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

    def compile_kernels(self) -> None:
        compile_for(encode, self._encoder, np.zeros(1), np.zeros((1, 1)), np.arange(1), np.zeros((1, 1)))
