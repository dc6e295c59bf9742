"""Spread tasks over the cores: built-in code on threads, and plug-ins on processes."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

import psutil

from ..config.reads import unwatched
from ..errors import describe
from ..machine import cores, free_memory
from .workers import Advance, Parcel, Worker, WorkerError, Workers, kept_workers

Result = TypeVar("Result")

ALONE_SECONDS = 0.5  # for which plug-ins play before a worker is started, so that a tiny job starts none
_POLL_SECONDS = 0.02


def run_all(
    tasks: Sequence[Callable[[Advance], Result]], threads: int, advance: Advance, spare: int = 0
) -> list[Result]:
    """Return the tasks' results in order. A failure lets the running tasks finish, and starts no more.

    Kernels release the GIL, so threads use every core. Five tasks on two cores would end with one idle, so the odd
    ones get threads of their own from the start, if there is memory for so many `spare` tasks.
    """
    failed, interrupted = threading.Event(), threading.Event()

    def report(rounds: int) -> None:
        if interrupted.is_set():
            raise CancelledError
        advance(rounds)

    def run(task: Callable[[Advance], Result]) -> Any:
        try:
            return None if failed.is_set() or interrupted.is_set() else task(report)
        except BaseException:
            failed.set()
            raise

    odd = len(tasks) % threads
    even = len(tasks) - odd if odd <= spare and threads == cores() else len(tasks)
    usual, extra = ThreadPoolExecutor(threads), ThreadPoolExecutor(threads)
    try:
        futures = [(usual if place < even else extra).submit(run, task) for place, task in enumerate(tasks)]
        while wait(futures, timeout=0.1).not_done:  # on Windows, a wait without a limit would not hear Ctrl-C
            pass
    finally:
        interrupted.set()
        usual.shutdown(wait=False)  # so that Ctrl-C need not wait for a kernel to compile
        extra.shutdown(wait=False)
    return [future.result() for future in futures]


class _Queue:
    """The tasks that wait for a process, by their places. A process is a `Worker`, or None for this one."""

    def __init__(self, tasks: Sequence[Callable[..., Any]], holders: Sequence[Worker | None]) -> None:
        self.tasks, self.holders, self.waiting = tasks, holders, list(range(len(tasks)))
        self.results: list[Any] = [None] * len(tasks)
        self.returned: list[tuple[int, WorkerError]] = []  # tasks that failed in workers
        self.is_empty, self._lock = threading.Event(), threading.Lock()

    def take(self, process: Worker | None) -> int | None:
        """Return the next task. Another's paused episode must be played again from its start, so it comes last."""
        with self._lock:
            if not self.waiting:
                return None
            place = next((each for each in self.waiting if self.holders[each] is process), self.waiting[0])
            self.waiting.remove(place)
            if not self.waiting:
                self.is_empty.set()
            return place

    def clear(self) -> None:
        with self._lock:
            self.waiting.clear()
            self.is_empty.set()


class Team:
    """This process, and the workers that help it with one job's tasks. It has `size` processes at most.

    This process starts at once, and never waits for a worker to get ready. It also plays any task again that failed in
    a worker, so each error is raised here, with the traceback that it has under `jobs=1`.
    """

    def __init__(self, size: int, episode_bytes: int, neighbours: int) -> None:
        self._size, self._episode_bytes, self._neighbours = size, episode_bytes, neighbours
        self._helpers: list[tuple[Worker, Parcel]] = []
        self.problem = ""  # why workers cannot help with this job

    def _give_up(self, reason: str, error: Exception) -> None:
        self.problem = self.problem or f"{reason} ({describe(error).splitlines()[-1]})"

    def _affordable(self) -> int:
        """Return how many more workers fit in memory. Each may grow as large as this process, with its plug-in."""
        each = psutil.Process().memory_info().rss + self._episode_bytes
        return int(free_memory() / self._neighbours // each)

    def _hire(self, workers: Workers, tasks: int, pack: Callable[[], Parcel]) -> None:
        """Get help with so many tasks. The plug-in must be at rest, so that nothing changes while it is packed."""
        if self.problem or len(self._helpers) >= min(tasks, self._size - 1) or workers.age() < ALONE_SECONDS:
            return
        self._size = min(self._size, 1 + len(workers.started) + self._affordable())
        if (wanted := min(tasks, self._size - 1)) > len(self._helpers):
            try:
                parcel = self._helpers[0][1] if self._helpers else pack()
                self._helpers = [(worker, parcel) for worker in workers.first(wanted)]
            except Exception as error:  # a class from a notebook may refer to anything
                self._give_up("it cannot be sent to a worker", error)

    def _lead(self, queue: _Queue, hire: Callable[[], None], advance: Advance) -> None:
        """Play tasks in this process."""

        def between_rounds(rounds: int) -> None:
            advance(rounds)
            hire()

        while True:
            place, error = queue.returned.pop(0) if queue.returned else (queue.take(None), None)
            if place is None:
                return
            queue.results[place] = queue.tasks[place](between_rounds)
            if error and queue.results[place] is not None:
                self._give_up("a task failed only in a worker", error)

    def _ready_worker(self, number: int) -> Worker | None:
        if number >= len(self._helpers):
            return None
        worker, parcel = self._helpers[number]
        try:
            return worker if worker.is_ready_for(parcel) else None
        except WorkerError as error:
            self._give_up("a worker could not run it", error)
            return None

    def _help(self, number: int, queue: _Queue, advance: Advance) -> None:
        """Hand tasks to one worker, once it is ready."""
        with unwatched():
            while not queue.is_empty.is_set() and not self.problem:
                if (worker := self._ready_worker(number)) is None:
                    queue.is_empty.wait(_POLL_SECONDS)
                elif (place := queue.take(worker)) is not None:
                    try:
                        queue.results[place] = queue.tasks[place](advance, worker)
                    except WorkerError as error:
                        queue.returned.append((place, error))

    def run_all(
        self,
        tasks: Sequence[Callable[..., Result]],
        holders: Sequence[Worker | None],
        pack: Callable[[], Parcel],
        advance: Advance,
    ) -> list[Result]:
        """Return the tasks' results in order. Each is called with `advance`, and with a worker if one is to play it.

        `holders` has the worker in which each task's episode has paused, if there is one. A task that returns None
        has failed, and the others go on.
        """
        queue = _Queue(tasks, holders)

        def stopping_the_rest(loop: Callable[[Advance], None], advance: Advance) -> None:
            try:
                loop(advance)
            except BaseException:
                queue.clear()
                raise

        with kept_workers() as workers:
            lead = partial(self._lead, queue, lambda: self._hire(workers, len(queue.waiting), pack))
            loops = [lead, *(partial(self._help, number, queue) for number in range(min(self._size, len(tasks)) - 1))]
            try:
                run_all([partial(stopping_the_rest, loop) for loop in loops], len(loops), advance)
            finally:
                queue.clear()
            if queue.returned:  # after this process had finished its share
                run_all([lead], 1, advance)
        return queue.results
