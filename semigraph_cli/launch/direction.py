"""A job returns its metric to a sweeper that optimises. Regret must go down and reward up, so see that it does."""

from contextlib import suppress
from typing import Any

from omegaconf import DictConfig, OmegaConf

from ..config.plugins import load_target
from ..config.schemas import TableConfig
from ..config.words import is_sweep, key_of
from ..data.logs.reader import holds_costs
from ..data.source import Source
from ..errors import InputError
from ..files import user_path

# For Optuna, Nevergrad and Ax: the key, with its values for down and for up
_KEYS = {
    "hydra.sweeper.direction": ("minimize", "maximize"),
    "hydra.sweeper.optim.maximize": ("false", "true"),
    "hydra.sweeper.ax_config.experiment.minimize": ("true", "false"),
}


def check_direction(key: str, up: bool, rewards: bool) -> None:
    if up != rewards:
        metric = "reward, of which more" if rewards else "regret ratio or cost, of which less"
        raise InputError(
            f"{key}={_KEYS[key][up]} would find the worst setting: a job here returns its {metric} is better. "
            f"Set {key}={_KEYS[key][rewards]}."
        )


def _log_pays_rewards(env: DictConfig, overrides: list[str]) -> bool | None:
    """Vowpal Wabbit's formats hold costs, so the file is looked at unless a key settles the matter."""
    if env.get("minimise") or env.get("maximise"):
        return not env.get("minimise")
    if env.get("log") is not None and (path := user_path(str(env.log))).is_file():
        options: Any = OmegaConf.to_container(env.read.log, resolve=True)
        with suppress(TypeError, ValueError, LookupError):  # a wrong env.read key, which the jobs' checks will name
            return not holds_costs(Source(path, "log", TableConfig(**options)))
    # Swept files and pipes cannot be looked at. They are taken to hold rewards unless a direction is given.
    return None if _KEYS.keys() & set(map(key_of, overrides)) else True


def _pays_rewards(master: DictConfig, overrides: list[str]) -> bool | None:
    """None if only a job can tell."""
    params = master.hydra.sweeper.get("params") or {}
    if "env" in params or any(key_of(override) == "env" and is_sweep(override) for override in overrides):
        return None
    if "_target_" in master.env:
        return getattr(load_target("env", str(master.env._target_)), "positive_rewards", None) is True or None
    if master.env.get("kind") == "log":
        return _log_pays_rewards(master.env, overrides)
    return master.env.get("kind") in ("custom", "lastfm")


def settle_direction(master: DictConfig, overrides: list[str]) -> tuple[tuple[str, bool] | None, list[str]]:
    """The sweeper's key and whether it will maximise, with any override that makes it so.

    These sweepers minimise unless told otherwise, so only a command line can be said to have asked for that.
    """
    for key, (_, upward) in _KEYS.items():
        if (value := OmegaConf.select(master, key)) is None:
            continue
        if OmegaConf.is_list(value):
            if len(value) != 1:
                raise InputError(f"{key}={value}: a job returns one number. Leave the key out.")
            value = value[0]
        up, rewards = str(getattr(value, "name", value)).lower() == upward, _pays_rewards(master, overrides)
        if rewards and not up and key not in map(key_of, overrides):
            return (key, True), [f"{key}={upward}"]
        if rewards is not None:
            check_direction(key, up, rewards)
        return (key, up), []
    return None, []
