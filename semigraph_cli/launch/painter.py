"""A process that imports Matplotlib while the command starts on another core, and draws a run's figures side by side.

It only saves time. Where there is none, or it fails, the job draws its own figures and reports its own errors.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

_pipes: dict[int, tuple[int, int]] = {}  # for requests and for answers, by the process that may use them


def _fork(work: Callable[[], object]) -> int:
    if child := os.fork():
        return child
    try:
        work()
        os._exit(0)
    finally:
        os._exit(1)


def _serve(requests: int, answers: int) -> None:
    for pipe in _pipes.popitem()[1]:
        os.close(pipe)
    for stream in range(3):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # threads would not survive the next fork
    from ..report.figures import run_drawers
    from ..report.runs import open_run

    for backend in ("agg", "pdf"):
        import_module(f"matplotlib.backends.backend_{backend}")
    while request := os.read(requests, 2**16):
        folder = Path(os.fsdecode(request))
        children = [_fork(draw) for draw in run_drawers(open_run(folder), folder)]
        os.write(answers, bytes([max(os.waitpid(child, 0)[1] for child in children) == 0]))


@contextmanager
def painter_at_hand() -> Iterator[None]:
    """Only a fresh process can fork safely: NumPy starts threads."""
    fresh = sys.platform == "linux" and "numpy" not in sys.modules and threading.active_count() == 1
    painter = 0
    if fresh and len(os.sched_getaffinity(0)) > 1:
        (requests, ask), (hear, answers) = os.pipe(), os.pipe()
        _pipes[os.getpid()] = ask, hear
        with suppress(OSError):
            painter = _fork(lambda: _serve(requests, answers))
        os.close(requests)
        os.close(answers)
    try:
        yield
    finally:
        for pipe in _pipes.pop(os.getpid(), ()):
            os.close(pipe)
        if painter:
            with suppress(OSError):  # a plug-in may have waited for it
                if not os.waitpid(painter, os.WNOHANG)[0]:
                    os.kill(painter, signal.SIGKILL)
                    os.waitpid(painter, 0)


def painted(folder: Path) -> bool:
    """Whether the painter has now drawn this run."""
    with suppress(KeyError, OSError):
        ask, hear = _pipes[os.getpid()]
        os.write(ask, os.fsencode(folder.absolute()))
        return os.read(hear, 1) == bytes([True])
    return False
