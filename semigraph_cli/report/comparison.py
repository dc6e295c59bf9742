"""Tell runs apart by their settings, and compare those that met the same rounds. Nothing is averaged across runs."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from ..experiment.folders import SUMMARY_COLUMNS
from ..files import digest
from .runs import Run
from .style import algo_title

_GRAPH_KEYS = ("rewire", "shuffle")  # under `env` in a config, though they change the policy's graph and not the rounds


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


def is_environment_key(key: str) -> bool:
    """Return whether the key decides the rounds, and not the policy that plays them."""
    return key.startswith("env.") or key in ("T", "seed", "first_row")


def validity_warnings(runs: Iterable[Run]) -> list[str]:
    """Return the runs' distinct validity warnings. If there are any, no winner is named."""
    return list(dict.fromkeys(warning for run in runs for warning in run.doubts))


def learners(runs: list[Run]) -> list[Run]:
    """Return the runs other than those of uniform choice."""
    return [run for run in runs if run.manifest["settings"].get("algo._target_") != "semigraph_cli.Random"]


def best_of(runs: list[Run]) -> Run:
    return min(runs, key=lambda run: (math.isnan(run.score[0]), -run.measure.sign * run.score[0]))


def _names_file(run: Run, key: str, value: Any) -> bool:
    digests = run.manifest["data"]["digests"] | run.manifest["code"]["algo"]  # by table, or by a plug-in's path
    return isinstance(value, str) and (key.removeprefix("env.") in digests.keys() - {"code"} or value in digests)


def file_names(paths: set[str]) -> dict[str, str]:
    """Return each path's file name, with as many of its folders as tell it from the others."""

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
        for same in grouped(self.runs, self.environment).values():
            self._separate(same, "env.content", lambda run: digest(run.manifest["data"]["digests"])[:8])
        for same in grouped(self.runs, lambda run: (self.environment(run), self.series(run))).values():
            self._separate(same, "run", lambda run: str(run.folder))

    def _varied(self) -> dict[Run, list[str]]:
        """Return, for each run, the keys on which runs of its environment, or of its algorithm, differ."""
        varied: dict[Run, list[str]] = {run: [] for run in self.runs}
        for of_environment, name in [(True, lambda run: run.env), (False, lambda run: run.algo)]:
            for runs in grouped(self.runs, name).values():
                for key in dict.fromkeys(key for run in runs for key in self.settings[run]):
                    values = [self.settings[run][key] for run in runs if key in self.settings[run]]
                    pinned = (key.startswith("algo.") or key == "rescale") and len(values) < len(runs)
                    optional = key in ("env.graph", "env.min_rating") and any(value is not None for value in values)
                    given = (optional and len(values) < len(runs)) or key in _GRAPH_KEYS
                    if is_environment_key(key) == of_environment and (
                        len(set(map(shown, values))) > 1 or pinned or given
                    ):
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

    def _label(self, run: Run, of_environment: bool, without: str) -> list[str]:
        keys = [key for key in self.varied[run] if is_environment_key(key) == of_environment and key != without]
        values = [(key.removeprefix("env.").removeprefix("algo."), shown(self.settings[run][key])) for key in keys]
        return [f"{name}={self._file_names.get(value, value)}" for name, value in values]

    def environment(self, run: Run, without: str = "") -> str:
        return ", ".join([run.env, *self._label(run, True, without)])

    def series(self, run: Run, without: str = "") -> str:
        details = self._label(run, False, without)
        return algo_title(run.algo) + (f" ({', '.join(details)})" if details else "")

    def named(self, runs: list[Run]) -> dict[str, Run]:
        """Return runs of one environment by their labels."""
        return {self.series(run): run for run in runs}

    def environments(self) -> dict[str, list[Run]]:
        return grouped(self.runs, self.environment)

    def numeric_keys(self) -> list[str]:
        """Return the keys that can be the horizontal axis of a figure."""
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
        """Return a row for each run, with a column for each key that was swept or that differs."""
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
