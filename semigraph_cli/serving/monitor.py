"""Warn when a column's live values are not like those that the model knows (training-serving skew)."""

import warnings
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import Any

from ..data.logs.encoder import Field
from ..data.source import show
from .values import Levels

_WINDOW = 100  # choices, of which half must be unusual
_FAR = 3.0  # spreads from the mean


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
