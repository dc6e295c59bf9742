"""A log's items: their features, and each row's candidates among them."""

from typing import Any

import numpy as np

from ...errors import InputError
from ..records.features import Features, given_features
from ..records.matching import no_overlap, settle_numbering
from ..source import cell_text, show
from ..tables.cells import Ids, in_order, recode
from ..tables.reader import Table
from .columns import MOST_LEVELS, renumber
from .table import LogTable

_VALUES = 2**20  # candidates that are sorted at once


def one_hot_names(labels: list[str]) -> list[str]:
    return [f"item = {show(label)}" for label in labels]


def one_hot(labels: list[str]) -> Features:
    return Features(labels, np.eye(len(labels)), np.zeros(0), one_hot_names(labels))


def features_of(log: LogTable, items: Table | None) -> Features:
    named = log.ids.get("candidates", log.ids["item"]).labels
    if items is not None:
        settle_numbering((items, 0), known=named)
        return given_features(items)
    if log.features is None and len(named) > MOST_LEVELS:
        problem = f"it has {len(named):,} items, and without features each is one of its own."
        raise log.source.error(None, f"{problem} Give their features in env.items, or check which column is the item.")
    return log.features or one_hot(in_order({*named, *log.ids["item"].labels}))


def item_place(key: str, item: Any, labels: list[str]) -> int:
    """Return the place of an item that a key names, though a config turns True into a boolean and 1.0 into a number."""
    text = cell_text(item)
    places = [place for place, label in enumerate(labels) if label in (text, str(item))]
    places = places or [place for place, label in enumerate(labels) if label.casefold() == text.casefold()]
    if len(places) != 1:
        raise InputError(f"{key} names {show(text)}, and the items are {show(labels)}. Name one of those.")
    return places[0]


def as_items(log: LogTable, role: str, items: Table | None, labels: list[str]) -> np.ndarray:
    """Turn this column's codes into places among the items."""
    own, codes = log.ids[role]
    places = recode(Ids(own, np.arange(len(own))), labels)
    if items is not None and role != "policy" and (places < 0).all():
        raise no_overlap("item", log.source, own, items.source, labels)
    if (places < 0).any():
        at = int(np.argmax((places < 0)[codes]))
        row = at if role != "candidates" or log.counts is None else np.searchsorted(np.cumsum(log.counts), at, "right")
        if items is None or role == "policy":
            problem = f"algo.column has {show(own[codes[at]])}, which is no probability, and none of the items "
            raise log.source.error(int(log.lines[row]), f"{problem}{show(labels)}. Mend it.")
        problem = f"the {role.removesuffix('s')} {show(own[codes[at]])} is not in {items.source.path}."
        raise log.source.error(int(log.lines[row]), f"{problem} Add its features there; ids are compared as text.")
    return renumber(codes, places)


def arms_among(
    log: LogTable, counts: np.ndarray, candidates: np.ndarray, shown: np.ndarray, labels: list[str]
) -> np.ndarray:
    """Return the place of each item shown. The candidates are sorted in place, since their order could reveal it."""
    arms, step, first = np.empty(log.rows, np.int32), max(1, _VALUES // int(counts.max())), 0
    for start in range(0, log.rows, step):
        rows = slice(start, start + step)
        owners, ends = np.arange(len(counts[rows])) * len(labels), np.cumsum(counts[rows])
        part = candidates[first : first + ends[-1]]
        pairs = np.sort(np.repeat(owners, counts[rows]) + part)
        if (twice := np.diff(pairs) == 0).any():
            pair = pairs[twice.argmax()]
            problem = f"{show(labels[pair % len(labels)])} is a candidate twice. List each once."
            raise log.source.error(int(log.lines[start + pair // len(labels)]), problem)
        found = np.minimum(np.searchsorted(pairs, owners + shown[rows]), len(pairs) - 1)
        if (lacking := pairs[found] != owners + shown[rows]).any():
            row = start + lacking.argmax()
            problem = f"the item {show(labels[shown[row]])} is not among the row's candidates. Add it to them."
            raise log.source.error(int(log.lines[row]), problem)
        candidates[first : first + ends[-1]] = pairs % len(labels)
        arms[rows] = found - (ends - counts[rows])
        first += ends[-1]
    return arms
