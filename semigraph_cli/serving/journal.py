"""A journal guards a recommender's state, and every change goes through it. This one is for a single process."""

# The public module wraps these functions in enums, which would add a quarter to the time of a choice.
import _signal
import os
import signal
import threading
import warnings
import weakref
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from types import FrameType
from typing import Any

import numpy as np

from ..policies.saving import Header
from .ledger import Entry, Row, compact, compact_places
from .model import Visit
from .state import State

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)]

_LONG_LOG = 1_000_000  # rows
_NO_TRANSACTION = nullcontext()


class HeldSignals:
    """Stands in for the program's handlers from `hold` until `release`. In any thread but the main one it is idle."""

    def __init__(self) -> None:
        self._handlers: dict[int, Callable[[int, FrameType | None], Any]] = {}
        self._caught: list[tuple[int, FrameType | None]] = []
        self._is_holding = False

    def _catch(self, number: int, frame: FrameType | None) -> None:
        self._caught.append((number, frame))
        if not self._is_holding:  # another signal's handler may have cut `hold` or `release` short
            self.deliver()

    def hold(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if callable(handler := _signal.getsignal(number)):
                    self._handlers[number] = handler
                    _signal.signal(number, self._catch)
            self._is_holding = True

    def deliver(self) -> None:
        """Run the handlers of the signals that have come. Call it where an exception does no harm."""
        while self._caught:
            number, frame = self._caught.pop(0)
            self._handlers[number](number, frame)

    def release(self) -> None:
        self._is_holding = False
        for number, handler in self._handlers.items():
            _signal.signal(number, handler)
        self.deliver()


class Journal:
    """Use it as `with journal as state`, which holds the threads' lock, and holds signals back until the end.

    Check the arguments of a change and record it within one `transaction`. The state is sure to have the change only
    after that has ended. `SharedJournal` also writes it to a store.
    """

    def __init__(self, state: State) -> None:
        self.state, self.lock = state, threading.RLock()
        self._forks = 0
        self._signals: list[HeldSignals] = []  # for each `with` block that the thread with the lock is in
        with _registry_lock:
            _journals.add(self)

    def __enter__(self) -> State:
        signals = HeldSignals()
        signals.hold()
        self.lock.acquire()
        self._signals.append(signals)
        return self.state

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        signals = self._signals.pop()
        self.lock.release()
        signals.release()
        if isinstance(error, MemoryError):
            raise MemoryError(self._out_of_memory()) from error

    def _out_of_memory(self) -> str:
        ledger = self.state.ledger
        return (
            f"the recommender is out of memory, with {len(ledger.log or ()):,} rows of log and {len(ledger.open):,} "
            "open decisions. Call take_log to free the rows, and close decisions sooner with wait or settle. If both "
            "are few, it is the users' models that fill the memory: allow more, or fit with algo=additive"
        )

    def transaction(self) -> AbstractContextManager[None]:
        return _NO_TRANSACTION

    def record(self, change: str, *arguments: Any) -> None:
        """Make one of the state's `CHANGES`."""
        getattr(self.state, change)(*arguments)

    def close_decisions(self, entries: list[Entry], reward: float) -> None:
        log = self.state.ledger.log or ()
        if len(log) < _LONG_LOG <= len(log) + len(entries):
            warnings.warn(f"the recommender holds {_LONG_LOG:,} rows of log. Call take_log to free them.", stacklevel=4)
        self.state.close([entry.id for entry in entries], reward)

    def announce(self, visit: Visit) -> None:
        """Tell any other workers that a choice is about to be made for this visit."""

    def decide(self, user: str, visit: Visit, offers_all: bool) -> tuple[Entry, np.ndarray]:
        """Choose for a visit, and open the decision. Return it, and the candidates' probabilities."""
        state = self.state
        arm, probs, encoded = state.model.choose(visit)
        # After a crash the count goes back to the last save, so an id also has a checksum of what it stands for.
        checksum = zlib.crc32(encoded.tobytes(), zlib.crc32(user.encode(), arm ^ state.salt))
        entry = self._entry(f"{checksum:08x}", user, visit, offers_all, arm, probs)
        state.ledger.add(entry, encoded)
        return entry, probs

    def _entry(self, mark: str, user: str, visit: Visit, offers_all: bool, arm: int, probs: np.ndarray) -> Entry:
        ledger = self.state.ledger
        offered = len(visit.candidates) if offers_all else compact_places(visit.candidates)
        time, ahead = ledger.next_time()
        return Entry(f"d{ledger.count + 1}-{mark}", time, user, visit.values, offered, arm, compact(probs), ahead)

    def untaken(self, before: int) -> list[Row]:
        """Return the rows of log that have not been taken, of the decisions that were made before this time."""
        return [row for row in self.state.ledger.log or () if row[0].time < before]

    def mark_taken(self, before: int) -> None:
        ledger = self.state.ledger
        ledger.log = [row for row in ledger.log or () if row[0].time >= before]

    def prune(self, seconds: float) -> int:
        raise ValueError("only a recommender with a store can be pruned. Without one, take_log frees the rows of log")

    def bookmark(self) -> Header:
        """Return what a saved file needs besides the state, in order to catch up later."""
        return {}

    def disconnect(self) -> None:
        """Close any file, until it is needed again."""

    def reseed(self, *entropy: int) -> None:
        """Give the recommender a random stream and ids of its own."""
        seed, salt = np.random.SeedSequence(entropy).generate_state(2, np.uint64).tolist()
        self.state.model.reseed(seed)
        self.state.salt = salt % 2**32

    def before_fork(self) -> None:
        self._forks += 1

    def after_fork_in_child(self) -> None:
        """Branch off the parent's stream, so that children differ and a seeded program still repeats."""
        self.reseed(self.state.model.draw_seed(), self._forks)


# A fork waits until no thread is inside a journal, since the child would inherit a state that is half changed.
_journals: weakref.WeakSet[Journal] = weakref.WeakSet()
_registry_lock = threading.Lock()
_held: list[Journal] = []


def _before_fork() -> None:
    _registry_lock.acquire()
    for journal in list(_journals):
        journal.lock.acquire()
        _held.append(journal)
        journal.before_fork()


def _release() -> None:
    while _held:
        _held.pop().lock.release()
    _registry_lock.release()


def _after_fork_in_child() -> None:
    try:
        for journal in _held:
            journal.after_fork_in_child()
    finally:
        _release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_release, after_in_child=_after_fork_in_child)
