"""The ledger holds decisions that wait for their rewards, and those that have had them until the log is taken."""

import time
import warnings
import zlib
from collections import OrderedDict
from itertools import takewhile
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..data.source import show
from .context import Value

_LONG_LOG = 1_000_000  # rows
_SMALL = 2048  # bytes
_MICRO = 10**6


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


class Ledger(Protocol):
    @property
    def count(self) -> int:
        """The number of decisions ever made."""

    @property
    def n_open(self) -> int: ...

    def stamp(self, user: str, encoded: np.ndarray, arm: int) -> tuple[str, int]:
        """Return a new decision's id and time."""

    def add(self, entry: Entry, encoded: np.ndarray) -> None:
        """Open a decision. Its encoded visit may be kept, so that the reward need not encode it again."""

    def find(self, id: Any) -> tuple[Entry, np.ndarray | None]:
        """Return an open decision, and its encoded visit if that was kept. Raise ValueError for any other id."""

    def oldest(self) -> str:
        """Return the id of the decision that has been open longest."""

    def older_than(self, seconds: float) -> list[str]:
        """Return the ids of the decisions that have been open for so long, the oldest first."""

    def close(self, entry: Entry, reward: float) -> None: ...

    def closed(self) -> list[tuple[Entry, float]]:
        """Return the closed decisions that it still holds, with their rewards."""

    def drop_closed(self) -> None: ...

    def packed(self) -> dict[str, Any]:
        """Return what a saved recommender holds of it."""


class MemoryLedger:
    """A ledger in the memory of one process."""

    def __init__(self, count: int, latest: int, open: list[Entry], closed: list[tuple[Entry, float]]) -> None:
        self.count, self._latest = count, latest  # the latter is the last decision's time
        self._open, self._closed = OrderedDict((entry.id, entry) for entry in open), closed
        self._encoded: dict[str, np.ndarray] = {}  # not saved

    @classmethod
    def empty(cls) -> "MemoryLedger":
        return cls(0, 0, [], [])

    @property
    def n_open(self) -> int:
        return len(self._open)

    def stamp(self, user: str, encoded: np.ndarray, arm: int) -> tuple[str, int]:
        self.count += 1
        self._latest = max(self._latest + 1, time.time_ns() // 1000)  # rows of one time would be read as a page
        # After a crash the count goes back to the last save, so an id also has a checksum of what it stands for.
        checksum = zlib.crc32(encoded.tobytes(), zlib.crc32(user.encode(errors="replace"), arm))
        return f"d{self.count}-{checksum:08x}", self._latest

    def add(self, entry: Entry, encoded: np.ndarray) -> None:
        self._open[entry.id] = entry
        if encoded.nbytes <= _SMALL:
            self._encoded[entry.id] = encoded

    def find(self, id: Any) -> tuple[Entry, np.ndarray | None]:
        if not isinstance(id, str) or id not in self._open:
            raise ValueError(f"no open decision has the id {show(id)}: it was rewarded or settled, or never made")
        return self._open[id], self._encoded.get(id)

    def oldest(self) -> str:
        return next(iter(self._open))

    def older_than(self, seconds: float) -> list[str]:
        before = max(self._latest, time.time_ns() // 1000) - seconds * _MICRO
        return [entry.id for entry in takewhile(lambda entry: entry.time <= before, self._open.values())]

    def close(self, entry: Entry, reward: float) -> None:
        del self._open[entry.id]
        self._encoded.pop(entry.id, None)
        self._closed.append((entry, reward))
        if len(self._closed) == _LONG_LOG:
            warnings.warn(f"the recommender holds {_LONG_LOG:,} rows of log. Call take_log to free them.", stacklevel=4)

    def closed(self) -> list[tuple[Entry, float]]:
        return self._closed

    def drop_closed(self) -> None:
        self._closed = []

    def packed(self) -> dict[str, Any]:
        return {"count": self.count, "latest": self._latest, "open": [*self._open.values()], "rewarded": self._closed}
