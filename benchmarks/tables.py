"""Time and peak memory of a whole command that loads an interactions table, at three sizes. Linux only."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

USERS_PER_ROW, ITEMS_PER_ROW, FRIENDS, FEATURES = 0.04, 0.01, 5, 20


def write_tables(folder: Path, rows: int) -> None:
    rng, users, items = np.random.default_rng(0), int(rows * USERS_PER_ROW), int(rows * ITEMS_PER_ROW)
    tables = {
        "graph": ("user,friend", "user%d,user%d", rng.integers(users, size=(FRIENDS * users, 2))),
        "interactions": ("user,item", "user%d,item%d", rng.integers([users, items], size=(rows, 2))),
        "items": (
            "item" + "".join(f",x{col}" for col in range(FEATURES)),
            "item%d" + ",%.5f" * FEATURES,
            np.column_stack([np.arange(items), rng.normal(size=(items, FEATURES))]),
        ),
    }
    for kind, (header, form, values) in tables.items():
        np.savetxt(folder / f"{kind}.csv", values, fmt=form, header=header, comments="")


def measure(rows: int) -> tuple[float, float]:
    """Seconds and MiB."""
    keys = [f"env.{kind}={kind}.csv" for kind in ("graph", "interactions", "items")]
    keys += ["env=custom", "algo=random", "T=1", "seeds=1", "figures=false", "cache_dir=null"]
    with tempfile.TemporaryDirectory() as folder:
        write_tables(Path(folder), rows)
        began = time.perf_counter()
        command = [sys.executable, "-m", "semigraph_cli", "run", *keys]
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL).pid, 0)
        if status:
            sys.exit("The command failed.")
        return time.perf_counter() - began, usage.ru_maxrss / 1024


def main() -> None:
    measure(5000)  # compiles
    for rows in (5000, 500_000, 5_000_000):
        seconds, memory = measure(rows)
        print(f"{rows:>9,} rows: {seconds:5.1f} s, {memory:5,.0f} MiB")


if __name__ == "__main__":
    main()
