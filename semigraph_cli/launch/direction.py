"""Set a sweeper's direction to match the metric that a job returns: regret and cost go down, and reward up."""

from omegaconf import DictConfig, OmegaConf

from ..config.overrides import is_sweep, key_of
from ..errors import InputError
from .pipelines import pipeline_for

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


def _is_maximised(master: DictConfig, overrides: list[str]) -> bool | None:
    """Return whether a higher metric is better, or None if only a job can tell."""
    params = master.hydra.sweeper.get("params") or {}
    if "env" in params or any(key_of(override) == "env" and is_sweep(override) for override in overrides):
        return None
    has_direction = bool(_KEYS.keys() & set(map(key_of, overrides)))
    return pipeline_for(master.env.get("kind")).is_maximised(master.env, has_direction)


def settle_direction(master: DictConfig, overrides: list[str]) -> tuple[tuple[str, bool] | None, list[str]]:
    """Return the sweeper's key and whether it will maximise, with any override that makes it so.

    These sweepers minimise unless told otherwise, so only a command line can be said to have asked for that.
    """
    for key, (_, upward) in _KEYS.items():
        if (value := OmegaConf.select(master, key)) is None:
            continue
        if OmegaConf.is_list(value):
            if len(value) != 1:
                raise InputError(f"{key}={value}: a job returns one number. Leave the key out.")
            value = value[0]
        up, rewards = str(getattr(value, "name", value)).lower() == upward, _is_maximised(master, overrides)
        if rewards and not up and key not in map(key_of, overrides):
            return (key, True), [f"{key}={upward}"]
        if rewards is not None:
            check_direction(key, up, rewards)
        return (key, up), []
    return None, []
