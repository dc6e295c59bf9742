"""Run units of work on threads. Kernels release the GIL, so threads use every core and share one world."""

import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

Result = TypeVar("Result")
Advance = Callable[[int], None]


class _Stopped(Exception):
    pass


def run_all(units: Sequence[Callable[[Advance], Result]], threads: int, advance: Advance) -> list[Result]:
    """The units' results in order. A failure lets the running units finish, and starts no more.

    The caller's thread only waits, so it meets Ctrl-C at once, even while a kernel compiles. The threads are no
    daemons, since Python may crash if it shuts down under one that is compiling.
    """
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}
    waiting, interrupted = iter(enumerate(units)), threading.Event()

    def report(rounds: int) -> None:
        if interrupted.is_set():
            raise _Stopped
        advance(rounds)

    def work() -> None:
        for place, unit in waiting:
            if errors or interrupted.is_set():
                return
            try:
                results[place] = unit(report)
            except BaseException as error:
                errors[place] = error

    workers = [threading.Thread(target=work) for _ in range(min(threads, len(units)))]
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
    return [results[place] for place in range(len(units))]
