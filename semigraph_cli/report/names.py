"""Tell runs apart by their settings, and give each its name, label and colour."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from ..config.report import Selector
from ..config.schemas import ReportConfig
from ..errors import InputError
from ..files import digest
from ..runner.folders import SUMMARY_COLUMNS
from .runs import Run
from .styles import algo_title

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


def split_at_formulas(text: str, formulas: list[str]) -> list[str]:
    """Return plain text and formulas in turn. The first and the last part are plain, and may be empty."""
    return re.split(f"({'|'.join(map(re.escape, formulas))})", text) if formulas else [text]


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

    def environment(self, run: Run, without: Collection[str] = (), labels: dict[str, str] | None = None) -> str:
        """Name the rounds that a run met, leaving out these keys. The others may have `labels`."""
        values = self.values(run, True, without)
        details = [f"{(labels or {}).get(key, short_key(key))}={value}" for key, value in values.items()]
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


# Match the names in `report` keys with algorithms and their variants, and give each its label and colour.


class Variant(NamedTuple):
    """An algorithm with its settings."""

    algo: str
    option: str | None  # of the config group, which algo.name may have replaced
    settings: dict[str, Any] | None  # None before it has run, when they are not all known

    def matches(self, name: str, options: ReportConfig) -> bool:
        """Return whether a user's name for some algorithm means this one. It may be a label that the user gave."""
        names = {self.algo, self.option, algo_title(self.algo), algo_title(self.algo, starred=False)}
        meant = [name, *(key for key, label in options.labels.items() if label == name)]
        return any(
            text in names or (Selector.of(text).algo in names and self._has(Selector.of(text))) for text in meant
        )

    def _has(self, selector: Selector) -> bool:
        if self.settings is None:
            return True
        own = {short_key(key): value for key, value in self.settings.items()}
        return all(key in own and _is_written(own[key], text) for key, text in selector.settings.items())

    def _closest(self, names: Iterable[str], options: ReportConfig) -> str | None:
        """Return the name that means this variant most exactly, if any does."""
        matching = [name for name in names if self.matches(name, options)]
        return max(matching, key=lambda name: len(Selector.of(name).settings), default=None)

    def label(self, details: dict[str, str], options: ReportConfig, algos: Collection[str] = ()) -> str:
        """Return its label with these details, apart from any that the user's label stands for.

        A built-in algorithm keeps its config's name if its title is the name of another of the `algos`.
        """
        name = self._closest(options.labels, ReportConfig())
        if name is None:
            title = algo_title(self.algo, starred=options.style == "screen")
            return with_details(self.algo if title in algos else title, details)
        covered = Selector.of(name).settings
        return with_details(
            options.labels[name], {key: details[key] for key in details if short_key(key) not in covered}
        )

    def color(self, options: ReportConfig) -> str | None:
        name = self._closest(options.colors, options)
        return None if name is None else options.colors[name]

    def place(self, options: ReportConfig) -> int | None:
        """Return its position in report.only, or None if that hides it."""
        return next(
            (place for place, name in enumerate(options.only or [self.algo]) if self.matches(name, options)), None
        )


def _is_written(value: Any, text: str) -> bool:
    """Return whether the text gives this value. A number may be in any notation, and a path may lack its folders."""
    if type(value) in (int, float):
        try:
            return float(text) == value
        except ValueError:
            return False
    return text in (shown(value), str(value)) or shown(value).replace("\\", "/").endswith(f"/{text}")


def check_labels(labels: dict[str, str]) -> None:
    """Refuse to give two algorithms one label. `labels` has each one's by its name."""
    for label, names in grouped(labels, labels.get).items():
        if len(names) > 1:
            raise InputError(f"{listed(names)} would share the label {label}. Give each its own in report.labels.")


def unknown_names(options: ReportConfig, keys: Collection[str], variants: dict[str, Variant]) -> list[str]:
    """Return a message for each name under these keys that means none of the variants, which are given by name."""
    names = {
        "reference": [] if options.reference is None else [options.reference],
        "only": options.only or [],
        "labels": [name for name in options.labels if not re.fullmatch(r"(env|algo)\.[\w.]+|T|t0", name)],  # or keys
        "colors": list(options.colors),
    }
    problems = [
        f"report.{key} names {name}, which is not among the algorithms. Choose from {', '.join(variants)}."
        for key in names
        for name in names[key]
        if key in keys and not any(variant.matches(name, options) for variant in variants.values())
    ]
    if options.reference is not None and options.only and "reference" in keys:
        references = [variant for variant in variants.values() if variant.matches(options.reference, options)]
        if references and all(variant.place(options) is None for variant in references):
            problems.append(
                f"report.only leaves out the reference, {options.reference}. Add it, or change report.reference."
            )
    return problems
