"""Estimate memory before starting, and refuse what cannot fit."""

import math

from ..config.plugins import is_builtin, load_target
from ..config.schemas import RunConfig, SyntheticConfig
from ..data.logs.context import widest
from ..envs.base import Environment
from ..envs.catalog import Catalog
from ..envs.log import Replay
from ..errors import UnfitError
from ..graph import UserGraph
from .machine import free_memory


def _refuse(what: str, needed: float, free: float, keys: str) -> UnfitError:
    return UnfitError(
        f"{what} needs about {needed / 2**30:,.1f} GiB of memory, and {free / 2**30:,.1f} GiB is free. Lower {keys}."
    )


def check_world_fits(config: SyntheticConfig, graph: UserGraph | None) -> None:
    users = graph.n_users if graph else config.n_users
    edges = graph.weights.nnz / 2 if graph else config.edge_prob * users * (users - 1) / 2
    needed, free = 110 * edges + 8 * users * (6 * config.dim + 8), free_memory()
    if needed > free:
        raise _refuse("this world", needed, free, "env.dim" if graph else "env.n_users, env.edge_prob or env.dim")


def check_log_fits(env: Environment, rows: int) -> None:
    """To write one. Only a catalog's rounds are known to share their items."""
    per_arm = 30 if isinstance(env, Catalog) else 300 + 60 * env.dim
    if (needed := rows * (500 + env.n_arms * per_arm)) > (free := free_memory()):
        raise _refuse("this log", needed, free, "T")


def policies_that_fit(config: RunConfig, env: Environment | SyntheticConfig, neighbours: int) -> int:
    """How many policies may exist at once, when `neighbours` jobs share this machine. `env` need not be built."""
    n_users, arms, dim = env.graph.n_users if isinstance(env, Environment) else env.n_users, env.n_arms, env.dim
    intercept, share = (env.intercept, env.learnt_share) if isinstance(env, Environment) else (False, 1.0)
    protocol, policy = config.protocol, load_target("algo", config.algo.target)
    tuned = any(len(values) > 1 for values in config.algo.axes.values())
    head_start = env.head_start if isinstance(env, Environment) else 0
    rounds = math.ceil(share * max(head_start + protocol.T, protocol.tuning_horizon if tuned else 0))
    unit, keys = 2**22 + 48 * arms * (dim + 8), "env.dim, env.n_users, env.n_arms or T"
    if isinstance(env, Replay):
        unit += 8 * n_users * (env.features.shape[1] + 2)  # the reward model
        keys = f"T, or {widest(env.fields)}" if env.fields else "T, or the features in env.read.items.columns"
    if is_builtin(policy):
        arguments = dict(config.algo.arguments)
        if arguments.get("intercept") is None:
            arguments["intercept"] = intercept
        policy.check_size(n_users, dim, **arguments)  # type: ignore[attr-defined]
        if config.algo.arguments.get("shared"):
            unit += policy.memory_for(1, dim, rounds)  # type: ignore[attr-defined]
        elif isinstance(env, Replay | Catalog):
            activity = env.activity()
            unit += policy.memory_for_visits(rounds * activity / activity.sum(), dim)  # type: ignore[attr-defined]
        else:
            unit += policy.memory_for(n_users, dim, rounds)  # type: ignore[attr-defined]
    user_rows = min(n_users, 10**8) if protocol.diagnostics else 0
    rows = protocol.seeds * (protocol.T // protocol.log_every + 1 + user_rows)
    results, free = 600 * rows, free_memory()
    if results > unit:
        keys = "T or seeds, or raise log_every"
        if protocol.diagnostics:
            keys += ", or set diagnostics=false"
    if unit + results > free:
        raise _refuse(f"algo={config.algo.name} on this world", unit + results, free, keys)
    return max(1, int((free / neighbours - results) // unit))
