"""`semigraph run`: a Hydra app, with every job checked before any starts."""

import copy
import os
import re
import secrets
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ..errors import InputError, SemigraphError, describe
from ..files import CONF, write_json
from ..settings import flatten, parse_run, unknown_key

_FLAGS_WITH_VALUE = {
    "--cfg",
    "-c",
    "--package",
    "-p",
    "--config-path",
    "-cp",
    "--config-name",
    "-cn",
    "--config-dir",
    "-cd",
}
_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError)
_EXTRAS = {"joblib": "joblib", "submitit": "slurm"}


@dataclass
class Launch:
    """One command line. It travels with each job to wherever the launcher runs it."""

    command: str
    source_flags: list[str]  # those that say where configs are
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    sweep_folder: Path | None = None
    jobs: int = 1
    swept: list[str] = field(default_factory=list)

    def __call__(self, config: DictConfig) -> float | None:
        from .task import run_task

        try:
            return run_task(self, job_values(config))
        except (SemigraphError, OSError, MemoryError) as error:
            raise _Refusal from error


class _Refusal(BaseException):
    """Carries an error past Hydra, which would add a line to it, or in a callback turn it into a warning."""


def job_values(config: DictConfig) -> dict[str, Any]:
    values: Any = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    values = OmegaConf.to_container(values, resolve=True, throw_on_missing=True)
    return values


def _check(config: DictConfig) -> None:
    HydraConfig.instance().set_config(config)  # for ${hydra:…} in users' configs
    parse_run(job_values(config), dict(config.hydra.runtime.choices))


def _compose_once(loader: Any) -> None:
    """Composing a job costs more than a cached job does, and we, the sweeper and the launcher each ask for it."""
    compose, configs = loader.load_sweep_config, {}

    def remembered(master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        if (job := tuple(sweep_overrides)) not in configs:
            configs[job] = compose(master_config, sweep_overrides)
        return copy.deepcopy(configs[job])

    loader.load_sweep_config = remembered


class CheckBeforeWork(Callback):
    """Hydra builds this from the config, so `main` leaves the launch on the class."""

    launch: Launch

    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        try:
            _check(config)
        except Exception as error:
            raise _Refusal from error

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        try:
            self._plan(config)
        except Exception as error:
            raise _Refusal from error

    def _plan(self, config: DictConfig) -> None:
        from ..results import RUN_FORMAT, SWEEP

        loader, launch = GlobalHydra.instance().config_loader(), self.launch
        folder = Path(config.hydra.sweep.dir)  # resolved first, so that every job inherits this time stamp
        jobs: list[list[str]] = []
        if config.hydra.sweeper._target_.endswith(".BasicSweeper"):  # other sweepers decide as they go
            asked = [f"{key}={value}" for key, value in (config.hydra.sweeper.params or {}).items()]
            overrides = OverridesParser.create(loader).parse_overrides([*asked, *config.hydra.overrides.task])
            jobs = [list(job) for batch in BasicSweeper.split_arguments(overrides, None) for job in batch]
        if config.hydra.launcher._target_.endswith(".BasicLauncher"):  # the others send the loader with each job
            _compose_once(loader)
        for job in jobs:
            _check(loader.load_sweep_config(config, job))
        swept = [column[0].partition("=")[0].lstrip("+") for column in zip(*jobs, strict=True) if len(set(column)) > 1]
        plan = {"format": RUN_FORMAT, "id": launch.id, "command": launch.command, "swept": swept}
        write_json(folder / SWEEP, plan | {"jobs": [shlex.join(job) for job in jobs]})
        for earlier in ("summary.csv", "report.html"):
            (folder / earlier).unlink(missing_ok=True)
        launch.sweep_folder, launch.jobs, launch.swept = folder, len(jobs), swept


def _split(arguments: list[str]) -> tuple[list[str], list[list[str]]]:
    """Overrides and flags. Hydra's parser needs the overrides to stand together."""
    overrides: list[str] = []
    flags: list[list[str]] = []
    for argument in arguments:
        wanted = bool(flags) and len(flags[-1]) == 1 and flags[-1][0] in _FLAGS_WITH_VALUE
        if wanted or (bool(flags) and flags[-1] in (["--info"], ["-i"]) and "=" not in argument):
            flags[-1].append(argument)
        elif argument.startswith("-"):
            flags.append([argument])
        else:
            overrides.append(argument)
    return overrides, flags


def _known_keys() -> set[str]:
    keys = {"env", "algo", "grid", "grid.v", "grid.lam", "experiment", "cluster", "controls"}
    keys |= flatten(yaml.safe_load((CONF / "config.yaml").read_text(encoding="utf-8"))).keys()
    for file in (CONF / "env").glob("*.yaml"):
        keys |= flatten(yaml.safe_load(file.read_text(encoding="utf-8")), "env.").keys()
    return keys


def explain(error: BaseException, sweeps: bool = True) -> InputError:
    """Hydra's and OmegaConf's errors, in short."""
    text = str(error).split("Config search path:")[0].strip()
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options is not None:
        group, _, option = error.missing_cfg_file.rpartition("/")
        if extra := next((extra for name, extra in _EXTRAS.items() if option.startswith(name)), None):
            return InputError(f"{group}={option} needs the `{extra}` extra: in the checkout, pip install '.[{extra}]'.")
        return InputError(f"{group}={option} is unknown. Choose from {', '.join(error.options)}, or add --config-dir.")
    if isinstance(error, OverrideParseException):
        cure = "Write key=value, and quote a value with special characters twice, as in \"env.graph='my (new).csv'\"."
        return InputError(f"cannot read the override {error.override!r}. {cure}")
    if match := re.match(r"Could not override '([^']+)'", text):
        if match[1].startswith("env.") and match[1] in _known_keys():
            return InputError(f"{match[1]} is not a key of this env. `semigraph run env=… --cfg job` lists its keys.")
        return unknown_key(match[1], _known_keys() - {match[1]})
    if match := re.match(r"Ambiguous value for argument '(.+)'", text):
        cure = "Add -m to sweep them" if sweeps else "Give one"
        return InputError(f"{match[1]} gives several values. {cure}, or write a list as key=[a,b].")
    cause = f" ({str(error.__cause__).splitlines()[0]})" if str(error.__cause__ or "") else ""
    return InputError(" ".join(text.split()) + cause)


@contextmanager
def _as_hydra_app(arguments: list[str]) -> Iterator[None]:
    """Hydra reads sys.argv, and raises its errors only when this variable is set."""
    argv, sys.argv = sys.argv, ["semigraph run", *arguments]
    unset = "HYDRA_FULL_ERROR" not in os.environ
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="hydra")
            yield
    except _Refusal as refusal:
        raise refusal.__cause__ or refusal from None
    finally:
        sys.argv = argv
        if unset:
            del os.environ["HYDRA_FULL_ERROR"]


def composed_job(
    overrides: list[str], name: str = "config", config_dir: str | None = None
) -> tuple[dict[str, Any], dict[str, Any], Path]:
    """A single job's values, the option of each config group, and its usual folder."""
    search_path = create_config_search_path(str(CONF))
    if config_dir is not None:
        if not os.path.isdir(config_dir):
            raise InputError(f"--config-dir {config_dir} is not a folder. Name the one that holds algo/ or env/.")
        search_path.prepend("command-line", f"file://{os.path.abspath(config_dir)}", SearchPathQuery("schema"))
    try:
        with hydra.initialize(version_base="1.3"):
            config = ConfigLoaderImpl(search_path).load_configuration(name, overrides, RunMode.RUN)
            HydraConfig.instance().set_config(config)
            if config.hydra.mode == RunMode.MULTIRUN:
                raise InputError("this command runs one job. Leave out experiment=…, cluster=… and hydra.mode.")
            choices = {group: option for group, option in config.hydra.runtime.choices.items() if "hydra/" not in group}
            return job_values(config), choices, Path(config.hydra.run.dir)
    except _CONFIG_ERRORS as error:
        raise explain(error, sweeps=False) from None


def composed(overrides: list[str]) -> dict[str, Any]:
    return composed_job(overrides)[0]


def launch_jobs(arguments: list[str]) -> tuple[Launch, str | None]:
    """Run the job or the sweep. For a sweep, also say why its launcher gave up, if it did."""
    overrides, flags = _split(arguments)
    sources = [word for flag in flags if flag[0].startswith(("--config-", "-cd", "-cp", "-cn")) for word in flag]
    launch = CheckBeforeWork.launch = Launch(shlex.join(["semigraph", "run", *arguments]), sources)
    try:
        with _as_hydra_app(overrides + [word for flag in flags for word in flag]):
            hydra.main(str(CONF), "config", version_base="1.3")(launch)()
    except Exception as error:
        if launch.sweep_folder is not None:
            return launch, describe(error).strip().splitlines()[0]
        if isinstance(error, _CONFIG_ERRORS):
            raise explain(error) from None
        raise
    return launch, None


def main(arguments: list[str]) -> int:
    launch, failure = launch_jobs(arguments)
    if launch.sweep_folder is None:
        return 0
    from .report import finish_sweep

    problems = finish_sweep(launch.sweep_folder)
    if failure:
        raise SemigraphError(f"the launcher stopped: {failure}")
    if problems:
        raise SemigraphError(f"{problems} job(s) did not finish. The same command computes only what is missing.")
    return 0
