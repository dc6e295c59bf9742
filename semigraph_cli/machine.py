"""What this process may use, within any limits of its container or cluster job."""

import math
import os
import platform
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil


def _cgroup_limits(controller: str, *names: str) -> Iterator[list[float]]:
    """The numbers in these files, at each level of this process's control group that has them."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if controller in controllers.split(",") or not controllers:
                for level in (Path(place), *Path(place).parents):
                    folder = Path("/sys/fs/cgroup", controllers, *level.parts[1:])
                    with suppress(OSError, ValueError):  # "max" means no limit
                        yield [float(word) for name in names for word in (folder / name).read_text().split()]


def cores() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    quotas = [*_cgroup_limits("cpu", "cpu.max"), *_cgroup_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    limits += [math.ceil(quota / period) for quota, period in quotas if quota > 0]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    return max(1, min(limits))


def free_memory() -> float:
    """Bytes."""
    limits = [*_cgroup_limits("memory", "memory.max"), *_cgroup_limits("memory", "memory.limit_in_bytes")]
    held = psutil.Process().memory_info().rss
    return min([psutil.virtual_memory().available, *(limit - held for (limit,) in limits)])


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
