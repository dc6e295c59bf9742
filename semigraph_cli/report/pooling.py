"""Join runs that are replications of one experiment, such as one algorithm on several graphs."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from ..errors import InputError
from ..experiment.intervals import Estimate, mean_over_seeds
from .runs import Run
from .settings import GRAPH_KEYS, Differences, grouped, listed, names_file, shown

Replication = tuple[str, ...]  # a value of each pooled key
_SIZES = ("T", "t0", "first_row")  # which follow from a table's length


@dataclass(eq=False)
class PooledRun(Run):
    """One algorithm's runs over the values of some keys. Its folder and settings are those of the first."""

    pool: list[str] = field(default_factory=list)
    replications: dict[Replication, Run] = field(default_factory=dict)

    @classmethod
    def of(cls, pool: list[str], replications: dict[Replication, Run], spread: str) -> "PooledRun":
        runs = list(replications.values())
        chosen: list[dict[str, Any]] = []  # by each tuning
        for run in runs:
            chosen += run.manifest["chosen_by_seed"].values() if run.retuned else [run.manifest["chosen"]]
        manifest = runs[0].manifest | {
            "chosen_by_seed": dict(enumerate(chosen)),
            "doubts": [warning for run in runs for warning in run.doubts],
            "files": {},
        }
        return cls(runs[0].folder, manifest, runs[0].is_cumulative, spread, pool, replications)

    @property
    def originals(self) -> list[Run]:
        return list(self.replications.values())

    @cached_property
    def scores(self) -> dict[Replication, float]:
        """Each replication's metric, as its mean over seeds."""
        return {replication: run.score.mean for replication, run in self.replications.items()}

    @cached_property
    def score(self) -> Estimate:
        return mean_over_seeds(pd.Series(list(self.scores.values())), self.spread)

    @property
    def has_spread(self) -> bool:
        return True

    @property
    def shares_streams(self) -> bool:
        """Whether some of its replications drew the same random numbers, and so are not independent."""
        seeds = [
            (str(run.manifest.get("streams")), seed)
            for run in self.originals
            for seed in run.manifest["chosen_by_seed"]
        ]
        return len(set(seeds)) < len(seeds)

    @property
    def omits_tuning_variance(self) -> bool:
        return False  # each replication is tuned anew


def _stored_key(key: str) -> str:
    return key.removeprefix("env.") if key.removeprefix("env.") in GRAPH_KEYS else key


def _value(run: Run, key: str) -> Any:
    settings = run.manifest["settings"]
    return run.env if key == "env" else settings.get(key, settings.get(_stored_key(key)))


def is_varied(key: str, runs: list[Run]) -> bool:
    return len({shown(_value(run, key)) for run in runs}) > 1


def nothing_to_pool(key: str) -> str:
    return f"report.pool=[{key}]: the runs do not differ in {key}. Sweep it, or remove it from report.pool."


def not_independent(pool: list[str]) -> str:
    cure = "Give each value seeds of its own with `seed`."
    if pool == ["seed"]:
        cure = "Step `seed` by `seeds`, as in seed=range(0,100,5)."
    elif any(_stored_key(key) in GRAPH_KEYS for key in pool):
        cure = "Give report.pool to the sweep itself, which then draws new rounds for each value."
    return f"report.pool=[{','.join(pool)}]: these runs share their rounds, so they are no replications. {cure}"


def pooled_runs(differences: Differences, pool: list[str], spread: str) -> list[PooledRun]:
    """Return a run for each algorithm in each setting of the other keys, and add its settings to `differences`."""
    runs = differences.runs

    def replication(run: Run) -> Replication:
        return tuple(shown(_value(run, key)) for key in pool)

    # A replication may have seeds of its own, and its own data decides its size. Other keys still keep runs apart.
    has_own_data = "env" in pool or any(names_file(run, key, _value(run, key)) for run in runs for key in pool)
    ignored = {*pool, *map(_stored_key, pool)}
    for key in ("seed", *_SIZES) if has_own_data else ("seed",):
        values = [
            {differences.settings[run].get(key) for run in same} - {None}
            for same in grouped(runs, replication).values()
        ]
        if all(len(each) <= 1 for each in values):
            ignored.add(key)

    for same in grouped(runs, lambda run: differences.environment(run, ignored)).values():
        if len(metrics := dict.fromkeys(run.measure.name for run in same)) > 1:
            raise InputError(f"report.pool cannot average a {listed(metrics)}. Report on those runs separately.")
    pooled = []
    groups = grouped(runs, lambda run: (differences.environment(run, ignored), differences.variant(run, ignored)))
    for same in groups.values():
        joined = PooledRun.of(pool, {replication(run): run for run in same}, spread)
        differences.settings[joined] = differences.settings[same[0]]
        differences.varied[joined] = [key for key in differences.varied[same[0]] if key not in ignored]
        pooled.append(joined)
    return pooled
