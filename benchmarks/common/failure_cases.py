"""The failure modes by name: each one's environment, its specialist and how a run is scored."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.common import failure_environments as environments
from benchmarks.common.failure_rivals import beta_thompson, discounted_linucb, lin_full_post
from semigraph_cli import Rounds

Player = Callable[[Rounds, Generator], Sequence[int]]


class FailureMode(NamedTuple):
    make: Callable[[Generator], Rounds]
    specialist: Player | None = None
    score: Callable[[Rounds, Sequence[int]], float] = environments.share_of_uniform


FIVE_RATES = (0.01, 0.01, 0.02, 0.01, 0.01)
FAILURE_MODES = {
    "clicks, 2% and 5%": FailureMode(partial(environments.clicks, rates=(0.02, 0.05), rounds=2000), beta_thompson),
    "clicks, 1, 1, 2, 1, 1%": FailureMode(partial(environments.clicks, rates=FIVE_RATES, rounds=20_000), beta_thompson),
    "the same, 50 users": FailureMode(
        partial(environments.clicks, rates=FIVE_RATES, rounds=20_000, users=50), beta_thompson
    ),
    "2% and 5% change places": FailureMode(
        partial(environments.swapped_clicks, before=(0.02, 0.05), after=(0.05, 0.02), rounds=20_000), beta_thompson
    ),
    "wheel, δ = 0.5": FailureMode(partial(environments.wheel, delta=0.5), lin_full_post),
    "wheel, δ = 0.95": FailureMode(partial(environments.wheel, delta=0.95), lin_full_post),
    "wheel, δ = 0.99": FailureMode(partial(environments.wheel, delta=0.99), lin_full_post),
    "Mushroom": FailureMode(environments.mushroom, lin_full_post),
    "Statlog": FailureMode(environments.statlog, lin_full_post),
    "abrupt": FailureMode(
        environments.abrupt, partial(discounted_linucb, variation=4 + 2**0.5), environments.total_regret
    ),
    "slow": FailureMode(environments.slow, partial(discounted_linucb, variation=np.pi / 2), environments.total_regret),
    "unspoilt": FailureMode(environments.linear, score=environments.late_share),
    **{
        f"a reward of 1,000 in round {when}": FailureMode(
            partial(environments.wild_reward, when=when), score=environments.late_share
        )
        for when in (0, 1, 10, 50)
    },
    "a cell of 10⁶ midway": FailureMode(partial(environments.wild_cell, when=10_000), score=environments.late_share),
    "5,000 equal rewards first": FailureMode(
        partial(environments.equal_rewards, count=5000), score=environments.late_share
    ),
    "5,000 rewards × 100 first": FailureMode(
        partial(environments.cents_then_dollars, count=5000), score=environments.late_share
    ),
    "the baseline jumps by 1,000": FailureMode(
        partial(environments.baseline_jumps, when=5000, jump=1000), score=environments.late_share
    ),
    "one of 10 users reverses": FailureMode(
        partial(environments.one_user_turns, users=10), score=environments.late_share
    ),
}
