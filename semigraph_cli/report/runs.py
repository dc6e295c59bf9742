"""Find run folders and open them, setting aside any that is incomplete or damaged."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..config.plugins import is_ours
from ..errors import InputError
from ..files import file_digest, natural_order
from ..policies import COLUMN
from ..runner.folders import (
    MANIFEST,
    NEWEST_FORMAT,
    STATISTICS,
    SWEEP,
    TRACKED,
    VERDICT,
    as_written,
    graph_folders,
    ratio,
)
from ..stats import Estimate, fitted_exponent, mean_over_seeds

_NEEDED = {"env", "algo", "settings", "metric", "data", "code", "chosen", "units", "files", "command", "config"}
_LATER_KEYS: dict[str, dict[str, Any]] = {
    "lastfm": {"env.repeats": True},
    "custom": {"env.repeats": True, "env.pools": None},
    "synthetic": {"env.link": "linear", "env.arrival": "uniform"}
    | dict.fromkeys(["env.clusters", "env.preferences", "env.items"]),
    "log": {"env.sample": 1.0, "env.learn": "replay", "env.missing": "refuse"}
    | dict.fromkeys(["env.shares", "env.minimise", "env.maximise"], False)
    | dict.fromkeys(["env.context", "env.users", "env.ignore", "env.propensity_of", "env.available"])
    | dict.fromkeys(["env.only", "env.item_costs", "env.shuffle_rows"]),
}


class Metric(NamedTuple):
    name: str
    axis: str  # its label in a figure
    sign: int  # 1 if higher is better, and otherwise −1
    table: str  # the stem of the table and the figure of its totals, and its column in tuning.csv
    tuning_name: str  # what that column holds
    tuning_sign: int
    total: str = ""  # the column of regret.csv that it is, if it is not relative to random choice

    @property
    def better(self) -> str:
        return "higher" if self.sign > 0 else "lower"


REGRET_RATIO = Metric("regret ratio", "Cumulative regret / random's", -1, "regret", "Regret", -1)
REWARD_RATIO = Metric("reward ratio", "Cumulative reward / random's", 1, "regret", "Regret", -1)
REGRET = Metric("cumulative regret", "Cumulative regret", -1, "regret", "Regret", -1, "regret")
REWARD = Metric("cumulative reward", "Cumulative reward", 1, "regret", "Regret", -1, "reward")
VALUE = Metric("value", "Policy value (mean reward so far)", 1, "value", "Value", 1)
COST = Metric("cost", "Mean cost so far", -1, "value", "Cost", -1)


_METRICS = {  # by the column of summary.csv, and by report.metric
    "regret_ratio": {"ratio": REGRET_RATIO, "cumulative": REGRET, "regret": REGRET},
    "reward_ratio": {"ratio": REWARD_RATIO, "cumulative": REWARD, "regret": REGRET},
}


@dataclass(eq=False)
class Run:
    folder: Path
    manifest: dict[str, Any]
    shown_as: str = "ratio"  # how it is measured, as in report.metric
    spread: str = "ci"  # what the half-width of its score is, as in report.spread

    def table(self, name: str, texts: Sequence[str] = ()) -> pd.DataFrame:
        """Read one of the run's CSV files. `texts` are columns of users' own text, which may look like numbers."""
        with (self.folder / name).open("rb") as file:  # pandas would take a folder called ~ for the home folder
            return pd.read_csv(file, keep_default_na=False, na_values=[""], converters=dict.fromkeys(texts, as_written))

    @property
    def env(self) -> str:
        return self.manifest["env"]

    @property
    def algo(self) -> str:
        return self.manifest["algo"]

    @property
    def metric(self) -> str:
        return self.manifest["metric"]

    @property
    def account(self) -> dict[str, Any]:
        """The data summary: what was read from the tables, kept and dropped."""
        return self.manifest["data"].get("account") or {}

    @property
    def measure(self) -> Metric:
        if self.metric in _METRICS:
            return _METRICS[self.metric][self.shown_as]
        return COST if self.manifest.get("has_costs") else VALUE

    def optional_table(self, name: str, texts: Sequence[str] = ()) -> pd.DataFrame:
        """Return a table, which is empty if this run has no such file."""
        return self.table(name, texts) if name in self.manifest["files"] else pd.DataFrame()

    @cached_property
    def fixed(self) -> pd.DataFrame:
        """The value of always showing each item, if the run has it."""
        return self.optional_table("fixed.csv", ["item"])

    @cached_property
    def cells(self) -> pd.DataFrame | None:
        """The totals by cluster, if the run has them."""
        return self.table("cells.csv") if "cells.csv" in self.manifest["files"] else None

    @property
    def tuned(self) -> bool:
        return "t0" in self.manifest["settings"]

    @property
    def retuned(self) -> bool:
        """Whether each seed repeats the whole protocol."""
        return self.manifest["settings"]["retune"]

    @property
    def omits_tuning_variance(self) -> bool:
        """Whether it has a confidence interval that is conditional on one tuning."""
        return self.tuned and not self.retuned and self.summary["seeds"] > 1

    @property
    def doubts(self) -> list[str]:
        """Its validity warnings, under the name that they have in the manifest and in `Results`."""
        return self.manifest.get("doubts", [])

    @property
    def fingerprint(self) -> str:
        """A digest that is equal for runs with equal totals."""
        return self.manifest["files"][f"{self.measure.table}.csv"]

    @cached_property
    def curve(self) -> pd.DataFrame:
        """Each seed's totals at each checkpoint."""
        return self.table(f"{self.measure.table}.csv")

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.table("summary.csv").to_dict("records")[0] | {"env": self.env, "algo": self.algo}

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """The rows of statistics.csv. Before format 9, only the series that have files of their own were kept."""
        if STATISTICS in self.manifest["files"]:
            return self.table(STATISTICS, ["name"])
        names = [f"{stem}.csv" for stem in (*TRACKED.values(), "outliers")]
        parts = [
            self.table(name).melt(["seed", "t"], var_name="name") for name in names if name in self.manifest["files"]
        ]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["seed", "t", "name", "value"])

    def series(self, name: str) -> pd.DataFrame:
        """Return one of those series, with a row for each checkpoint and a column for each replication."""
        rows = self.statistics[self.statistics["name"] == name]
        return rows.pivot(index="t", columns="seed", values="value").replace([math.inf, -math.inf], math.nan)

    def regrets(self) -> pd.DataFrame:
        """Return a simulation's cumulative regret in the same form."""
        return self.curve.pivot(index="t", columns="seed", values="regret")

    @property
    def series_names(self) -> list[str]:
        return list(dict.fromkeys(name for run in self.originals for name in run.statistics["name"].unique()))

    @cached_property
    def exponent(self) -> Estimate | None:
        """The α with which a simulation's regret grows as t^α."""
        return fitted_exponent(self.regrets()) if self.measure.table == "regret" else None

    @property
    def is_plugin(self) -> bool:
        return not is_ours(self.manifest["settings"]["algo._target_"])

    def estimate(self, column: str) -> Estimate:
        """Return a column of the summary, with the half-width of its confidence interval."""
        return Estimate(self.summary.get(column, math.nan), self.summary.get(f"{column}_ci", math.nan))

    @cached_property
    def last_rows(self) -> pd.DataFrame:
        """Each seed's totals at the end."""
        return self.curve[self.curve["t"] == self.curve["t"].max()]

    @cached_property
    def finals(self) -> pd.DataFrame:
        """A simulation's `value` of the metric at the end, with the `random_regret` of its rounds, by seed."""
        rows = self.last_rows.set_index("seed")
        value = rows[self.measure.total] if self.measure.total else ratio(rows, self.metric)
        return pd.DataFrame({"value": value, "random_regret": rows["random_regret"]})

    @cached_property
    def score(self) -> Estimate:
        return mean_over_seeds(self.finals["value"], self.spread) if self.has_spread else self.estimate(self.metric)

    @property
    def has_spread(self) -> bool:
        """Whether report.spread applies. An interval on one log covers more than the seeds, and has no other form."""
        return self.measure.table == "regret"

    @property
    def originals(self) -> "list[Run]":
        """The runs that this one stands for, which are several if they were pooled."""
        return [self]


@dataclass
class Found:
    runs: list[Run] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)  # each with its reason
    commands: list[str] = field(default_factory=list)
    swept: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)  # as `skip_unfit` allowed, each with its reason
    bad_inputs: list[str] = field(default_factory=list)  # the errors of those left out for a bad setting or file

    @property
    def report_keys(self) -> dict[str, Any]:
        """The `report` keys on which the runs that were started with them agree."""
        values: dict[str, list[Any]] = {}
        for run in self.runs:
            for key, value in (run.manifest["config"].get("report") or {}).items():
                values.setdefault(key, []).append(value)
        return {key: its[0] for key, its in values.items() if its.count(its[0]) == len(its)}


class _NotWhole(Exception):
    pass


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        newer = content["format"] > NEWEST_FORMAT
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise _NotWhole(f"{path.name} is damaged ({error}); run it again") from None
    if newer:
        raise _NotWhole(f"it has format {content['format']}, and this release reads up to {NEWEST_FORMAT}; upgrade it")
    return content


def _from_format_1(manifest: dict[str, Any]) -> dict[str, Any]:
    """Migrate a manifest of format 1, which had only the paper's protocol."""
    settings = manifest["settings"]
    seeds = range(settings["seed"], settings["seed"] + settings["seeds"])
    return manifest | {
        "settings": settings | ({"tuning": "paper"} if "t0" in settings else {}) | {"retune": False},
        "chosen_by_seed": {str(seed): manifest["chosen"] for seed in seeds},
    }


def _with_later_keys(manifest: dict[str, Any]) -> dict[str, Any]:
    """Give a run the keys and the names that were introduced after it, so that it compares with later runs."""
    later = _LATER_KEYS.get(manifest["config"]["env"].get("kind"), {})
    if manifest["config"]["env"].get("kind") == "synthetic" and "env.edge_prob" in manifest["settings"]:
        later = later | {"env.graph_model": "erdos_renyi"}
    settings = later | manifest["settings"]
    if settings.get("algo._target_") == "semigraph_cli.experiment.column.Column":
        settings["algo._target_"] = COLUMN
    return manifest | {"settings": settings}


def _check(folder: Path, manifest: dict[str, Any]) -> Run:
    if manifest.get("status") in ("failed", "skipped"):
        raise _NotWhole(f"{manifest['status']}: {manifest.get('error')}")
    if manifest.get("status") != "finished":
        raise _NotWhole(f"unfinished ({manifest.get('status')})")
    if missing := _NEEDED - manifest.keys():
        raise _NotWhole(f"{MANIFEST} lacks {', '.join(sorted(missing))}; run it again")
    for name, expected in manifest["files"].items():
        if not (folder / name).is_file() or file_digest(folder / name) != expected:
            raise _NotWhole(f"{name} is missing, or changed since the run; run it again")
    run = Run(folder, _with_later_keys(_from_format_1(manifest) if manifest["format"] == 1 else manifest))
    if manifest["format"] <= 2 and not run.retuned:  # its summary has the paper's 1.96 standard errors
        run.spread = "paper"
    return run


def open_run(folder: Path) -> Run:
    try:
        return _check(folder, _read_json(folder / MANIFEST))
    except _NotWhole as reason:
        raise InputError(f"{folder}: {reason}") from None


def open_graph_test(folder: Path) -> Found:
    """Open all runs of a graph test, or fail, since a rank among some of the controls would be no p-value."""
    try:
        plan = _read_json(folder / VERDICT)
        if not plan.keys() >= {"verdict", "command", "controls"}:
            raise _NotWhole("the graph test did not finish; run it again")
    except _NotWhole as reason:
        raise InputError(f"{folder}: {reason}") from None
    return Found([open_run(place) for place in graph_folders(folder, plan["controls"])], commands=[plan["command"]])


def result_folders(top: Path) -> list[Path]:
    """Return the run and sweep folders at or under `top`, in the order of their numbers."""
    found = []
    for folder, inside, files in os.walk(top):
        visible = sorted((name for name in inside if not name.startswith(".")), key=natural_order)
        inside[:] = visible  # the walk goes on into what this list holds
        if MANIFEST in files or SWEEP in files or Path(folder, ".hydra").is_dir():
            found.append(Path(folder))
    return found


def find_runs(tops: list[Path]) -> Found:
    found = Found()
    sweeps: dict[Path, dict[str, Any]] = {}
    started: set[tuple[str, int]] = set()
    for folder in {folder.resolve(): folder for top in tops for folder in result_folders(top)}.values():
        name = str(folder)
        try:
            if (folder / SWEEP).exists():
                sweep = _read_json(folder / SWEEP)
                if not sweep.keys() >= {"id", "command", "swept", "jobs"}:
                    raise _NotWhole(f"{SWEEP} is damaged; run it again")
                sweeps[folder] = sweep
                found.commands.append(sweep["command"])
                found.swept += sweep["swept"]
            if not (folder / MANIFEST).exists():
                if folder not in sweeps and not sweeps.keys() & set(folder.parents):
                    raise _NotWhole("unfinished (it never started)")
                continue
            manifest = _read_json(folder / MANIFEST)
            place = manifest.get("sweep")
            parent = next((sweeps[above] for above in folder.parents if above in sweeps), None)
            if parent and place:
                if place["id"] != parent["id"]:
                    continue  # left by an earlier sweep in the same folder
                started.add((place["id"], place["job"]))
                name += f" ({place['overrides']})"
            if place and manifest.get("status") == "skipped":
                found.skipped.append(f"{place['overrides']}: {manifest.get('error')}")
                continue
            if manifest.get("bad_input"):
                found.bad_inputs.append(manifest["error"])
            found.runs.append(_check(folder, manifest))
            if not (parent and place):
                found.commands.append(manifest["command"])
        except _NotWhole as reason:
            found.left_out.append(f"{name}: {reason}")
    for folder, sweep in sweeps.items():
        missing = [(job, overrides) for job, overrides in enumerate(sweep["jobs"]) if (sweep["id"], job) not in started]
        found.left_out += [f"{folder}, job {job} ({overrides}): unfinished (no results)" for job, overrides in missing]
    found.commands, found.swept = list(dict.fromkeys(found.commands)), list(dict.fromkeys(found.swept))
    return found
