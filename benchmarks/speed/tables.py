"""Time and peak memory of a whole command on a large table, at several sizes, as CSV and as Parquet. Linux only.

With no argument it loads interactions, with their graph and items. Otherwise:

log      tunes and evaluates SemiGraphTS on a log with 10 candidates a row, and does so again
context  lets `auto` learn from every row of a log with 10 columns of context and 3 items
wide     fits `additive` to a log with 50 items, four numbers and a column of 1,000 levels
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

USERS_PER_ROW, ITEMS_PER_ROW, FRIENDS, FEATURES, CANDIDATES = 0.04, 0.01, 5, 20, 10
LOG_USERS, LOG_ITEMS = 2000, 5000  # at every size, since each user that is served costs a model
ENVIRONMENT = ["env.graph=graph.csv", "env.items=items.csv"]
CHUNK = 50_000  # rows; a child's peak counts its parent's memory


def write(path: Path, header: str, form: str, values: np.ndarray) -> None:
    with path.open("a") as file:
        np.savetxt(file, values, fmt=form, header="" if file.tell() else header, comments="")


def write_environment(folder: Path, users: int, items: int) -> np.random.Generator:
    rng = np.random.default_rng(0)
    write(folder / "graph.csv", "user,friend", "user%d,user%d", rng.integers(users, size=(FRIENDS * users, 2)))
    header = "item" + "".join(f",x{col}" for col in range(FEATURES))
    features = np.column_stack([np.arange(items), rng.normal(size=(items, FEATURES))])
    write(folder / "items.csv", header, "item%d" + ",%.5f" * FEATURES, features)
    return rng


def interactions(folder: Path, rows: int) -> list[str]:
    users, items = int(rows * USERS_PER_ROW), int(rows * ITEMS_PER_ROW)
    pairs = write_environment(folder, users, items).integers([users, items], size=(rows, 2))
    write(folder / "plays.csv", "user,item", "user%d,item%d", pairs)
    return [
        "env=custom",
        *ENVIRONMENT,
        "env.interactions=plays.csv",
        "algo=random",
        "T=1",
        "seeds=1",
        "figures=false",
        "cache_dir=null",
    ]


def log(folder: Path, rows: int) -> list[str]:
    """Its times are out of order."""
    rng, probs = (
        write_environment(folder, LOG_USERS, LOG_ITEMS),
        np.arange(1, CANDIDATES + 1) / sum(range(CANDIDATES + 1)),
    )
    form = "%d,user%d,item%d,%d,%.6f," + "|".join(["item%d"] * CANDIDATES)
    for done in range(0, rows, CHUNK):
        size = min(CHUNK, rows - done)
        items = np.cumsum(rng.integers(1, LOG_ITEMS // CANDIDATES, (size, CANDIDATES)), axis=1)
        items, arms = (
            (items + rng.integers(LOG_ITEMS, size=(size, 1))) % LOG_ITEMS,
            rng.choice(CANDIDATES, size, p=probs),
        )
        first = [rng.integers(1.7e9, 1.8e9, size), rng.integers(LOG_USERS, size=size), items[np.arange(size), arms]]
        values = np.column_stack([*first, rng.random(size) < 0.1, probs[arms], items])
        write(folder / "log.csv", "time,user,item,reward,propensity,candidates", form, values)
    return ["env=log", *ENVIRONMENT, "env.log=log.csv", "grid.v=[0.1,1]", "grid.lam=[1]", "seeds=2"]


def context(folder: Path, rows: int) -> list[str]:
    """Eight numbers and two categories of three, which make 45 features."""
    rng, names = np.random.default_rng(0), [f"x{col}" for col in range(8)] + ["city", "device"]
    for done in range(0, rows, CHUNK):
        size = min(CHUNK, rows - done)
        numbers, (*levels, items) = rng.normal(size=(size, 8)), rng.integers(3, size=(3, size))
        clicks = rng.random(size) < 0.2 + 0.1 * np.tanh(numbers[np.arange(size), items])
        values, form = np.column_stack([numbers, *levels, items, clicks]), "%.5f," * 8 + "city%d,device%d,item%d,%d"
        write(folder / "log.csv", ",".join([*names, "item", "reward"]), form, values)
    keys = ["env=log", "env.log=log.csv", "env.uniform=true", f"env.context=[{','.join(names)}]"]
    return [*keys, "env.learn=all", "algo=auto", "seeds=1"]


def wide(folder: Path, rows: int) -> list[str]:
    rng = np.random.default_rng(0)
    by_town = rng.normal(0, 0.3, (1000, 50))
    for start in range(0, rows, CHUNK):
        count = min(CHUNK, rows - start)
        x, town, item = rng.normal(size=(count, 4)), rng.integers(1000, size=count), rng.integers(50, size=count)
        reward = by_town[town, item] + 0.2 * np.cos(x[:, 0] + item) + rng.normal(size=count)
        form = "%.2f,%.2f,%.2f,%.2f,t%d,%d,%.3f"
        write(folder / "log.csv", "a,b,c,d,town,item,reward", form, np.column_stack([x, town, item, reward]))
    return ["env.log=log.csv", "env.uniform=true", "env.context=[a,b,c,d,town]"]


def measure(folder: str, keys: list[str], name: str = "run") -> str:
    began = time.perf_counter()
    command = [sys.executable, "-m", "semigraph_cli", name, *keys]
    with open(Path(folder, "output"), "w+") as output:
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, stdout=output, stderr=output).pid, 0)
    if status:
        sys.exit(Path(folder, "output").read_text())
    return f"{time.perf_counter() - began:5.1f} s, {usage.ru_maxrss / 1024:5,.0f} MiB"


def as_parquet(folder: str) -> None:
    """Rewrite the tables in another process, whose memory then counts for nothing. Their names do not matter."""
    code = "import sys, pyarrow.csv as c, pyarrow.parquet as p; p.write_table(c.read_csv(sys.argv[1]), sys.argv[1])"
    for file in Path(folder).glob("*.csv"):
        subprocess.run([sys.executable, "-c", code, file], check=True)


def main() -> None:
    kind = {"log": log, "context": context, "wide": wide}.get("".join(sys.argv[1:]), interactions)
    large = {interactions: (5_000_000,), wide: (1_000_000,)}.get(kind, (2_500_000, 5_000_000))
    for rows in (5000, 5000, 500_000, *large):  # the first compiles
        with tempfile.TemporaryDirectory() as folder:
            keys = kind(Path(folder), rows)
            size = max(file.stat().st_size for file in Path(folder).iterdir())
            command = "fit" if kind is wide else "run"
            line = f"{rows:>9,} rows, {size / 2**20:4,.0f} MiB: {measure(folder, keys, command)}"
            line += f"; with other seeds: {measure(folder, [*keys, 'seed=2'])}" if kind is log else ""
            as_parquet(folder)
            print(f"{line}; as Parquet: {measure(folder, keys, command)}", flush=True)


if __name__ == "__main__":
    main()
