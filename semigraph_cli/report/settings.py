"""Tell runs apart by their settings: find the keys on which they differ."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar

import pandas as pd

from ..experiment.folders import SUMMARY_COLUMNS
from ..files import digest
from .runs import Run

Item = TypeVar("Item")
GRAPH_KEYS = ("rewire", "shuffle")  # under `env` in a config, though they change the policy's graph and not the rounds


def shown(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def grouped(items: Iterable[Item], key: Callable[[Item], Any]) -> dict[Any, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def listed(names: Iterable[str]) -> str:
    """Join names as in "a, b and c"."""
    *first, last = names
    return " and ".join(filter(None, [", ".join(first), last]))


def short_key(key: str) -> str:
    return key.removeprefix("env.").removeprefix("algo.")


def with_details(name: str, details: dict[str, str]) -> str:
    return f"{name} ({', '.join(f'{short_key(key)}={value}' for key, value in details.items())})" if details else name


def names_file(run: Run, key: str, value: Any) -> bool:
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


class Differences:
    """The distinct runs, each one's `settings`, and the keys among those that are `varied`."""

    def __init__(self, runs: list[Run]) -> None:
        self.all_runs = runs
        self.settings = {run: dict(run.manifest["settings"]) for run in runs}
        # Runs with equal settings and equal results are one run: a sweep over a key that it ignores, or a repeat.
        alike = grouped(runs, lambda run: digest([run.env, run.algo, self.settings[run], run.fingerprint]))
        self.runs = [same[0] for same in alike.values()]
        self._environment_keys = {"T", "seed", "first_row"}
        self._environment_keys |= {key for key in GRAPH_KEYS if len({self.settings[run].get(key) for run in runs}) == 1}
        self.varied = self._varied()
        self._file_names = file_names(
            {value for run in runs for key, value in self.settings[run].items() if names_file(run, key, value)}
        )
        self.changed: list[tuple[str, str]] = []  # the inputs that have several versions, and the label of each
        self._mark_versions("env.content", lambda run: (run.env, run.manifest["data"]["digests"]))
        self._mark_versions("algo.code", lambda run: (run.algo, run.manifest["code"]["algo"]))
        for same in grouped(self.runs, self.environment).values():
            self._separate(same, "env.content", lambda run: digest(run.manifest["data"]["digests"])[:8])
        for same in grouped(self.runs, lambda run: (self.environment(run), self.variant(run))).values():
            self._separate(same, "run", lambda run: str(run.folder))

    def is_environment_key(self, key: str) -> bool:
        """Return whether the key describes the rounds and graph that runs share, and not the policy that plays them."""
        return key.startswith("env.") or key in self._environment_keys

    def _varied(self) -> dict[Run, list[str]]:
        """Return, for each run, the keys on which runs of its environment, or of its algorithm, differ."""
        varied: dict[Run, list[str]] = {run: [] for run in self.runs}
        for of_environment, name in [(True, lambda run: run.env), (False, lambda run: run.algo)]:
            for runs in grouped(self.runs, name).values():
                for key in dict.fromkeys(key for run in runs for key in self.settings[run]):
                    values = [self.settings[run][key] for run in runs if key in self.settings[run]]
                    pinned = (key.startswith("algo.") or key == "rescale") and len(values) < len(runs)
                    optional = key in ("env.graph", "env.min_rating") and any(value is not None for value in values)
                    given = (optional and len(values) < len(runs)) or key in GRAPH_KEYS
                    if self.is_environment_key(key) == of_environment and (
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

    def values(self, run: Run, of_environment: bool, without: Collection[str] = ()) -> dict[str, str]:
        """Return the run's varied settings as text: those of its environment, or those of its algorithm."""
        keys = [key for key in self.varied[run] if self.is_environment_key(key) == of_environment]
        texts = {key: shown(self.settings[run][key]) for key in keys if key not in without}
        return {key: self._file_names.get(text, text) for key, text in texts.items()}

    def environment(self, run: Run, without: Collection[str] = ()) -> str:
        """Name the rounds that a run met, leaving out these keys."""
        details = [f"{short_key(key)}={value}" for key, value in self.values(run, True, without).items()]
        return ", ".join(details if "env" in without else [run.env, *details])

    def variant(self, run: Run, without: Collection[str] = ()) -> str:
        """Name a run's algorithm, with every setting on which its variants differ."""
        return with_details(run.algo, self.values(run, False, without))

    def summary(self, swept: list[str]) -> pd.DataFrame:
        """Return a row for each run, with a column for each key that was swept or that differs."""
        keys = dict.fromkeys([*swept, *(key for run in self.runs for key in self.varied[run])])
        rows = []
        for run in self.all_runs:
            values = {
                key: self.settings[run].get(key, _configured(run, key)) for key in keys if key not in SUMMARY_COLUMNS
            }
            for key in GRAPH_KEYS:
                if key in values:
                    values[f"env.{key}"] = values.pop(key)
            rows.append(run.summary | {key: shown(v) if isinstance(v, list | dict) else v for key, v in values.items()})
        return pd.DataFrame(rows)


def _configured(run: Run, key: str) -> Any:
    value = run.manifest["config"] | run.manifest.get("choices", {}) if "." not in key else run.manifest["config"]
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return value
