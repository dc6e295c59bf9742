"""The environments of the ablation: the heat map's, the real data without repeats, the failure modes and RoME's."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from benchmarks.common import failure_environments as environments
from benchmarks.common.failure_cases import FAILURE_MODES, FailureMode
from benchmarks.common.jobs import evaluator_of
from benchmarks.studies import robustness, rome
from semigraph_cli import Policy
from semigraph_cli.config.schemas import BASELINES
from semigraph_cli.envs.base import Environment

Make = Callable[..., Policy]  # (graph, dim, seed=)


class Case(NamedTuple):
    play: Callable[[Make, int, int], float]  # (policy, seed, rounds); some have rounds of their own
    seeds: int  # more where runs are short, and rare events decide them
    is_reward: bool = False  # otherwise the result is a regret


@cache
def _environment(overrides: str) -> Environment:
    return evaluator_of([*overrides.split(), "cache_dir=null"]).env


def _ratio_to_random(overrides: str, make: Make, seed: int, rounds: int) -> float:
    return robustness.ratio_to_random(_environment(overrides), make, robustness.CHANGES["as they are"], seed, rounds)


def _failure_mode(mode: FailureMode, make: Make, seed: int, rounds: int) -> float:
    environment = mode.make(np.random.default_rng(seed))
    policy = make(environments.unlinked_users(environment), environment.contexts.shape[2], seed=seed)
    return mode.score(environment, policy.play_batch(environment.users, environment.contexts, environment.rewards)[0])


def _changed(change: robustness.Change, make: Make, seed: int, rounds: int) -> float:
    return robustness.regret_ratio(make, change, seed, rounds)


def _rome(name: str, make: Make, seed: int, rounds: int) -> float:
    return rome.total_regret(make, name, seed)


_REAL = {"LastFM": "env=lastfm", "Ciao": "env=stress/ciao", "Yelp": "env=stress/yelp"}
_REAL |= {f"{name} without repeats": f"{overrides} env.repeats=false" for name, overrides in _REAL.items()}
_REAL["LastFM, scale=max"] = "env=stress/lastfm_max"
_DISTURBED = {
    "a cell of 10⁶ in round 0": partial(environments.wild_cell, when=0),
    "a cell of 10⁶ every 500 rounds": partial(environments.wild_cell, when=slice(500, None, 500)),
    "the features' unit changes": partial(environments.features_change_unit, when=500),
    "a drift from round 100,000": partial(environments.late_drift, when=100_000, rounds=130_000),
}
_MODES = FAILURE_MODES | {name: FailureMode(make, score=environments.late_share) for name, make in _DISTURBED.items()}
_LONG = ("Mushroom", "Statlog", "a drift from round 100,000")
_CHANGES = ("a fast cycle", "each feature × 0.01 to 100", "about 1% clicks", "heavy tails")

CASES = {
    **{f"baseline={name}": Case(partial(_ratio_to_random, f"env.baseline={name}"), 10) for name in BASELINES},
    **{name: Case(partial(_ratio_to_random, overrides), 20, is_reward=True) for name, overrides in _REAL.items()},
    **{name: Case(partial(_changed, robustness.CHANGES[name]), 10) for name in _CHANGES},
    **{f"RoME, {name}": Case(partial(_rome, name), 10) for name in rome.ENVIRONMENTS},
    **{name: Case(partial(_failure_mode, mode), 10 if name in _LONG else 60) for name, mode in _MODES.items()},
}
