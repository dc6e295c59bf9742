"""Compose configs with Hydra, and turn its errors into short messages."""

import argparse
import inspect
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import yaml
from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ..config.parse import known_keys, parse_run
from ..config.plugins import load_target
from ..config.rules import unknown_key
from ..config.schemas import ProtocolConfig, RunConfig
from ..errors import InputError
from ..files import CONF, user_path
from .overrides import is_sweep, key_of
from .private import initialised, separate_loader

_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeError)
_EXTRAS = {"joblib": "joblib", "submitit": "slurm", "optuna": "optuna"}


class _SweptGroupError(HydraException):
    """Several options of a config group, where one job is being composed."""


def _several_values(override: str, sweeps: bool, may_be_list: bool) -> InputError:
    advice = "Add -m to sweep them" if sweeps else "Give one"
    return InputError(f"{override} gives several values. {advice}{', or write a list as key=[a,b]' * may_be_list}.")


def explain(error: BaseException, sweeps: bool = True) -> InputError:
    text = str(error).split("Config search path:")[0].strip()
    if isinstance(error, _SweptGroupError):
        return _several_values(text, sweeps, may_be_list=False)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options is not None:
        group, _, option = error.missing_cfg_file.rpartition("/")
        if extra := next((extra for name, extra in _EXTRAS.items() if option.startswith(name)), None):
            return InputError(f"{group}={option} needs the `{extra}` extra: in the checkout, pip install '.[{extra}]'.")
        return InputError(f"{group}={option} is unknown. Choose from {', '.join(error.options)}, or add --config-dir.")
    if isinstance(error, OverrideParseException):
        advice = "Write key=value, and quote text that looks like a list or a call twice, as in \"algo.name='f(x)'\"."
        return InputError(f"cannot read the override {error.override!r}. {advice}")
    if match := re.match(r"Could not override '([^']+)'", text):
        if match[1].startswith("env.") and match[1] in known_keys():
            return InputError(f"{match[1]} is not a key of this env. `semigraph run env=… --cfg job` lists its keys.")
        return unknown_key(match[1], known_keys() - {match[1]})
    if match := re.match(r"Ambiguous value for argument '(.+)'", text):
        return _several_values(match[1], sweeps, may_be_list=True)
    cause = f" ({str(error.__cause__).splitlines()[0]})" if str(error.__cause__ or "") else ""
    return InputError(" ".join(text.split()) + cause)


def _folder(flag: str, path: str) -> str:
    if not user_path(path).is_dir():
        raise InputError(f"{flag} {path} is not a folder. Name the one that holds algo/ or env/.")
    return os.path.abspath(user_path(path))


def _folders(config_dir: str | None, config_path: str | None) -> tuple[str, str | None]:
    main = config_path if "://" in (config_path or "") else _folder("--config-path", config_path or str(CONF))
    return str(main), config_dir and _folder("--config-dir", config_dir)


@contextmanager
def _explaining(sweeps: bool) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="hydra")
        try:
            yield
        except _CONFIG_ERRORS as error:
            raise explain(error, sweeps) from None


@contextmanager
def opened(
    config_dir: str | None = None, config_path: str | None = None, sweeps: bool = True
) -> Iterator[ConfigLoader]:
    """Open Hydra on our configs. `sweeps` says whether the command has them, for the advice in an error."""
    with initialised(*_folders(config_dir, config_path)) as loader, _explaining(sweeps):
        yield loader


def _is_group(loader: ConfigLoader, override: str) -> bool:
    name = key_of(override).partition("@")[0]
    return "." not in name and bool(loader.get_group_options(name))  # asking Hydra is slow


def group_lists_as_sweeps(loader: ConfigLoader, overrides: list[str]) -> list[str]:
    """Rewrite algo=[a,b] as algo=a,b, for any config group. Hydra would merge the options into one job."""
    rewritten = []
    for override in overrides:
        key, _, value = override.partition("=")
        if (listed := re.fullmatch(r"\s*\[\s*(\S.*?)\s*\]\s*", value)) and _is_group(loader, override):
            override = f"{key}={listed[1]}"
        rewritten.append(override)
    return rewritten


def fit_for_swept_envs(overrides: list[str]) -> list[str]:
    """Prefix `++` to keys that the default env lacks, since Hydra tries them there even if no job has that env."""
    if not any(key_of(override) == "env" and is_sweep(override) for override in overrides):
        return overrides
    lacking = known_keys() - known_keys("synthetic")
    return [
        f"++{override}" if override.partition("=")[0] in lacking and not is_sweep(override) else override
        for override in overrides
    ]


def job_values(config: DictConfig) -> dict[str, Any]:
    values: Any = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    values = OmegaConf.to_container(values, resolve=True, throw_on_missing=True)
    return values


def choices_of(hydra_config: Any) -> dict[str, Any]:
    """Return the option chosen for each of our config groups."""
    return {group: option for group, option in hydra_config.runtime.choices.items() if not group.startswith("hydra/")}


def launcher_of(hydra_config: Any) -> str:
    """Return the launcher's class name, such as BasicLauncher, JoblibLauncher, LocalLauncher or SlurmLauncher."""
    return hydra_config.launcher._target_.rpartition(".")[2]


def checked_job(config: DictConfig) -> RunConfig:
    HydraConfig.instance().set_config(config)  # for ${hydra:…} in users' configs
    return parse_run(job_values(config), choices_of(config.hydra))


def one_job(loader: ConfigLoader, name: str, overrides: list[str]) -> DictConfig:
    overrides = group_lists_as_sweeps(loader, overrides)
    for override in overrides:
        if is_sweep(override) and _is_group(loader, override):
            raise _SweptGroupError(override)
    config = loader.load_configuration(name, with_own_keys(loader, name, [overrides])[0], RunMode.RUN)
    HydraConfig.instance().set_config(config)
    return config


def composed_apart(options: argparse.Namespace, overrides: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return one job's values and choices, without opening Hydra, which a run may have open."""
    loader = separate_loader(*_folders(options.config_dir, options.config_path))
    with _explaining(sweeps=False):
        for override in filter(is_sweep, overrides):
            raise _several_values(override, sweeps=False, may_be_list=False)
        config = loader.load_configuration(options.config_name or "config", overrides, RunMode.RUN)
        return job_values(config), choices_of(config.hydra)


# Keys that only some algorithms have, such as a plug-in's arguments. In a sweep, each goes to those that have it.


def _shared_keys() -> frozenset[str]:
    return known_keys() | {"algo._target_", "algo.tune"}


def is_own_key(override: str) -> bool:
    key = key_of(override)
    return key.startswith("algo.") and key not in _shared_keys()


def for_any_algorithm(overrides: list[str]) -> list[str]:
    """Force the own keys, for a sweep's master config, whose algorithm may be none of its jobs'."""
    return [f"++{override.lstrip('+')}" if is_own_key(override) else override for override in overrides]


def _arguments(algo: DictConfig) -> dict[str, inspect.Parameter]:
    """Return the arguments of an algorithm's class."""
    if "_target_" not in algo:
        return {}
    return dict(inspect.signature(load_target("algo", str(algo._target_))).parameters)


def _for_algorithm(override: str, algo: DictConfig) -> str | None:
    """Return the override in the form that Hydra needs for this algorithm, or None if it has no such key."""
    key, value = key_of(override), override.partition("=")[2]
    name, *deeper = key.removeprefix("algo.").removeprefix("tune.").split(".")
    arguments, tuned = _arguments(algo), algo.get("tune") or {}
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
    if name not in {*arguments, *algo, *tuned} and not (takes_any and override.startswith("+")):
        return None
    is_set = name in {*(tuned if key.startswith("algo.tune.") else algo)}
    is_valid = deeper or is_set != override.startswith("+")  # Hydra wants a + if, and only if, the key is new
    return override if is_valid else f"++{key}={value}"


def _may_choose_algorithm(override: str) -> bool:
    key = key_of(override)
    return ("." not in key and key not in vars(ProtocolConfig())) or key in ("algo._target_", "hydra.searchpath")


def with_own_keys(
    loader: ConfigLoader, name: str, jobs: list[list[str]], of_hydra: Sequence[str] = ()
) -> list[list[str]]:
    """Give each job the keys that its algorithm has. Jobs that this makes equal run once.

    `of_hydra` holds any overrides of Hydra's own config that the jobs lack, such as its search path.

    Raises:
        InputError: If no job's algorithm has one of the keys.
    """
    if not any(is_own_key(override) for job in jobs for override in job):
        return jobs

    @cache
    def algo_of(*choices: str) -> DictConfig:
        return loader.load_configuration(name, [*choices, *of_hydra], RunMode.MULTIRUN).get("algo", OmegaConf.create())

    adapted: list[list[str]] = []
    seen, taken, known = set(), set(), set(_shared_keys())
    for job in jobs:
        algo = algo_of(*filter(_may_choose_algorithm, job))
        rewritten = [_for_algorithm(override, algo) if is_own_key(override) else override for override in job]
        kept = [override for override in rewritten if override is not None]
        if len(kept) == len(job) or tuple(kept) not in seen:
            adapted.append(kept)
            seen.add(tuple(kept))
        taken |= set(map(key_of, kept))
        known |= {f"algo.{argument}" for argument in _arguments(algo)}
    for key in (key_of(override) for job in jobs for override in job):
        if key not in taken:
            raise unknown_key(key, known)
    return adapted
