"""Time per round at one size of world, within a budget."""

import math
import time
from functools import lru_cache
from typing import Any

from threadpoolctl import threadpool_limits

from ..config.plugins import load_target
from ..config.schemas import AlgoConfig, BenchConfig, ProtocolConfig, RunConfig, SyntheticConfig
from ..envs.synthetic import Synthetic
from ..errors import InputError
from .cache import Cache, Entry
from .machine import hardware
from .memory import check_world_fits, policies_that_fit
from .play import timed_slices
from .players import new_player

WARM_UP_VISITS = 3  # untimed rounds for each user, so that 95% of the users have a model


def _config(n_users: int, dim: int, n_arms: int) -> SyntheticConfig:
    return SyntheticConfig(n_users=n_users, dim=dim, n_arms=n_arms, arm_shape="dense")


@lru_cache(1)
def _world(*sizes: int) -> Synthetic:
    """All algorithms are timed at one size before the next."""
    return Synthetic(_config(*sizes))


def _measure(algo: AlgoConfig, world: SyntheticConfig, bench: BenchConfig) -> dict[str, Any]:
    warm_up = WARM_UP_VISITS * world.n_users
    total = warm_up + bench.rounds
    try:
        check_world_fits(world, None)
        policies_that_fit(RunConfig(world, algo, ProtocolConfig(T=total)), world, 1)
    except InputError:
        return {"us_per_round": math.nan, "status": "missing: too little memory"}
    env = _world(world.n_users, world.dim, world.n_arms)
    arguments = algo.arguments | {name: values[0] for name, values in algo.axes.items()} | {"seed": 0}
    player = new_player(algo.name, load_target("algo", algo.target), arguments, env, total)
    deadline = time.monotonic() + bench.budget
    for seed, rounds in enumerate([warm_up, bench.rounds]):
        seconds = 0.0
        for *_, spent in timed_slices(env, player, seed, rounds):
            seconds += spent
            if time.monotonic() > deadline:
                return {"us_per_round": math.nan, "status": "missing: over the budget"}
    return {"us_per_round": round(1e6 * seconds / bench.rounds, 3), "status": "measured"}


def time_point(algo: AlgoConfig, sizes: dict[str, int], bench: BenchConfig, cache: Cache) -> dict[str, Any]:
    """`us_per_round` and `status`, on the default world with dense arms and these sizes."""
    key = ["timing", algo.target, algo.arguments, algo.axes, sizes, bench.rounds, bench.budget, hardware()]
    if entry := cache.get(key):
        return entry.facts
    world = _config(**sizes)
    with threadpool_limits(1):
        facts = _measure(algo, world, bench)
    cache.put(key, Entry({}, facts))
    return facts
