"""What a command was asked to do. It is settled before the first job starts, and travels with each job."""

import argparse
import os
import re
import secrets
import shlex
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import pyarrow as pa
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_store import ConfigStore
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from threadpoolctl import threadpool_limits

from ..config import plugins
from ..config.parse import parse_run
from ..config.reads import lose_track
from ..config.report import parse_report, take_report_keys
from ..config.schemas import LogConfig, PluginEnvConfig, ReportConfig, RunConfig, stand_in
from ..data.frames import given_table
from ..envs.base import EVALUATION
from ..envs.public import Env
from ..errors import InputError, UnfitError
from ..files import user_path
from ..policies import ALGORITHMS, RANDOM
from ..report.comparison import nothing_to_pool
from ..report.names import Variant, check_labels, unknown_names
from ..runner.folders import holds_results, stored_manifest
from ..runner.workers import kept_workers
from .compose import choices_of, composed_apart, job_values, launcher_of, one_job, opened
from .overrides import Parser, as_typed, key_of, literal
from .screen import Screen

if TYPE_CHECKING:
    from ..runner.tasks import Runner

_GROUP = plugins.GIVEN  # of options under `algo`
_IMPLIED = {"log": "env=log", "interactions": "env=custom", "pools": "env=custom", "table": "env=classification"}

_OF_FIGURES = ("style", "width", "height", "formats")


def _built_in_option(kind: type) -> str | None:
    """Return the config option of a built-in class, which holds the settings that the command line gives it."""
    return min((name for name, each in ALGORITHMS.items() if each.policy.endswith(f".{kind.__name__}")), default=None)


@dataclass
class Given:
    """Graphs, tables and policy classes that a caller hands over in Python, in place of files."""

    tables: dict[str, pa.Table] = field(default_factory=dict)  # by kind
    classes: dict[str, type] = field(default_factory=dict)  # by `_target_`
    configs: dict[str, dict[str, Any]] = field(default_factory=dict)  # by option

    def with_tables(self, overrides: list[str], tables: dict[str, Any]) -> list[str]:
        """Return the overrides, with those that stand for these tables."""
        keys, added = set(map(key_of, overrides)), []
        for kind, table in tables.items():
            if table is None:
                continue
            if f"env.{kind}" in keys:
                raise InputError(f"both {kind}=… and env.{kind} are given. Remove one.")
            if not isinstance(table, str | os.PathLike):
                self.tables[kind], table = given_table(kind, table), stand_in(kind)
            added.append(f"env.{kind}={literal(table)}")
        implied = [env for kind, env in _IMPLIED.items() if tables.get(kind) is not None and "env" not in keys]
        return implied[:1] + overrides + added

    def _option(self, algo: Any) -> str:
        if isinstance(algo, str):
            return algo
        if isinstance(algo, type) and plugins.is_builtin(algo) and (option := _built_in_option(algo)):
            return option
        config = dict(algo) if isinstance(algo, Mapping) else {"_target_": algo}
        kind = config.get("_target_")
        if not isinstance(kind, type):
            raise InputError(
                f"algos holds {algo!r}. List names of algorithms, classes (not instances of them), or dicts with a "
                "class under `_target_`."
            )
        name = str(config.get("name") or kind.__name__)
        option = "Policy" if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) else name
        if option in self.configs:
            option += f"_{len(self.configs) + 1}"
        target = f"semigraph_cli.{kind.__name__}" if plugins.is_builtin(kind) else f"{_GROUP}.{option}"
        if not plugins.is_builtin(kind):
            self.classes[target] = kind
        self.configs[option] = config | {"_target_": target, "name": name}
        return f"{_GROUP}/{option}"

    def with_algos(self, overrides: list[str], algos: Any) -> list[str]:
        """Return the overrides, with these algorithms after any that they name."""
        algos = list(algos) if isinstance(algos, Iterable) and not isinstance(algos, str | Mapping) else [algos]
        if not algos:
            return overrides
        named = [override.partition("=")[2] for override in overrides if key_of(override) == "algo"]
        others = [override for override in overrides if key_of(override) != "algo"]
        return [f"algo={','.join([*named[-1:], *map(self._option, algos)])}", *others]

    @contextmanager
    def in_use(self, request: str) -> Iterator[None]:
        """Let configs name these classes, and keep any workers that play them."""
        store = ConfigStore.instance()
        outermost = bool(self.configs) and _GROUP not in store.repo.get("algo", {})
        try:
            for option, config in self.configs.items() if outermost else ():
                store.store(option, config, group=f"algo/{_GROUP}")
            with plugins.loading(request, self.classes), kept_workers():
                yield
        finally:
            if outermost:
                store.repo.get("algo", {}).pop(_GROUP, None)


def _check_config_dir(options: argparse.Namespace) -> None:
    """Refuse a folder that offers only a config.yaml, as a run's does. Ours would be found first."""
    if not options.config_dir or options.config_name not in (None, "config"):
        return
    folder = user_path(options.config_dir)
    if (holds_results(folder) or (folder / "config.yaml").exists()) and not any(folder.glob("[!.]*/*.yaml")):
        raise InputError(
            f"--config-dir {folder} has no algo/ or env/, so the default experiment would run. To repeat a run, "
            "use `semigraph rerun DIR`. To start from a config.yaml, use --config-path."
        )


def _stored_names(options: argparse.Namespace) -> list[str]:
    """Return the overrides that name the algorithm and environment of a run's stored config, which lacks the names."""
    folder = user_path(options.config_path or "").absolute()
    manifest = stored_manifest(folder.parent) if folder.name == ".hydra" else {}
    given = set(map(key_of, options.overrides))
    groups = [group for group in ("env", "algo") if group in manifest and f"{group}.name" not in given]
    return [f"++{group}.name={literal(manifest[group])}" for group in groups]


class Composed(NamedTuple):
    """The one job of a command that has no sweeps."""

    values: dict[str, Any]
    choices: dict[str, Any]  # the option of each config group
    folder: Path


@dataclass
class Request:
    command: str
    options: argparse.Namespace  # its flags and overrides
    screen: Screen
    given: Given = field(default_factory=Given)
    report_keys: dict[str, Any] = field(default_factory=dict)  # those of the command, which are no job's overrides
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    process: int = field(default_factory=os.getpid)
    # Of a sweep
    sweep_folder: Path | None = None
    jobs: int = 0  # 0 if the sweeper decides as it goes
    swept: list[str] = field(default_factory=list)
    check_direction: Callable[[bool], None] | None = None  # of a sweeper that optimises, given whether more is better
    inputs: dict[str, str] = field(default_factory=dict)  # the digest of each table when it was first seen

    @classmethod
    def of(cls, parser: Parser, arguments: Sequence[str], screen: Screen) -> Self:
        report_keys, others = take_report_keys(arguments)
        options = parser.parse_intermixed_args(others)
        _check_config_dir(options)
        options.overrides = _stored_names(options) + [as_typed(override) for override in options.overrides]
        return cls(f"{parser.prog} {shlex.join(arguments)}".strip(), options, screen, report_keys=report_keys)

    @contextmanager
    def opened(self, sweeps: bool = False) -> Iterator[ConfigLoader]:
        with (
            opened(self.options.config_dir, self.options.config_path, sweeps) as loader,
            self.given.in_use(self.id),
            self.screen.telling_of_compiling(),
        ):
            yield loader

    def environment(self) -> Env:
        """Build the environment that the overrides name. A plug-in may ask for one while its run goes on."""
        from ..runner.simulation import SimulationEvaluator

        values, choices = composed_apart(self.options, self.options.overrides)
        values |= {"algo": {"_target_": RANDOM}, "cache_dir": None, "T": 1}
        with nullcontext() if plugins.current_launch() else plugins.loading(self.id, {}), threadpool_limits(1):
            config = parse_run(values, choices)
            if isinstance(config.env, LogConfig):
                raise InputError("env=log has no rounds to step through, since it lacks the other arms' rewards.")
            if isinstance(config.env, PluginEnvConfig):
                lose_track("it makes another plug-in's environment")
            evaluator = SimulationEvaluator.open(config, self.given.tables).for_job(config)
        return Env(evaluator.env, evaluator.graph, lambda seed: evaluator.stream_seeds(seed, EVALUATION).rounds)

    def single_job(self, loader: ConfigLoader, name: str, *first: str) -> Composed:
        """Compose the job from the config of this name, with any further overrides before the command's own."""
        config = one_job(loader, self.options.config_name or name, [*first, *self.options.overrides])
        if config.hydra.mode == RunMode.MULTIRUN or launcher_of(config.hydra) != "BasicLauncher":
            raise InputError("this command runs one job, here. Leave out sweeps, presets and launchers.")
        ReportCheck(config, self.report_keys).finish()
        return Composed(self.job_values(config), choices_of(config.hydra), user_path(str(config.hydra.run.dir)))

    def checked(self, values: dict[str, Any], choices: dict[str, Any]) -> RunConfig:
        """Check a job that is about to start, and credit its data."""
        config = parse_run(values, choices)
        self.screen.once(config.env.credit)
        return config

    def job_values(self, config: DictConfig) -> dict[str, Any]:
        """Return a job's values, with the command's `report` keys."""
        return job_values(config) | {"report": vars(checked_options(config, self.report_keys))}

    def on_start(self, runner: "Runner") -> None:
        """Say what a job has read, and stop it if it does not fit the others."""
        self.screen.describe_data(runner.evaluator.account)
        self.screen.once(runner.uncached)
        if self.check_direction:
            self.check_direction(runner.evaluator.is_maximised)
        for name, content in runner.evaluator.inputs.by_path.items():
            if self.inputs.setdefault(name, content) != content:
                raise InputError(
                    f"{name} changed after the sweep began, so this job would not compare with the others. "
                    "Run the sweep again, on a copy if the file keeps changing."
                )


def may_skip(config: DictConfig, error: Exception) -> bool:
    return isinstance(error, UnfitError) and config.get("skip_unfit") is True


# Check the `report` keys against a command's jobs, so that a mistake is found before the work and not after it.


def checked_options(config: DictConfig, keys: dict[str, Any]) -> ReportConfig:
    """Return a config's `report` keys, overridden by those of the command."""
    node = config.get("report")
    values: Any = OmegaConf.to_container(node, resolve=True) if OmegaConf.is_config(node) else node
    options = parse_report(values, keys)
    if options.colors or options.math or options.style != ReportConfig.style:  # only these need the slow Matplotlib
        from ..report.canvas import look_of

        look_of(options)
    return options


class ReportCheck:
    """Refuses a key of the command that names an algorithm which no job has, or pools a key that no job varies."""

    def __init__(self, first_job: DictConfig, keys: dict[str, Any]) -> None:
        self.options, self._keys = checked_options(first_job, keys), keys
        self._variants: dict[str, Variant] = {}
        self._pooled: dict[str, set[str]] = {key: set() for key in self.options.pool if "pool" in keys}
        self.add(first_job)

    def add(self, job: DictConfig) -> None:
        option = choices_of(job.hydra).get("algo")
        name = str(job.algo.get("name") or option)
        self._variants[name] = Variant(name, option, None)
        for key, values in self._pooled.items():
            values.add(str(OmegaConf.select(job, key)))

    def finish(self) -> None:
        options, variants = self.options, self._variants
        for problem in unknown_names(options, self._keys, variants):
            raise InputError(problem)
        check_labels({name: variant.label({}, options, algos=variants.keys()) for name, variant in variants.items()})
        for key, values in self._pooled.items():
            if len(values) == 1:
                raise InputError(nothing_to_pool(key))


def check_for_graph_test(keys: Collection[str]) -> None:
    for key in keys:
        if key not in _OF_FIGURES:
            raise InputError(
                f"report.{key} is for comparing algorithms, and a graph test has only one. Remove the key."
            )
