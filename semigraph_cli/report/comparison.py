"""Tell runs apart by their settings, and compare those that met the same rounds. Nothing is averaged across runs."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..evaluation.differences import difference_on_log
from ..experiment.folders import SUMMARY_COLUMNS, band
from ..files import digest
from .runs import Run
from .style import algo_title

_GRAPH_KEYS = ("rewire", "shuffle")  # under `env` in a config, though they change the policy's graph and not the rounds


class Difference(NamedTuple):
    """A run's metric less the best one's, paired by seed, with the half-width of its 95% Student t interval."""

    mean: float
    half_width: float


def shown(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def grouped(runs: Iterable[Run], key: Callable[[Run], Any]) -> dict[Any, list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return dict(groups)


def is_world_key(key: str) -> bool:
    """Whether the key decides the rounds, and not the policy that plays them."""
    return key.startswith("env.") or key in ("T", "seed", "first_row")


def paired_difference(run: Run, best: Run) -> Difference:
    if run.on_log:
        return Difference(*difference_on_log(run.evidence, best.evidence))
    both = run.final.join(best.final.add_suffix("_best"), how="inner")
    both = both[np.isclose(both["random_regret"], both["random_regret_best"], rtol=1e-9)]  # truly the same rounds
    return Difference(*band((both["value"] - both["value_best"]).dropna(), student=True))


def doubts_of(runs: Iterable[Run]) -> list[str]:
    """If there are any, no winner is named."""
    return list(dict.fromkeys(doubt for run in runs for doubt in run.doubts))


def best_of(runs: list[Run]) -> Run:
    return min(runs, key=lambda run: (math.isnan(run.score[0]), -run.sign * run.score[0]))


def _names_file(run: Run, key: str, value: Any) -> bool:
    digests = run.manifest["data"]["digests"] | run.manifest["code"]["algo"]  # by table, or by a plug-in's path
    return isinstance(value, str) and (key.removeprefix("env.") in digests.keys() - {"code"} or value in digests)


def file_names(paths: set[str]) -> dict[str, str]:
    """Each path's file name, with as many of its folders as tell it from the others."""

    def tail(path: str, parts: int) -> str:
        return "/".join(re.split(r"[/\\]", path)[-parts:])

    def name(path: str) -> str:
        others = paths - {path}
        apart = (parts for parts in range(1, len(path)) if all(tail(path, parts) != tail(o, parts) for o in others))
        return tail(path, parts) if (parts := next(apart, 0)) else path

    return {path: name(path) for path in paths}


class Comparison:
    def __init__(self, runs: list[Run]) -> None:
        self.all_runs = runs
        self.settings = {run: dict(run.manifest["settings"]) for run in runs}
        # Runs with equal settings and equal results are one run: a sweep over a key that it ignores, or a repeat.
        alike = grouped(runs, lambda run: digest([run.env, run.algo, self.settings[run], run.fingerprint]))
        self.runs = [same[0] for same in alike.values()]
        self.varied = self._varied()
        self._file_names = file_names(
            {value for run in runs for key, value in self.settings[run].items() if _names_file(run, key, value)}
        )
        self.changed: list[tuple[str, str]] = []  # the inputs that have several versions, and the label of each
        self._mark_versions("env.content", lambda run: (run.env, run.manifest["data"]["digests"]))
        self._mark_versions("algo.code", lambda run: (run.algo, run.manifest["code"]["algo"]))
        for same in grouped(self.runs, self.world).values():
            self._separate(same, "env.content", lambda run: digest(run.manifest["data"]["digests"])[:8])
        for same in grouped(self.runs, lambda run: (self.world(run), self.series(run))).values():
            self._separate(same, "run", lambda run: str(run.folder))

    def _varied(self) -> dict[Run, list[str]]:
        """For each run, the keys on which runs of its environment, or of its algorithm, differ."""
        varied: dict[Run, list[str]] = {run: [] for run in self.runs}
        for of_world, name in [(True, lambda run: run.env), (False, lambda run: run.algo)]:
            for runs in grouped(self.runs, name).values():
                for key in dict.fromkeys(key for run in runs for key in self.settings[run]):
                    values = [self.settings[run][key] for run in runs if key in self.settings[run]]
                    pinned = (key.startswith("algo.") or key == "rescale") and len(values) < len(runs)
                    optional = key in ("env.graph", "env.min_rating") and any(value is not None for value in values)
                    given = (optional and len(values) < len(runs)) or key in _GRAPH_KEYS
                    if is_world_key(key) == of_world and (len(set(map(shown, values))) > 1 or pinned or given):
                        for run in runs:
                            varied[run] += [key] if key in self.settings[run] else []
        return varied

    def _separate(self, runs: list[Run], key: str, value: Callable[[Run], str]) -> None:
        if len(set(map(value, runs))) > 1:
            for run in runs:
                self.settings[run][key] = value(run)
                if key not in self.varied[run]:
                    self.varied[run].append(key)

    def _mark_versions(self, key: str, inputs: Callable[[Run], tuple[str, dict[str, Any]]]) -> None:
        """Label the runs that read one file, or ran one plug-in, at times when its content differed."""
        readers: dict[tuple[str, str], list[Run]] = defaultdict(list)
        for run in self.runs:
            owner, digests = inputs(run)
            for name in digests:
                path = f"The code of {owner}" if name == "code" else self.settings[run].get(f"env.{name}", name)
                readers[path, name].append(run)
        for (path, name), runs in readers.items():
            if len({inputs(run)[1][name] for run in runs}) > 1:
                self.changed.append((self._file_names.get(path, path), key.partition(".")[2]))
                self._separate(runs, key, lambda run: digest(inputs(run)[1])[:8])

    def _label(self, run: Run, of_world: bool, without: str) -> list[str]:
        keys = [key for key in self.varied[run] if is_world_key(key) == of_world and key != without]
        values = [(key.removeprefix("env.").removeprefix("algo."), shown(self.settings[run][key])) for key in keys]
        return [f"{name}={self._file_names.get(value, value)}" for name, value in values]

    def world(self, run: Run, without: str = "") -> str:
        return ", ".join([run.env, *self._label(run, True, without)])

    def series(self, run: Run, without: str = "") -> str:
        details = self._label(run, False, without)
        return algo_title(run.algo) + (f" ({', '.join(details)})" if details else "")

    def worlds(self) -> dict[str, list[Run]]:
        return grouped(self.runs, self.world)

    def numeric_keys(self) -> list[str]:
        """Keys that can be the horizontal axis of a figure."""
        keys = Counter(key for run in self.runs for key in self.varied[run])
        values = {key: [self.settings[run][key] for run in self.runs if key in self.varied[run]] for key in keys}
        return [
            key
            for key in keys
            if all(type(value) in (int, float) for value in values[key])
            and len(set(values[key])) > 1
            and not key.endswith(("seed", "seeds", *_GRAPH_KEYS))
        ]

    def summary(self, swept: list[str]) -> pd.DataFrame:
        """One row for each run, with a column for each key that was swept or that differs."""
        keys = dict.fromkeys([*swept, *(key for run in self.runs for key in self.varied[run])])
        rows = []
        for run in self.all_runs:
            values = {
                key: self.settings[run].get(key, _configured(run, key)) for key in keys if key not in SUMMARY_COLUMNS
            }
            for key in _GRAPH_KEYS:
                if key in values:
                    values[f"env.{key}"] = values.pop(key)
            rows.append(run.summary | {key: shown(v) if isinstance(v, list | dict) else v for key, v in values.items()})
        return pd.DataFrame(rows)


def _configured(run: Run, key: str) -> Any:
    value = run.manifest["config"] | run.manifest.get("choices", {}) if "." not in key else run.manifest["config"]
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return value
