"""Worker processes, which play a plug-in's tasks beside the main process.

A worker is sent a job's runner, and then one task at a time. An episode never leaves the process that began it, since a
plug-in's state might not survive pickling. This module imports little, so that a worker soon ignores Ctrl-C.
"""

import gc
import itertools
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np
import psutil
from joblib.externals.loky.backend import get_context
from threadpoolctl import threadpool_limits

from ..cache import CODE, Entry
from ..config import plugins
from ..errors import SemigraphError, describe
from ..machine import end_with

if TYPE_CHECKING:
    from .episode import Episode
    from .evaluator import Task
    from .tasks import Runner

Advance = Callable[[int], None]

_EXIT_SECONDS = 2  # for a worker to close its plug-in's files, before it is killed


class WorkerError(SemigraphError):
    """A task did not finish in a worker."""


class Parcel(NamedTuple):
    """What a worker needs for a job."""

    launch: plugins.Launch
    environment: dict[str, str]
    runner: bytes  # pickled apart, since it can be rebuilt only within the launch
    code: list[str | None]  # the digests that the worker's code must have too

    @classmethod
    def of(cls, runner: "Runner") -> "Parcel":
        config = runner.config
        launch = plugins.Launch.current([config.algo.target, *filter(None, [getattr(config.env, "target", None)])])
        return cls(launch, dict(os.environ), cloudpickle.dumps(runner), _code_of(runner))


def _code_of(runner: "Runner") -> list[str | None]:
    return [CODE, *(plugin.digest for plugin in runner.plugins.values())]


class _Order(NamedTuple):
    task: "Task"
    episode: int  # its key; the worker continues the episode if it has it
    kept: list[int]  # the other episodes that may yet be continued


# In the worker


class _Server:
    def __init__(self, advance: Advance) -> None:
        self.advance, self.context = advance, ExitStack()
        self.episodes: dict[int, Episode] = {}

    def answer(self, message: Parcel | _Order) -> Any:
        if isinstance(message, _Order):
            return self._play(message)
        self._begin(message)
        return None

    def _begin(self, parcel: Parcel) -> None:
        self.episodes.clear()
        self.context.close()
        self.context.enter_context(parcel.launch.joined())
        os.environ.update(parcel.environment)
        self.runner: Runner = pickle.loads(parcel.runner)
        if _code_of(self.runner) != parcel.code:
            raise WorkerError("its code has changed since the run began")
        self.context.enter_context(threadpool_limits(1))

    def _play(self, order: _Order) -> Any:
        paused = self.episodes.get(order.episode)
        self.episodes = {key: episode for key, episode in self.episodes.items() if key in order.kept}
        entry, episode = self.runner.play(order.task, paused, self.advance)
        self.episodes[order.episode] = episode
        return entry, episode.totals, episode.played, [plugin.reads() for plugin in self.runner.plugins.values()]


def _serve(connection: Any, parent: int) -> None:
    """Answer each message, with an error if need be. Before a task's answer come counts of the rounds played."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with(parent)
    server = _Server(connection.send)
    with suppress(EOFError, OSError):  # the main process has hung up
        while True:
            message = connection.recv()
            try:
                answer = server.answer(message)
            except Exception as error:
                answer = WorkerError(describe(error))
            sys.stdout.flush()
            connection.send(answer)
    server.episodes.clear()
    gc.collect()


# In the main process


@dataclass(eq=False)
class HeldEpisode:
    """Stands for an episode that has paused in a worker, which keeps it for as long as this exists."""

    worker: "Worker"
    key: int
    totals: np.ndarray
    played: int


class Worker:
    def __init__(self) -> None:
        context = get_context("loky")
        self._connection, theirs = context.Pipe()
        # The working folder must not hide the standard library while Python starts.
        self._process = context.Process(target=_serve, args=[theirs, os.getpid()], env={"PYTHONSAFEPATH": "1"})
        self._process.start()
        theirs.close()
        self._parcel: Parcel | None = None  # the last that was sent
        self._owes_answer, self._has_played = False, False
        self._keys = itertools.count()
        self._held: WeakValueDictionary[int, HeldEpisode] = WeakValueDictionary()

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            raise WorkerError("a worker has died, perhaps for want of memory") from None

    def is_ready_for(self, parcel: Parcel) -> bool:
        """Send a job if the worker lacks it, and return without waiting whether it can play that job's tasks."""
        with self._talking():
            if self._owes_answer:
                if not self._connection.poll():
                    return False
                self._owes_answer, error = False, self._connection.recv()
                if error and self._parcel is parcel:
                    raise error
            if self._parcel is not parcel:
                self._connection.send(parcel)
                self._parcel, self._owes_answer = parcel, True
        return not self._owes_answer

    def play(self, runner: "Runner", task: "Task", paused: Any, advance: Advance) -> tuple[Entry, HeldEpisode]:
        """Play a task as the runner would, and tell the runner's plug-ins what they read meanwhile."""
        key = paused.key if isinstance(paused, HeldEpisode) and paused.worker is self else next(self._keys)
        self._owes_answer = self._has_played = True
        with self._talking():
            self._connection.send(_Order(task, key, [each for each in self._held if each != key]))
        while isinstance(answer := self._receive(), int):
            advance(answer)
        self._owes_answer = False
        if isinstance(answer, WorkerError):
            raise answer
        entry, totals, played, reads = answer
        for plugin, found in zip(runner.plugins.values(), reads, strict=True):
            plugin.own_reads.add(found)
        held = self._held[key] = HeldEpisode(self, key, totals, played)
        return entry, held

    def _receive(self) -> Any:
        with self._talking():
            return self._connection.recv()

    def end(self) -> None:
        if self._has_played and not self._owes_answer:
            self._connection.close()
            self._process.join(_EXIT_SECONDS)
        if self._process.is_alive():
            psutil.Process(self._process.pid).kill()
        self._process.join()


class Workers:
    """The workers of one command. They serve all its jobs, and end with it."""

    def __init__(self) -> None:
        self.started: list[Worker] = []
        self._first_asked = 0.0
        self._lock, self._has_ended = threading.Lock(), False

    def age(self) -> float:
        """Return the seconds since the first call."""
        self._first_asked = self._first_asked or time.monotonic()
        return time.monotonic() - self._first_asked

    def first(self, count: int) -> list[Worker]:
        """Return so many workers, starting any that are lacking."""
        with self._lock:
            while len(self.started) < count and not self._has_ended:
                self.started.append(Worker())
            return self.started[:count]

    def end(self) -> None:
        with self._lock:
            self._has_ended = True
        with ThreadPoolExecutor(len(self.started) + 1) as threads:
            list(threads.map(Worker.end, self.started))


_current: list[Workers] = []


@contextmanager
def kept_workers() -> Iterator[Workers]:
    """Give the command's workers. They end with the outermost of these contexts."""
    if _current:
        yield _current[0]
        return
    _current.append(Workers())
    try:
        yield _current[0]
    finally:
        _current.pop().end()
