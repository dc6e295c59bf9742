"""A launcher's workers end with the command that started them, even if that is killed."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

import psutil

_PAUSE = 0.5  # seconds between two looks


def _watch(process: int) -> None:
    with suppress(psutil.NoSuchProcess):
        command = psutil.Process(process)
        while command.is_running() and command.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_PAUSE)
    os._exit(1)  # every write is atomic


def end_with(process: int) -> None:
    """End this process soon after that one."""
    threading.Thread(target=_watch, args=[process], daemon=True).start()


@contextmanager
def workers_that_end(launcher: str) -> Iterator[None]:
    """Make each Joblib worker watch the command from its start, since an idle one would wait for minutes."""
    if launcher != "JoblibLauncher":
        yield
        return
    from joblib.parallel import BACKENDS, register_parallel_backend

    usual = BACKENDS["loky"]
    register_parallel_backend("loky", partial(usual, initializer=end_with, initargs=(os.getpid(),)))
    try:
        yield
    finally:
        register_parallel_backend("loky", usual)
