"""Arrange runs as the `report` keys ask: which are shown, which are pooled, what they are called, and which compare."""

import copy
import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from ..config.schemas import ReportConfig
from ..errors import InputError
from ..policies import RANDOM
from ..stats import Estimate, mean_over_seeds
from .names import (
    GRAPH_KEYS,
    Differences,
    Variant,
    check_labels,
    grouped,
    listed,
    names_file,
    short_key,
    shown,
    unknown_names,
    with_details,
)
from .runs import Run
from .styles import Style

Replication = tuple[str, ...]  # a value of each pooled key
_SIZES = ("T", "t0", "first_row")  # which follow from a table's length


# Join runs that are replications of one experiment, such as one algorithm on several graphs.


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
        return cls(runs[0].folder, manifest, runs[0].shown_as, spread, pool, replications)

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

    def _means(self, by_seed: Iterable[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat([table.mean(axis=1) for table in by_seed], axis=1, join="inner")

    def series(self, name: str) -> pd.DataFrame:
        return self._means(run.series(name) for run in self.originals if name in run.series_names)

    def regrets(self) -> pd.DataFrame:
        return self._means(run.regrets() for run in self.originals)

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


# The comparison


def validity_warnings(runs: Iterable[Run]) -> list[str]:
    """Return the runs' distinct validity warnings. If there are any, no winner is named."""
    return list(dict.fromkeys(warning for run in runs for warning in run.doubts))


def learners(runs: list[Run]) -> list[Run]:
    """Return the runs other than those of uniform choice."""
    return [run for run in runs if run.manifest["settings"].get("algo._target_") != RANDOM]


def best_of(runs: list[Run]) -> Run:
    return min(runs, key=lambda run: (math.isnan(run.score[0]), -run.measure.sign * run.score[0]))


def _variant(run: Run) -> Variant:
    return Variant(run.algo, run.manifest.get("choices", {}).get("algo"), run.manifest["settings"])


def _selected(runs: list[Run], options: ReportConfig) -> list[Run]:
    """Return the runs to show, in order. The variants of an algorithm stand together."""
    places = {run: place for run in runs if (place := _variant(run).place(options)) is not None}
    algos = list(dict.fromkeys(run.algo for run in runs))
    return sorted(places or runs, key=lambda run: (places.get(run, 0), algos.index(run.algo)))


def _usual_spread(runs: list[Run]) -> str:
    """Return the spread that all these runs were stored with, or Student's t if they differ."""
    return "paper" if {run.spread for run in runs if run.has_spread} == {"paper"} else "ci"


def _shown_as(run: Run, metric: str, spread: str) -> Run:
    """Return the run itself if it is so already, since it keeps the tables that it has read."""
    spread = spread if run.has_spread else "ci"
    is_so = (run.shown_as, run.spread) == (metric, spread)
    return run if is_so else replace(run, shown_as=metric, spread=spread)


def _why_unlabelled(key: str) -> str:
    """Return the note that stands for this key if labels may leave it out, and otherwise nothing."""
    if key.startswith(("grid.", "algo.tune.")):
        return "Tuning grids differ between environments."
    return {
        "t0": "The number of tuning rounds differs between environments.",
        "algo.intercept": "Linear policies have an intercept in only some environments.",
    }.get(key, "")


class Comparison:
    """Runs as a report shows them. Those of one environment met the same rounds, and are compared.

    Nothing is averaged across runs unless `options.pool` asks for it. Options that mean none of these runs are ignored,
    and `problems` names them.
    """

    def __init__(self, runs: list[Run], options: ReportConfig | None = None) -> None:
        self.options = options or ReportConfig()
        self._all_runs = runs
        spread = self.options.spread or _usual_spread(runs)
        runs = [_shown_as(run, self.options.metric, spread) for run in runs]
        differences = self._differences = Differences(_selected(runs, self.options))
        self.settings, self.varied, self.changed = differences.settings, differences.varied, differences.changed
        self.pool = [key for key in self.options.pool if is_varied(key, differences.runs)]
        self.runs: list[Run] = differences.runs
        self.why_unpooled = ""  # if the runs differ in the pooled keys, and still cannot be pooled
        if self.pool:
            pooled = pooled_runs(differences, self.pool, self.options.spread or "ci")
            if any(run.shares_streams and "streams" in run.manifest for run in pooled):
                self.why_unpooled, self.pool = not_independent(self.pool), []
            else:
                self.runs = [*pooled]
        # Environments come in the order in which they were run, whichever algorithms each one has.
        order = self._order = {run.folder: place for place, run in enumerate(runs)}
        firsts = sorted(self.runs, key=lambda run: order[run.folder])
        environments = list(dict.fromkeys(map(self.environment, firsts)))
        self.runs = sorted(self.runs, key=lambda run: environments.index(self.environment(run)))
        by_algo = grouped(self.runs, lambda run: run.algo)
        self._unlabelled = {algo: self._set_by_environment(runs) for algo, runs in by_algo.items()}
        self._bases = {algo: self._base(runs) for algo, runs in by_algo.items()}
        self._variants: dict[tuple[str, str], list[str]] = {}  # of each algorithm, leaving out one key
        check_labels({self.variant(run): self.series(run) for run in self.runs})

    def _set_by_environment(self, runs: list[Run]) -> list[str]:
        """Return the keys of one algorithm's tuning and intercept that differ only between environments.

        An algorithm that is set up to suit each environment is still one algorithm, so its labels leave them out.
        """
        keys = dict.fromkeys(key for run in runs for key in self.varied[run] if _why_unlabelled(key))
        together = grouped(runs, self.environment).values()
        return [
            key
            for key in keys
            if all(key in self.settings[run] for run in runs)
            and all(self.settings[run][key] == self.settings[same[0]][key] for same in together for run in same)
        ]

    def _details(self, run: Run, without: str = "") -> dict[str, str]:
        return self._differences.values(run, False, [without, *self._unlabelled[run.algo]])

    def _base(self, runs: list[Run]) -> dict[str, str]:
        """Return the settings that go without saying in the labels of one algorithm's variants.

        As in an ablation, the first variant is the base. Numbers belong to the base only if most variants share them.
        """
        variants = list({self.variant(run): self._details(run) for run in runs}.values())
        base = {}
        for key, value in variants[0].items():
            values = [variant.get(key) for variant in variants]
            is_number = type(self.settings[runs[0]][key]) in (int, float, list)
            if None not in values and (not is_number or 2 * values.count(value) > len(values)):
                base[key] = value
        return base if len(variants[0]) > 1 else {}

    def environment(self, run: Run, without: str = "") -> str:
        """Name the rounds that a run met, leaving out one key."""
        if "env" not in self.pool:
            return self._differences.environment(run, [without], self.options.labels)
        others = self._differences.environment(run, [without, "env"], self.options.labels)
        return ", ".join(filter(None, ["pooled environments", others]))

    def full_environment(self, original: Run) -> str:
        """Name the rounds that one of the original runs met, with the pooled keys too."""
        return self._differences.environment(original)

    def name(self, run: Run, without: str = "") -> str:
        """Name a run's algorithm and variant as the CSV files do."""
        return self._differences.variant(run, [without])

    def variant(self, run: Run, without: str = "") -> str:
        """Name what a run's label stands for, leaving out one key."""
        return with_details(run.algo, self._details(run, without))

    def series(self, run: Run, without: str = "") -> str:
        """Return a run's label in tables and figures, leaving out one key."""
        values, base = self._details(run, without), self._bases[run.algo]
        details = {key: value for key, value in values.items() if value != base.get(key)}
        return _variant(run).label(details, self.options, algos=self._bases.keys())

    def style(self, run: Run, without: str = "") -> Style:
        """Return the style of a run's line. Variants are numbered in the order in which they were run."""
        if (run.algo, without) not in self._variants:
            own = sorted(
                (each for each in self.runs if each.algo == run.algo), key=lambda each: self._order[each.folder]
            )
            self._variants[run.algo, without] = list(dict.fromkeys(self.variant(each, without) for each in own))
        place = self._variants[run.algo, without].index(self.variant(run, without))
        return Style(run.algo, place, color=_variant(run).color(self.options))

    def for_print(self) -> "Comparison":
        """Return the same runs, with the labels that they have in the paper style."""
        printed = copy.copy(self)
        printed.options = replace(self.options, style="paper")
        return printed

    def label_notes(self) -> list[str]:
        """Say which settings the labels leave out."""
        notes = [
            f"Unless a label says otherwise, {Variant(algo, None, {}).label({}, self.options)} has "
            f"{listed(f'{short_key(key)}={value}' for key, value in base.items())}."
            for algo, base in self._bases.items()
            if base
        ]
        return notes + list(dict.fromkeys(_why_unlabelled(key) for keys in self._unlabelled.values() for key in keys))

    def named(self, runs: list[Run]) -> dict[str, Run]:
        """Return these runs by their labels. Those of one environment all have different ones."""
        return {self.series(run): run for run in runs}

    def environments(self) -> dict[str, list[Run]]:
        return grouped(self.runs, self.environment)

    def environment_keys(self, run: Run) -> dict[str, Any]:
        """Return the settings by which a run's environment differs from the others, under their keys in a config."""
        keys = self._differences.values(run, True)
        values = {f"env.{key}" if key in GRAPH_KEYS else key: self.settings[run][key] for key in keys}
        return values if "env" in self.pool else {"env": run.env} | values

    def named_reference(self, runs: list[Run]) -> Run | None:
        """Return the run that report.reference means among those of one environment. Of several, it is the first."""
        name = self.options.reference
        return next((run for run in runs if name is not None and _variant(run).matches(name, self.options)), None)

    def reference(self, runs: list[Run]) -> Run | None:
        """Return the run that the others of one environment are compared with, or None if nothing can be compared."""
        if len(runs) < 2 or validity_warnings(runs):
            return None
        return self.named_reference(runs) or best_of(runs)

    def numeric_keys(self) -> list[str]:
        """Return the keys that can be the horizontal axis of a figure."""
        keys = Counter(key for run in self.runs for key in self.varied[run])
        values = {key: [self.settings[run][key] for run in self.runs if key in self.varied[run]] for key in keys}
        return [
            key
            for key in keys
            if all(type(value) in (int, float) for value in values[key])
            and len(set(values[key])) > 1
            and not key.endswith(("seed", "seeds", *GRAPH_KEYS))
        ]

    def problems(self, keys: Collection[str]) -> list[str]:
        """Return a message for each of these `report` keys that does not fit the runs."""
        every = Differences(self._all_runs)
        problems = unknown_names(self.options, keys, {every.variant(run): _variant(run) for run in every.runs})
        if "pool" in keys and self.why_unpooled:
            problems.append(self.why_unpooled)
        elif "pool" in keys:
            problems += [nothing_to_pool(key) for key in self.options.pool if key not in self.pool]
        if "metric" in keys and self.options.metric != "ratio" and not any(run.measure.total for run in self.runs):
            problem = f"report.metric={self.options.metric} is for simulations"
            problems.append(f"{problem}. A log's metric is a mean. Remove the key.")
        if (
            "spread" in keys
            and self.options.spread not in (None, "ci")
            and not any(run.has_spread for run in self.runs)
        ):
            problems.append(
                "report.spread is for simulations. An interval on a log covers its rows too. Remove the key."
            )
        return problems
