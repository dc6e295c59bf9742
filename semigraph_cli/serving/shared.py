"""The journal of a recommender whose workers share a store.

Every change of the state is first committed to the store as an event. Each worker makes the changes in the store's
order, its own included, so all hold the same model, and a change that could not be written is made nowhere.
"""

import io
import os
import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..policies.saving import Header, dump_archive, parse_archive
from .journal import Journal
from .ledger import Entry, Row, aged, now
from .model import Visit
from .saved import FORMAT, KIND, packed, unpacked
from .state import CHANGES, State
from .store import BATCH, Event, Store
from .values import text_of

_JOIN = "join"  # an event that changes nothing. It starts a store, and numbers the random streams of seeded workers


def _snapshot_of(state: State) -> bytes:
    file = io.BytesIO()
    dump_archive(file, *packed(state))
    return file.getvalue()


def _fill(store: Store, state: State, origin: str) -> None:
    """Start a store with a recommender, its open decisions and its rows of log."""
    for entry in state.ledger.open.values():
        store.add_decision(entry)
    for entry, reward in state.ledger.log or ():
        store.add_decision(entry, reward)
    state.ledger.log = None
    store.append(first := Event(1, now(), _JOIN, []))
    store.set_snapshot(_snapshot_of(state), [first.position, first.time])
    store.set_facts(id=secrets.token_hex(8), origin=origin)
    store.set_facts(fields=[field._asdict() for field in state.context.fields], items=state.items.texts)
    store.set_facts(has_costs=state.rewards.are_costs, wait=state.wait)


def _restored(store: Store) -> tuple[State, list[int]]:
    """Return the state in a store's snapshot, and the position and time of the last event that it has."""
    with store.reading():
        content, last = store.snapshot(), store.fact("snapshot")
    return parse_archive(io.BytesIO(content), f"the model in {store.path}", KIND, FORMAT, unpacked), last


class SharedJournal(Journal):
    def __init__(self, store: Store, state: State, last: list[int], seed: int | None) -> None:
        state.ledger.log = None
        self.store, self._id = store, store.fact("id")
        self._position, self._time = last  # of the last event that the state has
        self._is_prepared = False  # since it last connected
        self._process = os.getpid()
        self._recorded: list[Event] = []  # in the current transaction
        self._seed, self._rng = seed, None if seed is not None else np.random.default_rng()
        super().__init__(state)

    @classmethod
    def of_store(cls, path: Path, seed: int | None) -> "SharedJournal":
        """Open the recommender that a store holds."""
        store = Store(path)
        if not path.is_file() or not store.has_our_mark():
            raise ValueError(f"there is no decision store at {path}. Give a saved recommender to start one")
        store.check_format()
        return cls(store, *_restored(store), seed)

    @classmethod
    def joining(cls, path: Path, state: State, origin: str, mark: Header | None, seed: int | None) -> "SharedJournal":
        """Join the store of this recommender, or start it.

        Args:
            path: The store.
            state: The recommender, as it was declared or saved.
            origin: Its fingerprint.
            mark: What `bookmark` returned, if it was saved while it had a store.
            seed: As in `Recommender.load`.
        """
        store = Store(path)
        store.create(lambda: _fill(store, state, origin))
        if mark and mark["id"] == store.fact("id"):
            return cls(store, state, mark["last"], seed)
        if origin != store.fact("origin"):
            raise ValueError(
                f"{path} is the store of another recommender. Give this one a new store. To open the other, call "
                f"Recommender.load(store={str(path)!r})"
            )
        if mark:
            warnings.warn(
                f"the recommender was saved with another store than {path}, and has only the decisions up to then. "
                f"If you meant to go on from that one, give its path: {mark['path']}. Otherwise save it again.",
                stacklevel=3,
            )
        return cls(store, *_restored(store), seed)

    def __enter__(self) -> State:
        state = super().__enter__()
        try:
            self._check_process()
            self._catch_up()
            if not self._is_prepared:
                self.store.prepare()
                self._is_prepared = True
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return state

    def _check_process(self) -> None:
        """Notice a fork that Python was not told of, as uWSGI makes. The connection would have lost its locks."""
        if self._process != os.getpid():
            if self.store.is_connected:
                raise ValueError(
                    f"this process was forked while {self.store.path} was open. Load the recommender in each worker, "
                    "as with uWSGI's lazy-apps, or call close before the fork"
                )
            self.after_fork_in_child()

    def _apply(self, event: Event) -> None:
        if event.position != self._position + 1:
            raise self.store.damaged(f"it lacks its event {self._position + 1}")
        if event.change in CHANGES:
            super().record(event.change, *event.arguments)
        elif event.change != _JOIN:
            raise self.store.damaged(f"its event {event.position} is of no known kind")
        self._position, self._time = event.position, event.time

    def _start_again(self) -> None:
        """Take the store's snapshot, since its events no longer lead on from our state."""
        state, last = _restored(self.store)
        if last[0] <= self._position:  # otherwise they have only been pruned
            warnings.warn(
                f"the recommender has decisions that {self.store.path} has lost, as after a power cut or a restore "
                "from a backup. It goes on from what the store has. Save it again.",
                stacklevel=5,
            )
        state.ledger.log = None
        vars(self.state).update(vars(state))
        self._position, self._time = last

    def _catch_up(self) -> None:
        """Make the changes that the store has and we lack. Between any two calls, it may have become another file."""
        while self.store.standing(self._position) != (self._id, self._time, self._position):
            with self.store.reading():
                id, time, _ = self.store.standing(self._position)
                if id != self._id:
                    raise ValueError(f"another store has taken the place of {self.store.path}. Load it anew")
                if time != self._time:
                    self._start_again()
                    if self.store.standing(self._position)[1] != self._time:
                        raise self.store.damaged(f"it lacks its event {self._position}")
                events = self.store.events_after(self._position)
            for event in events:
                self._apply(event)
            if len(events) < BATCH:
                return
            self._signals[-1].deliver()

    def _while_locked_out(self) -> None:
        self._signals[-1].deliver()
        self._catch_up()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._recorded = []
        with self.store.writing(meanwhile=self._while_locked_out):
            self._catch_up()
            yield
        for event in self._recorded:
            self._apply(event)

    def _append(self, time: int, change: str, arguments: list[Any]) -> None:
        event = Event(self._position + len(self._recorded) + 1, time, change, arguments)
        self.store.append(event)
        self._recorded.append(event)

    def record(self, change: str, *arguments: Any) -> None:
        self._append(now(), change, list(arguments))
        # What `env.log` needs is also kept where it can be read without the model.
        if change == "add_item":
            self.store.set_facts(items=[*self.state.items.texts, text_of("item", arguments[0])])
        elif change == "set" and arguments[0] == "wait":
            self.store.set_facts(wait=arguments[1])

    def close_decisions(self, entries: list[Entry], reward: float) -> None:
        self.store.set_rewards(entries, reward)
        self.record("close", [entry.id for entry in entries], reward)

    def announce(self, visit: Visit) -> None:
        if self._rng is None:
            self._append(now(), _JOIN, [])
        if self.state.model.is_changed_by_choosing:
            candidates = None if visit.candidates is self.state.items.every else visit.candidates.tolist()
            self.record("rehearse", visit.user, visit.values, candidates)

    def decide(self, user: str, visit: Visit, offers_all: bool) -> tuple[Entry, np.ndarray]:
        if self._rng is None:  # the position is that of this worker's own event, which no other has
            self._rng = np.random.default_rng([self._seed or 0, self._position])
        arm, probs, _ = self.state.model.choose(visit, self._rng)
        with self.transaction():
            entry = self._entry(secrets.token_hex(8), user, visit, offers_all, arm, probs)
            self.store.add_decision(entry)
            self._append(entry.time, "open", [entry])
        return entry, probs

    def untaken(self, before: int) -> list[Row]:
        return self.store.closed(before, untaken=True)

    def mark_taken(self, before: int) -> None:
        self.store.mark_taken(before)

    def prune(self, seconds: float) -> int:
        """Make the state the store's snapshot. Delete the events before it, and old decisions that it has learnt."""
        content, position, ledger = _snapshot_of(self.state), self._position, self.state.ledger
        limit = max(now() - int(seconds * 1e6), 0)
        later = aged(self.store.decisions_after(limit), seconds)  # some, if the clock was set back
        before = min(ledger.first_unlearnt(), (later[-1].time if later else limit) + 1)
        with self.store.writing():
            if position > self.store.fact("snapshot")[0]:
                self.store.set_snapshot(content, [position, self._time])
        self.store.delete_events(position)
        count = self.store.delete_closed(before)
        self.store.shrink()
        return count

    def bookmark(self) -> Header:
        return {"store": {"id": self._id, "last": [self._position, self._time], "path": str(self.store.path)}}

    def disconnect(self) -> None:
        self.store.disconnect()
        self._is_prepared = False

    def before_fork(self) -> None:
        self.disconnect()  # a child would think that it held the connection's locks

    def after_fork_in_child(self) -> None:
        self._process = os.getpid()
        self._rng = None if self._seed is not None else np.random.default_rng()
