"""The items that a recommender may show, and their features."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..compiled.limits import LARGEST
from ..data.features import scaled
from ..data.logs.encoder import Field
from ..data.source import show
from .values import Levels, number_of, text_of

_LARGEST_FEATURE = np.sqrt(LARGEST)  # it is still to be multiplied by the context


def _listed(what: str, items: Any) -> list[Any]:
    if isinstance(items, str | bytes) or not isinstance(items, Iterable) or not (items := list(items)):
        raise ValueError(f"{what} must be a list of one or more items, not {show(items)}")
    return items


def _plain(item: Any) -> Any:
    """Return an item in a form that JSON can hold, which is also what the caller gets back."""
    item = item.item() if isinstance(item, np.number | np.bool_ | np.str_) else item
    return item if isinstance(item, str | int | float) else text_of("an item", item)


def _numbers(what: str, values: Any) -> np.ndarray:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.array(np.nan)
    if not (np.abs(numbers) <= _LARGEST_FEATURE).all():
        raise ValueError(f"{what} must be finite numbers, not {show(values)}")
    return numbers


class Items:
    """A recommender's items. `values` are their features as given, whose first `fitted` rows set the scale.

    `feature_names` is empty if each item is a feature of its own.
    """

    def __init__(self, names: list[Any], values: np.ndarray, feature_names: list[str], scale: str, fitted: int) -> None:
        self.names, self.values, self.feature_names = names, values, feature_names
        self.scale, self.fitted = scale, fitted
        self.texts = [text_of("an item", name) for name in names]
        self.places = {text: place for place, text in enumerate(self.texts)}
        if len(self.places) < len(names):
            twice = next(text for place, text in enumerate(self.texts) if self.places[text] != place)
            raise ValueError(f"items has {show(twice)} twice. List each once")
        if values.ndim != 2 or len(values) != len(names) or not values.size:
            raise ValueError("items must each have the same number of features, and at least one")
        self.features = np.ascontiguousarray(scaled(values, scale, among=values[:fitted]))
        self.every = np.arange(len(names))

    @classmethod
    def declared(cls, items: Any) -> "Items":
        """Build the items from a list, a DataFrame of features with the items for its index, or a dict of rows."""
        if isinstance(items, Mapping):
            if not all(isinstance(row, Mapping) for row in items.values()):
                items = dict(zip(items, _numbers("the features of items", [*items.values()]), strict=True))
            items = pd.DataFrame.from_dict(dict(items), orient="index")
        given = _listed("items", items.index if isinstance(items, pd.DataFrame) else items)
        for item in given:
            text_of("an item", item)
        names = [_plain(item) for item in given]
        if not isinstance(items, pd.DataFrame):
            return cls(names, np.eye(len(names)), [], "max", len(names))
        values = _numbers("the features of items", items.to_numpy().tolist())
        return cls(names, values, [show(str(name)) for name in items.columns], "max", len(names))

    def among(self, candidates: Any) -> np.ndarray:
        """Return the candidates' places in ascending order, whatever order the caller gave."""
        if candidates is None:
            return self.every
        places = set()
        for item in _listed("candidates", candidates):
            place = self.places.get(text_of("each of the candidates", item))
            if place is None:
                advice = "Leave it out, or add it with add_item"
                raise ValueError(f"candidates has {show(item)}, and the items are {show(self.names)}. {advice}")
            if place in places:
                raise ValueError(f"candidates has {show(item)} twice. List each once")
            places.add(place)
        return np.array(sorted(places))

    def _by_name(self, features: Mapping[Any, Any]) -> list[Any]:
        """Order features that are given by name. A level of a category that the fit never saw sets no feature."""
        row: dict[str, Any] = {}
        for name, value in features.items():
            column = show(str(name))
            if levels := [level for level in self.feature_names if level.startswith(f"{column} = ")]:
                unquoted = [level.removeprefix(f"{column} = ")[1:-1] for level in levels]
                own = Levels(str(name), unquoted).level(value)
                row |= {level: own is not None and level == f"{column} = {show(own)}" for level in levels}
            elif column in self.feature_names:
                number = number_of(Field(str(name)), value, has_scale=False)
                row[column] = _numbers(f"the features, {column} among them,", number).item()
            else:
                raise ValueError(f"features has {column}, which the other items have not. Leave it out")
        for name in self.feature_names:
            if name not in row:
                raise ValueError(f"features lacks {name.partition(' = ')[0]}. Give its value")
        return [row[name] for name in self.feature_names]

    def with_item(self, item: Any, features: Any) -> "Items":
        """Return these items and another. With None for its features, it gets those of the average item, if any."""
        if text_of("item", item) in self.places:
            raise ValueError(f"the item {show(item)} is there already")
        if not self.feature_names:
            if features is not None:
                advice = "Leave them out, or fit with env.items"
                raise ValueError(
                    f"cannot add the item {show(item)} with features: the items have no features. {advice}"
                )
            count = len(self.names) + 1
            return Items([*self.names, _plain(item)], np.eye(count), [], self.scale, count)
        if features is None:
            features = self.values[: self.fitted].mean(axis=0)
        features = features.to_dict() if isinstance(features, pd.Series) else features
        row = _numbers("features", self._by_name(features) if isinstance(features, Mapping) else features)
        if row.shape != (len(self.feature_names),):
            raise ValueError(f"features must be a dict by name, or a list of {len(self.feature_names)} numbers")
        values = np.vstack([self.values, row])
        items = Items([*self.names, _plain(item)], values, self.feature_names, self.scale, self.fitted)
        if np.abs(items.features[-1]).max() > _LARGEST_FEATURE:
            raise ValueError(f"the features of {show(item)} dwarf those of the other items. Give them in the same unit")
        return items
