"""Compose configs with Hydra, and turn its errors into short messages."""

import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import yaml
from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ..errors import InputError
from ..files import CONF, user_path
from .checks import unknown_key
from .overrides import is_sweep, key_of
from .own_keys import with_own_keys
from .parse import known_keys, parse_run
from .schemas import RunConfig

_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeError)
_EXTRAS = {"joblib": "joblib", "submitit": "slurm", "optuna": "optuna"}
_ONE_AT_A_TIME = threading.RLock()  # Hydra keeps its state in globals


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


@contextmanager
def opened(config_dir: str | None = None, config_path: str | None = None, sweeps: bool = True) -> Iterator[Hydra]:
    """Open Hydra on our configs. A caller that uses Hydra itself gets its own state back afterwards."""
    main = config_path if "://" in (config_path or "") else _folder("--config-path", config_path or str(CONF))
    search_path = create_config_search_path(main)
    if config_dir is not None:
        search_path.prepend("command-line", f"file://{_folder('--config-dir', config_dir)}", SearchPathQuery("schema"))
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="hydra")
        holders = [
            GlobalHydra.instance(),
            HydraConfig.instance(),
            JobRuntime.instance(),
            version.VersionBase.instance(),
        ]
        theirs = [dict(vars(holder)) for holder in holders]
        try:
            GlobalHydra.instance().clear()
            JobRuntime.instance().conf = OmegaConf.create()
            version.setbase("1.3")
            yield Hydra.create_main_hydra2("semigraph", search_path)
        except _CONFIG_ERRORS as error:
            raise explain(error, sweeps) from None
        finally:
            for holder, state in zip(holders, theirs, strict=True):
                vars(holder).update(state)


def _is_group(hydra: Hydra, override: str) -> bool:
    return bool(hydra.config_loader.get_group_options(key_of(override).partition("@")[0]))


def group_lists_as_sweeps(hydra: Hydra, overrides: list[str]) -> list[str]:
    """Rewrite algo=[a,b] as algo=a,b, for any config group. Hydra would merge the options into one job."""
    rewritten = []
    for override in overrides:
        key, _, value = override.partition("=")
        if (listed := re.fullmatch(r"\s*\[\s*(\S.*?)\s*\]\s*", value)) and _is_group(hydra, override):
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


def is_single_local_job(config: DictConfig) -> bool:
    return config.hydra.mode != RunMode.MULTIRUN and launcher_of(config.hydra) == "BasicLauncher"


def checked_job(config: DictConfig) -> RunConfig:
    HydraConfig.instance().set_config(config)  # for ${hydra:…} in users' configs
    return parse_run(job_values(config), choices_of(config.hydra))


def one_job(hydra: Hydra, name: str, overrides: list[str]) -> DictConfig:
    overrides = group_lists_as_sweeps(hydra, overrides)
    for override in overrides:
        if is_sweep(override) and _is_group(hydra, override):
            raise _SweptGroupError(override)
    config = hydra.compose_config(name, with_own_keys(hydra, name, [overrides])[0], RunMode.RUN)
    HydraConfig.instance().set_config(config)
    return config


def composed(overrides: list[str]) -> dict[str, Any]:
    """Return the values of a single job."""
    with opened(sweeps=False) as hydra:
        return job_values(one_job(hydra, "config", overrides))
