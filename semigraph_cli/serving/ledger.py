"""The ledger holds a decision from its choice until it has been learnt from and its row of log has been taken."""

import base64
import json
import re
import time
import zlib
from collections import Counter, OrderedDict, deque
from collections.abc import Iterable
from itertools import chain, takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.frames import CATEGORIES
from ..data.logs.columns import probabilities_cell
from ..data.logs.encoder import Field
from ..data.names import LOG_COLUMNS, plain
from ..data.source import encodable, show
from .values import Value

_SMALL = 2048  # bytes of an encoded visit, up to which it is kept for the reward
_SHORT = 32  # numbers, up to which a list is not compressed
_FEWEST_PENDING, MOST_PENDING, _PENDING_PER_OPEN = 20, 10_000, 3  # see `Ledger.is_overdue`

_BARE = re.compile(r"\w([\w .:/+-]*\w)?")  # an item that needs no quotes in a list
_NAMES = LOG_COLUMNS | {"decision": ["decision", "decision_id"], "cost": ["cost", "loss", "penalty"]}


def now() -> int:
    """Return the time in microseconds since 1970."""
    return time.time_ns() // 1000


def compact(numbers: np.ndarray) -> list[Any] | str:
    """Return a list of numbers, or a long one as compressed text. Most of many candidates share a few probabilities."""
    return numbers.tolist() if len(numbers) <= _SHORT else _compressed(numbers)


def compact_places(places: np.ndarray) -> list[int] | str:
    """Return ascending places as `compact` does. Their differences compress far better than they do."""
    return places.tolist() if len(places) <= _SHORT else _compressed(np.diff(places, prepend=0))


def _compressed(numbers: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(numbers.astype("<f8").tobytes(), 1)).decode()


def _expanded(text: str) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8").astype(float)


class Entry(NamedTuple):
    """A decision, in a form that JSON can hold."""

    id: str
    time: int  # as from `now`, but later than that of any earlier decision
    user: str
    values: list[Value]
    candidates: list[int] | str | int  # from `compact_places`; or how many items there were, if all were candidates
    arm: int  # a place among the candidates
    probs: list[float] | str  # from `compact`
    ahead: int = 0  # by how much `time` was ahead of the clock, as it is after the clock has been set back

    @property
    def item(self) -> int:
        return self.arm if isinstance(self.candidates, int) else int(self.places()[self.arm])

    def places(self) -> np.ndarray:
        """Return the candidates' places among the items."""
        if isinstance(self.candidates, str):
            return _expanded(self.candidates).cumsum().astype(np.int64)
        return np.arange(self.candidates) if isinstance(self.candidates, int) else np.array(self.candidates)

    def probabilities(self) -> np.ndarray:
        return _expanded(self.probs) if isinstance(self.probs, str) else np.array(self.probs, float)


Row = tuple[Entry, float]  # a closed decision and its reward


def aged(entries: Iterable[Entry], seconds: float) -> list[Entry]:
    """Return the first of these decisions, as far as they are known to be so old.

    One that was made while the clock was ahead seems to lie in the future. It is at least as old as any later one.
    """
    if not seconds:
        return list(entries)
    present, seen, count = now(), [], 0
    for entry in entries:
        seen.append(entry)
        age = (present - entry.time + entry.ahead) / 1e6
        if age >= seconds:
            count = len(seen)
        elif age >= 0:
            break
    return seen[:count]


class Ledger:
    """The open decisions, the rewards that wait for their turn to be learnt, and the rows of log.

    Rewards are learnt in the order of their decisions. The order in which they come depends on their values, since a
    click comes at once and a silence is closed later, and a policy would take that for a change of preferences. So a
    reward is pending until the decisions before it have been closed, or passed over as overdue.
    """

    def __init__(
        self,
        count: int = 0,
        latest: int = 0,
        open: Iterable[Entry] = (),
        log: Iterable[Row] = (),
        pending: Iterable[Row] = (),
        passed: int = 0,
    ) -> None:
        self.count, self.latest = count, latest  # of all decisions ever made, and the time of the last
        self.open = OrderedDict((entry.id, entry) for entry in open)
        self.log: list[Row] | None = list(log)  # None if a store keeps it
        self.encoded: dict[str, np.ndarray] = {}  # visits that need not be encoded again; not saved
        self._passed = passed  # the time of the last decision that was passed over
        self._pending = {entry.id: (entry, reward) for entry, reward in pending}
        self._pending_rewards = Counter(reward for _, reward in self._pending.values())
        unlearnt = [*self.open.values(), *(entry for entry, _ in self._pending.values())]
        self._queue = deque(sorted((each for each in unlearnt if each.time > passed), key=lambda each: each.time))

    @property
    def n_pending(self) -> int:
        return len(self._pending)

    def next_time(self) -> tuple[int, int]:
        """Return the `time` of a new decision, and its `ahead`."""
        time = max(self.latest + 1, present := now())  # rows of one time would be read as a page
        return time, time - present

    def add(self, entry: Entry, encoded: np.ndarray | None = None) -> None:
        self.open[entry.id] = entry
        self._queue.append(entry)
        self.count, self.latest = self.count + 1, entry.time
        if encoded is not None and encoded.nbytes <= _SMALL:
            self.encoded[entry.id] = encoded

    def find(self, id: Any) -> Entry:
        if not isinstance(id, str) or id not in self.open:
            raise ValueError(f"no open decision has the id {show(id)}: it was rewarded or settled, or never made")
        return self.open[id]

    def older_than(self, seconds: float) -> list[Entry]:
        """Return the decisions that have been open for so long, the oldest first."""
        passed = takewhile(lambda entry: entry.time <= self._passed, self.open.values())
        return [entry for entry in aged(chain(passed, self._queue), seconds) if entry.id in self.open]

    def is_due(self, entry: Entry) -> bool:
        """Return whether an open decision's reward can be learnt at once."""
        return entry.time <= self._passed or entry is self._queue[0]

    def close(self, entry: Entry, reward: float) -> None:
        """Close a decision. If it is due, its reward has just been learnt. Otherwise that becomes pending."""
        if self.log is not None:
            self.log.append((entry, reward))
        if not self.is_due(entry):
            self._pending[entry.id] = entry, reward
            self._pending_rewards[reward] += 1
        else:
            self.encoded.pop(entry.id, None)
            if entry.time > self._passed:
                self._queue.popleft()
        del self.open[entry.id]

    def next_due(self) -> Row | None:
        """Return the pending reward whose turn it is, if there is one."""
        return self._pending.get(self._queue[0].id) if self._pending else None

    def drop_due(self) -> None:
        """Forget that reward, which has been learnt."""
        entry, reward = self._pending.pop(self._queue.popleft().id)
        self.encoded.pop(entry.id, None)
        self._pending_rewards[reward] -= 1
        if not self._pending_rewards[reward]:
            del self._pending_rewards[reward]

    def is_overdue(self) -> bool:
        """Return whether the program seems to have abandoned the open decision that holds up the pending rewards.

        That is so once the pending rewards far outnumber the open decisions among them. It is not so while those
        rewards are all equal, as clicks are before the silences are settled: learning them alone teaches nothing.
        """
        if len(self._pending_rewards) < 2:
            return False
        n_open = len(self._queue) - len(self._pending)
        return len(self._pending) >= min(max(_PENDING_PER_OPEN * n_open, _FEWEST_PENDING), MOST_PENDING)

    def pass_over(self) -> None:
        """Stop waiting for that decision. It stays open, and its reward is learnt whenever it comes."""
        self._passed = self._queue.popleft().time

    def first_unlearnt(self) -> int:
        """Return the time before which every decision has been learnt from or passed over."""
        return self._queue[0].time if self._queue else self.latest + 1

    def packed(self) -> dict[str, Any]:
        return {
            "count": self.count,
            "latest": self.latest,
            "open": [*self.open.values()],
            "rewarded": self.log or [],
            "pending": [*self._pending.values()],
            "passed": self._passed,
        }


# Write closed decisions as a log that `env=log` reads.


def _list_cell(items: list[str], quoted: bool) -> str:
    return json.dumps(items, ensure_ascii=False) if quoted else "|".join(items)


def _candidates_cells(entries: list[Entry], items: list[str]) -> list[str]:
    """Return each decision's list of candidates. Decisions with the same candidates share one string."""
    quoted, cells, known = not all(map(_BARE.fullmatch, items)), [], {}
    for entry in entries:
        key = str(entry.candidates)
        if key not in known:
            known[key] = _list_cell([items[place] for place in entry.places()], quoted)
        cells.append(known[key])
    return cells


def _writable(value: Value) -> Value:
    """Escape broken text, which a recommender of an earlier release may hold."""
    if isinstance(value, list):
        return list(map(encodable, value))
    return encodable(value) if isinstance(value, str) else value


def log_table(closed: list[Row], fields: list[Field], items: list[str], has_costs: bool) -> pd.DataFrame:
    """Return a row for each decision and its reward, in the order in which the decisions were made."""
    rows = sorted(closed, key=lambda row: row[0].time)
    entries = [entry for entry, _ in rows]
    roles = {
        "time": pd.to_datetime([entry.time for entry in entries], unit="us", utc=True),
        "decision": [entry.id for entry in entries],
        "user": [encodable(entry.user) for entry in entries],
        "item": [items[entry.item] for entry in entries],
        "cost" if has_costs else "reward": np.array([reward for _, reward in rows]),
        "propensity": np.array([entry.probabilities()[entry.arm] for entry in entries]),
        "candidates": _candidates_cells(entries, items),
    }
    taken = {plain(field.name) for field in fields}

    def name_of(role: str) -> str:  # the context keeps its names, and a role has others that a reader knows
        return next(name for name in (role, *_NAMES[role]) if plain(name) not in taken)

    columns: dict[str, Any] = {name_of(role): column for role, column in roles.items()}
    for place, field in enumerate(fields):
        kind = "boolean" if field.is_boolean else float if field.levels is None else object
        columns[field.name] = pd.Series([_writable(entry.values[place]) for entry in entries], dtype=kind)
    # It comes last, since programs may rely on the positions of the other columns.
    columns[name_of("probabilities")] = [probabilities_cell(entry.probabilities().tolist()) for entry in entries]
    log = pd.DataFrame(columns)
    log.attrs[CATEGORIES] = [field.name for field in fields if field.levels is not None and field.separator is None]
    return log
