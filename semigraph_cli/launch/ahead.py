"""Work ahead on whatever core is idle while this process compiles, composes configs or writes files."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from tempfile import TemporaryDirectory

from ..config.words import literal
from ..experiment.machine import cores


@contextmanager
def working_ahead(words: list[str]) -> Iterator[subprocess.Popen[bytes] | None]:
    """Start this sweep at Linux's idle priority, and end it with the block. What it caches is all that is kept."""
    if not words or sys.platform != "linux" or cores() < 2:
        yield None
        return
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-m", "semigraph_cli", "run", "-m", *words, "figures=false"]
        command += [f"jobs={cores() - 1}", f"hydra.sweep.dir={literal(folder)}"]
        nowhere = subprocess.DEVNULL
        with subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere) as process:
            try:
                with suppress(OSError):
                    os.sched_setscheduler(process.pid, os.SCHED_IDLE, os.sched_param(0))
                yield process
            finally:
                process.kill()
