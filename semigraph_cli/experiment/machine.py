"""What this process may use, within any limits of its container or cluster job."""

import math
import os
import platform
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil

OWN_CGROUPS, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_MEMORY_FILES = [("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")]


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group, and of those above it."""
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if controller in controllers.split(",") or not controllers:
                yield from (
                    CGROUPS.joinpath(controllers, *level.parts[1:]) for level in (Path(place), *Path(place).parents)
                )


def _cgroup_limits(controller: str, *names: str) -> Iterator[list[float]]:
    """Yield the numbers in these files, at each level that has them."""
    for folder in _cgroups(controller):
        with suppress(OSError, ValueError):  # "max" means no limit
            yield [float(word) for name in names for word in (folder / name).read_text().split()]


def cores() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    quotas = [*_cgroup_limits("cpu", "cpu.max"), *_cgroup_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    limits += [math.ceil(quota / period) for quota, period in quotas if quota > 0]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    return max(1, min(limits))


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
    for folder in _cgroups("memory"):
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
