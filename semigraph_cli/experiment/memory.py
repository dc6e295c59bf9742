"""Estimate a job's memory before it starts, and refuse what cannot fit."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..config.plugins import is_builtin, load_target
from ..config.schemas import RunConfig
from ..errors import UnfitError
from .machine import free_memory


class ProblemSize(NamedTuple):
    """What the memory of an episode depends on."""

    n_users: int
    n_arms: int
    dim: int
    intercept: bool = False
    activity: np.ndarray | None = None  # of each user, if they are not equally active
    warm_up_rounds: int = 0
    learnt_share: float = 1.0  # of the rounds that a policy meets
    extra_bytes: int = 0  # that the evaluator holds for each episode
    keys: str = "env.dim, env.n_users, env.n_arms or T"  # that lower the memory


def check_fits(what: str, needed: float, keys: str) -> float:
    """Return the free memory in bytes. If it is less than what is needed, raise and name the keys to lower."""
    free = free_memory()
    if needed > free:
        amounts = f"about {needed / 2**30:,.1f} GiB of memory, and {free / 2**30:,.1f} GiB is free"
        raise UnfitError(f"{what} needs {amounts}. Lower {keys}.")
    return free


def _policy_bytes(config: RunConfig, size: ProblemSize) -> int:
    """Return the memory of a built-in policy, or 0 for a plug-in, whose needs are unknown."""
    policy: Any = load_target("algo", config.algo.target)
    if not is_builtin(policy):
        return 0
    protocol, arguments = config.protocol, dict(config.algo.arguments)
    is_tuned = any(len(values) > 1 for values in config.algo.axes.values())
    longest = max(size.warm_up_rounds + protocol.T, protocol.tuning_horizon if is_tuned else 0)
    rounds = math.ceil(size.learnt_share * longest)
    if arguments.get("intercept") is None:
        arguments["intercept"] = size.intercept
    policy.check_size(size.n_users, size.dim, **arguments)
    if arguments.get("shared"):
        return policy.memory_for(1, size.dim, rounds)
    if size.activity is None:
        return policy.memory_for(size.n_users, size.dim, rounds)
    return policy.memory_for_visits(rounds * size.activity / size.activity.sum(), size.dim)


def policies_that_fit(config: RunConfig, size: ProblemSize, neighbours: int) -> int:
    """Return how many policies may exist at once, when `neighbours` jobs share this machine."""
    protocol, keys = config.protocol, size.keys
    episode = 2**22 + 48 * size.n_arms * (size.dim + 8) + size.extra_bytes + _policy_bytes(config, size)
    user_rows = min(size.n_users, 10**8) if protocol.diagnostics else 0
    results = 600 * protocol.seeds * (protocol.T // protocol.log_every + 1 + user_rows)
    if results > episode:
        keys = "T or seeds, or raise log_every"
        if protocol.diagnostics:
            keys += ", or set diagnostics=false"
    free = check_fits(f"algo={config.algo.name} in this environment", episode + results, keys)
    return max(1, int((free / neighbours - results) // episode))
