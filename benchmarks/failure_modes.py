"""The mean and the worst run of `auto` in failure_environments.py, beside a specialist for each and SquareCB.

Mushroom and Statlog are skipped unless SEMIGRAPH_DATA_DIR holds them.
"""

import argparse
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import failure_environments as environments
import networkx as nx
import numpy as np
from failure_rivals import beta_thompson, discounted_linucb, lin_full_post
from numpy.random import Generator
from peers import VowpalWabbit
from threadpoolctl import threadpool_limits

from semigraph_cli import AutoGraphTS, Rounds
from semigraph_cli.experiment.machine import cores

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
FIRST_SEED = 10_000  # `auto` was designed on lower ones
GAMMA_SCALES, TUNING_SEEDS = (1, 10, 100, 1000), (100, 101, 102)  # SquareCB's default scale is 10


def auto(environment: Rounds, random: Generator) -> Sequence[int]:
    policy = AutoGraphTS(
        environments.unlinked_users(environment), environment.contexts.shape[2], seed=int(random.integers(2**31))
    )
    return policy.play_batch(environment.users, environment.contexts, environment.rewards)[0]


def square_cb(environment: Rounds, random: Generator, gamma_scale: int) -> Sequence[int]:
    learner = VowpalWabbit(nx.Graph(), environment.contexts.shape[2], int(random.integers(2**31)), gamma_scale)
    rounds = zip(environment.users, environment.contexts, environment.rewards.tolist(), strict=True)
    return [learner.play(user, learner.prepare(user, contexts), rewards) for user, contexts, rewards in rounds]


def one_run(case: FailureMode, player: Player, seed: int) -> float:
    """All players meet the same rounds."""
    of_environment, of_player = np.random.default_rng(seed).spawn(2)
    environment = case.make(of_environment)
    return case.score(environment, player(environment, of_player))


def runs(pool: Executor, case: FailureMode, player: Player, seeds: Sequence[int]) -> np.ndarray:
    return np.array(list(pool.map(partial(one_run, case, player), seeds)))


def tuned_square_cb(pool: Executor, case: FailureMode) -> Player:
    players = [partial(square_cb, gamma_scale=scale) for scale in GAMMA_SCALES]
    return min(players, key=lambda player: runs(pool, case, player, TUNING_SEEDS).mean())


def cell(scores: np.ndarray) -> str:
    form = ",.0f" if scores.mean() > 10 else ".3f"
    half_width = 1.96 * scores.std(ddof=1) / np.sqrt(len(scores))
    return f"{scores.mean():{form}} ± {half_width:{form}}; {scores.max():{form}}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40, help="default: %(default)s")
    parser.add_argument("--only", default="", metavar="TEXT", help="play the environments whose names hold this")
    parser.add_argument("--alone", action="store_true", help="play no rivals, which take nearly all the time")
    options = parser.parse_args()
    if options.seeds < 2:
        parser.error("--seeds must be at least 2")
    seeds = range(FIRST_SEED, FIRST_SEED + options.seeds)
    print(f"{'':32}{'auto':24}{'specialist':24}SquareCB, tuned")
    with ProcessPoolExecutor(cores(), initializer=threadpool_limits, initargs=(1,)) as pool:
        for name, case in FAILURE_MODES.items():
            if options.only not in name:
                continue
            try:
                players = [auto] if options.alone else [auto, case.specialist, tuned_square_cb(pool, case)]
                cells = [cell(runs(pool, case, player, seeds)) if player else "" for player in players]
            except FileNotFoundError as error:
                cells = [f"skipped: {error}"]
            print(f"{name:32}" + "".join(f"{each:24}" for each in cells), flush=True)
    print("Each cell is the mean ± 1.96 standard errors over seeds; and the worst run.")


if __name__ == "__main__":
    main()
