"""What this process may use, within any limits of its container or cluster job."""

import os
import platform
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import joblib
import psutil

from .errors import UnfitError

OWN_CGROUPS, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_MEMORY_FILES = [("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")]
_PAUSE = 0.5  # seconds between two looks at another process


def _cgroups() -> Iterator[Path]:
    """Yield the folders of this process's control group for memory, and of those above it."""
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if "memory" in controllers.split(",") or not controllers:
                yield from (
                    CGROUPS.joinpath(controllers, *level.parts[1:]) for level in (Path(place), *Path(place).parents)
                )


def cores() -> int:
    """Return how many cores there are to use. Not every Slurm cluster holds a task to those that it was given."""
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(joblib.cpu_count(), int(granted)) if granted.isdigit() else joblib.cpu_count()


def _in_use(folder: Path, usage: str, prefix: str) -> float:
    """Return the bytes that a control group uses, apart from cached files, which the system can give up."""
    try:
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cached = sum(float(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
        return float((folder / usage).read_text()) - cached
    except (OSError, ValueError):
        return psutil.Process().memory_info().rss


def free_memory() -> float:
    """Return the free memory in bytes."""
    room = [psutil.virtual_memory().available]
    for folder in _cgroups():
        for limit, usage, prefix in _MEMORY_FILES:
            with suppress(OSError, ValueError):
                room.append(float((folder / limit).read_text()) - _in_use(folder, usage, prefix))
    return max(0, min(room))


@cache
def fine_clock() -> Callable[[], float]:
    """Return the thread's processor clock, or the wall clock where that is too coarse, as on Windows (15.6 ms)."""
    steps = []
    for _ in range(2):
        before = time.thread_time()
        while (now := time.thread_time()) == before:
            pass
        steps.append(now - before)
    return time.thread_time if min(steps) < 1e-4 else time.perf_counter


def hardware() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {
        "processor": processor,
        "cores": cores(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
        "system": f"{platform.system()} {platform.machine()}",
    }


def _watch(process: int) -> None:
    with suppress(psutil.NoSuchProcess):
        command = psutil.Process(process)
        while command.is_running() and command.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_PAUSE)
    os._exit(1)  # every write is atomic


def end_with(process: int) -> None:
    """End this process soon after that one."""
    threading.Thread(target=_watch, args=[process], daemon=True).start()


def check_fits(what: str, needed: float, keys: str) -> float:
    """Return the free memory in bytes. If it is less than what is needed, raise and name the keys to lower."""
    free = free_memory()
    if needed > free:
        amounts = f"about {needed / 2**30:,.1f} GiB of memory, and {free / 2**30:,.1f} GiB is free"
        raise UnfitError(f"{what} needs {amounts}. Lower {keys}.")
    return free
