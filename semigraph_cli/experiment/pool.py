"""Run tasks on threads. Kernels release the GIL, so threads use every core and share one environment."""

import itertools
import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

Result = TypeVar("Result")
Advance = Callable[[int], None]

_TURN_SECONDS = 0.05


class _Stopped(Exception):
    pass


class _Cores:
    """A fair semaphore: so many threads may hold it at once, and the others wait in line."""

    def __init__(self, count: int) -> None:
        self._admitted, self._tickets, self._changed = count, itertools.count(), threading.Condition()

    def __enter__(self) -> None:
        with self._changed:
            ticket = next(self._tickets)
            self._changed.wait_for(lambda: ticket < self._admitted)

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._admitted += 1
            self._changed.notify_all()

    def give_way(self) -> None:
        self.__exit__()
        self.__enter__()


def run_all(
    tasks: Sequence[Callable[[Advance], Result]], threads: int, advance: Advance, spare: int = 0
) -> list[Result]:
    """Return the tasks' results in order. A failure lets the running tasks finish, and starts no more.

    Five tasks on two cores would end with one idle. So the odd ones take turns with the first, if there is memory for
    so many `spare` tasks.

    The caller's thread only waits, so it meets Ctrl-C at once, even while a kernel compiles. The threads are not
    daemons, since Python may crash if it shuts down under one that is compiling.
    """
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}
    waiting, interrupted, cores = iter(enumerate(tasks)), threading.Event(), _Cores(threads)

    def work(most: int) -> None:
        since = time.monotonic()

        def report(rounds: int) -> None:
            nonlocal since
            if interrupted.is_set():
                raise _Stopped
            advance(rounds)
            if time.monotonic() > since + _TURN_SECONDS:
                cores.give_way()
                since = time.monotonic()

        with cores:
            for place, task in itertools.islice(waiting, most):
                if errors or interrupted.is_set():
                    return
                try:
                    results[place] = task(report)
                except BaseException as error:
                    errors[place] = error

    odd = len(tasks) % threads if len(tasks) > threads and len(tasks) % threads <= spare else 0
    workers = [
        threading.Thread(target=work, args=[most]) for most in [len(tasks)] * min(threads, len(tasks)) + [1] * odd
    ]
    try:
        for worker in workers:
            worker.start()
        for worker in workers:
            while worker.is_alive():
                worker.join(0.1)
    finally:
        interrupted.set()
    if errors:
        raise errors[min(errors)]
    return [results[place] for place in range(len(tasks))]
