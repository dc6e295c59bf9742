"""Keys that only some algorithms have, such as a plug-in's arguments. In a sweep, each goes to those that have it."""

import inspect
from collections.abc import Sequence
from functools import cache

from hydra._internal.hydra import Hydra
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from .checks import unknown_key
from .overrides import key_of
from .parse import known_keys
from .plugins import load_target


@cache
def _shared_keys() -> set[str]:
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
    return "." not in key_of(override) or key_of(override) in ("algo._target_", "hydra.searchpath")


def with_own_keys(hydra: Hydra, name: str, jobs: list[list[str]], of_hydra: Sequence[str] = ()) -> list[list[str]]:
    """Give each job the keys that its algorithm has. Jobs that this makes equal run once.

    `of_hydra` holds any overrides of Hydra's own config that the jobs lack, such as its search path.

    Raises:
        InputError: If no job's algorithm has one of the keys.
    """
    if not any(is_own_key(override) for job in jobs for override in job):
        return jobs

    @cache
    def algo_of(*choices: str) -> DictConfig:
        return hydra.compose_config(name, [*choices, *of_hydra], RunMode.MULTIRUN).get("algo", OmegaConf.create())

    adapted: list[list[str]] = []
    taken, known = set(), set(_shared_keys())
    for job in jobs:
        algo = algo_of(*filter(_may_choose_algorithm, job))
        rewritten = [_for_algorithm(override, algo) if is_own_key(override) else override for override in job]
        kept = [override for override in rewritten if override is not None]
        if len(kept) == len(job) or kept not in adapted:
            adapted.append(kept)
        taken |= set(map(key_of, kept))
        known |= {f"algo.{argument}" for argument in _arguments(algo)}
    for key in (key_of(override) for job in jobs for override in job):
        if key not in taken:
            raise unknown_key(key, known)
    return adapted
