"""Measure the time per round at one size of environment, within a budget."""

import math
import time
from functools import lru_cache
from typing import Any

from threadpoolctl import threadpool_limits

from ..config.plugins import load_plugin, plugin_digests
from ..config.schemas import AlgoConfig, BenchConfig, ProtocolConfig, RunConfig, SyntheticConfig
from ..envs.reward_scale import RewardScale
from ..envs.synthetic import Synthetic
from ..errors import InputError
from ..experiment.cache import Cache, Entry
from ..experiment.episode import timed_slices
from ..experiment.machine import hardware
from ..experiment.memory import ProblemSize, policies_that_fit
from ..experiment.players import PolicySpec
from .loading import check_synthetic_fits
from .players import new_player

WARM_UP_VISITS = 3  # untimed rounds for each user, so that 95% of the users have a model


def _config(n_users: int, dim: int, n_arms: int) -> SyntheticConfig:
    return SyntheticConfig(n_users=n_users, dim=dim, n_arms=n_arms, arm_shape="dense")


@lru_cache(1)
def _environment(*sizes: int) -> Synthetic:
    """Build an environment, and keep it while all algorithms are timed at its size."""
    return Synthetic(_config(*sizes))


def _measure(algo: AlgoConfig, config: SyntheticConfig, bench: BenchConfig) -> dict[str, Any]:
    warm_up = WARM_UP_VISITS * config.n_users
    total = warm_up + bench.rounds
    try:
        check_synthetic_fits(config, None)
        policies_that_fit(
            RunConfig(config, algo, ProtocolConfig(T=total)), ProblemSize(config.n_users, config.n_arms, config.dim), 1
        )
    except InputError:
        return {"us_per_round": math.nan, "status": "missing: too little memory"}
    env = _environment(config.n_users, config.dim, config.n_arms)
    arguments = algo.arguments | {name: values[0] for name, values in algo.axes.items()} | {"seed": 0}
    policy = PolicySpec(algo.name, load_plugin("algo", algo.target), arguments)
    player = new_player(policy, env.graph, env.dim, total, RewardScale())
    deadline = time.monotonic() + bench.budget
    for seed, rounds in enumerate([warm_up, bench.rounds]):
        seconds = 0.0
        for *_, spent in timed_slices(env.rounds(seed), player, 0, rounds):
            seconds += spent
            if time.monotonic() > deadline:
                return {"us_per_round": math.nan, "status": "missing: over the budget"}
    return {"us_per_round": round(1e6 * seconds / bench.rounds, 3), "status": "measured"}


def time_point(algo: AlgoConfig, sizes: dict[str, int], bench: BenchConfig, cache: Cache) -> dict[str, Any]:
    """Return `us_per_round` and `status`, in the default environment with dense arms and these sizes."""
    plugin = load_plugin("algo", algo.target)
    code = plugin_digests(algo), plugin.place
    key = ["timing", algo.target, algo.arguments, algo.axes, code, sizes, bench.rounds, bench.budget, hardware()]
    if not plugin.reads().unknown and (entry := cache.get(key)):
        return entry.facts
    config = _config(**sizes)
    with threadpool_limits(1):
        facts = _measure(algo, config, bench)
    cache.put(key, Entry({}, facts), plugin.reads())
    return facts
