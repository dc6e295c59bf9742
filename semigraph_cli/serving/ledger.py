"""Decisions that wait for their rewards, and the log of those that have had them."""

import json
import re
import time
import warnings
import zlib
from collections import OrderedDict
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.logs.encoder import Field
from ..data.names import LOG_COLUMNS, plain
from ..data.source import show
from .context import Value

_LONG_LOG = 1_000_000  # rows
_SMALL = 2048  # bytes
_MICRO = 10**6
_BARE = re.compile(r"\w([\w .:/+-]*\w)?")  # an item that needs no quotes in a list
_NAMES = LOG_COLUMNS | {"decision": ["decision", "decision_id"], "cost": ["cost", "loss", "penalty"]}


class Entry(NamedTuple):
    id: str
    time: int  # in microseconds since 1970
    user: str
    values: list[Value]
    candidates: list[int] | int  # places among the items; or how many there were, if all were candidates
    arm: int  # a place among the candidates
    probs: list[float]

    @property
    def item(self) -> int:
        return self.arm if isinstance(self.candidates, int) else self.candidates[self.arm]

    def places(self) -> np.ndarray:
        return np.arange(self.candidates) if isinstance(self.candidates, int) else np.array(self.candidates)


def _list_cell(items: list[str], quoted: bool) -> str:
    return json.dumps(items, ensure_ascii=False) if quoted else "|".join(items)


class Ledger:
    def __init__(self) -> None:
        self.open: OrderedDict[str, Entry] = OrderedDict()  # the oldest first
        self.encoded: dict[str, np.ndarray] = {}  # the contexts of some, which are not saved
        self.rewarded: list[tuple[Entry, float]] = []
        self.count = self.latest = 0  # of all decisions ever made, and the last one's time

    def stamp(self, user: str, contexts: np.ndarray, arm: int) -> tuple[str, int]:
        """A new decision's id and time.

        After a crash the count goes back to the last save, so an id also has a checksum of what it stands for.
        """
        self.count += 1
        self.latest = max(self.latest + 1, time.time_ns() // 1000)  # rows of one time would be read as a page
        checksum = zlib.crc32(contexts.tobytes(), zlib.crc32(user.encode(errors="replace"), arm))
        return f"d{self.count}-{checksum:08x}", self.latest

    def enter(self, entry: Entry, contexts: np.ndarray) -> None:
        """Contexts that are small are kept, so that the reward need not encode them again."""
        self.open[entry.id] = entry
        if contexts.nbytes <= _SMALL:
            self.encoded[entry.id] = contexts

    def find(self, id: Any) -> Entry:
        if not isinstance(id, str) or id not in self.open:
            raise ValueError(f"no open decision has the id {show(id)}: it was rewarded or settled, or never made")
        return self.open[id]

    def older_than(self, seconds: float) -> list[Entry]:
        before = max(self.latest, time.time_ns() // 1000) - seconds * _MICRO
        return list(takewhile(lambda entry: entry.time <= before, self.open.values()))

    def close(self, entry: Entry, reward: float) -> None:
        del self.open[entry.id]
        self.encoded.pop(entry.id, None)
        self.rewarded.append((entry, reward))
        if len(self.rewarded) == _LONG_LOG:
            warnings.warn(f"the recommender holds {_LONG_LOG:,} rows of log. Call take_log to free them.", stacklevel=4)

    def table(self, fields: list[Field], items: list[str], has_costs: bool) -> pd.DataFrame:
        """The rewarded decisions, in the order in which they were made."""
        rows = sorted(self.rewarded, key=lambda row: row[0].time)
        entries, quoted = [entry for entry, _ in rows], not all(map(_BARE.fullmatch, items))
        offered = [[items[place] for place in entry.places()] for entry in entries]
        roles = {
            "time": pd.to_datetime([entry.time for entry in entries], unit="us", utc=True),
            "decision": [entry.id for entry in entries],
            "user": [entry.user for entry in entries],
            "item": [items[entry.item] for entry in entries],
            "cost" if has_costs else "reward": np.array([reward for _, reward in rows]),
            "propensity": np.array([entry.probs[entry.arm] for entry in entries]),
            "candidates": [_list_cell(names, quoted) for names in offered],
        }
        taken, columns = {plain(field.name) for field in fields}, {}
        for role, column in roles.items():  # the context keeps its names, and a role has others that a reader knows
            columns[next(name for name in (role, *_NAMES[role]) if plain(name) not in taken)] = column
        for place, field in enumerate(fields):
            kind = "boolean" if field.is_boolean else float if field.levels is None else object
            columns[field.name] = pd.Series([entry.values[place] for entry in entries], dtype=kind)
        return pd.DataFrame(columns)
