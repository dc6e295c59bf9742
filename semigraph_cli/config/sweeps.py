"""Expand a command's overrides into the jobs of a sweep."""

from typing import Any, NamedTuple

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig

from .compose import choices_of, group_lists_as_sweeps, job_values
from .overrides import key_of
from .own_keys import is_own_key, with_own_keys


class Sweep(NamedTuple):
    jobs: list[list[str]]  # each one's overrides; none if the sweeper decides as it goes
    keys: list[str]  # that have several values


class Algorithm(NamedTuple):
    """One of the algorithms of a sweep."""

    values: dict[str, Any]  # of the config group
    option: str
    swept: dict[str, Any]  # the values of its own keys that tell it from its other variants


def _parsed(hydra: Hydra, overrides: list[str]) -> list[Override]:
    parsed = OverridesParser.create(hydra.config_loader).parse_overrides(overrides)
    return [override for override in parsed if not override.is_hydra_override()]


def expanded(hydra: Hydra, name: str, overrides: list[str]) -> Sweep:
    """Return every combination of the overrides' values. A job has only the keys that its algorithm has."""
    (jobs,) = BasicSweeper.split_arguments(_parsed(hydra, overrides), None)
    keys = [key_of(column[0]) for column in zip(*jobs, strict=True) if len(set(column)) > 1]
    search_path = [override for override in overrides if key_of(override) == "hydra.searchpath"]
    return Sweep(with_own_keys(hydra, name, jobs, search_path), keys)


def has_basic_sweeper(master: DictConfig) -> bool:
    return master.hydra.sweeper._target_.endswith(".BasicSweeper")


def preset_overrides(master: DictConfig) -> list[str]:
    return [f"{key}={value}" for key, value in (master.hydra.sweeper.params or {}).items()]


def algorithms_in(hydra: Hydra, overrides: list[str]) -> list[Algorithm]:
    """Return the algorithms that these overrides of `algo` and its keys make."""
    sweep, algorithms = expanded(hydra, "config", group_lists_as_sweeps(hydra, overrides)), []
    for job in sweep.jobs:
        config = hydra.compose_config("config", job, RunMode.RUN)
        own = [override for override in job if is_own_key(override) and key_of(override) in sweep.keys]
        swept = {override.key_or_group: override.value() for override in _parsed(hydra, own)}
        algorithms.append(Algorithm(job_values(config)["algo"], choices_of(config.hydra)["algo"], swept))
    return algorithms
