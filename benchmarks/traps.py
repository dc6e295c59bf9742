"""The mean and the worst run of `auto` in the worlds of trap_worlds.py, beside each world's specialist and SquareCB.

Mushroom and Statlog are skipped unless SEMIGRAPH_DATA_DIR holds them.
"""

import argparse
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import networkx as nx
import numpy as np
import trap_worlds as worlds
from numpy.random import Generator
from peers import VowpalWabbit
from threadpoolctl import threadpool_limits
from trap_rivals import beta_thompson, discounted_linucb, lin_full_post

from semigraph_cli import AutoGraphTS, Rounds
from semigraph_cli.experiment.machine import cores

Player = Callable[[Rounds, Generator], Sequence[int]]


class Trap(NamedTuple):
    make: Callable[[Generator], Rounds]
    specialist: Player | None = None
    score: Callable[[Rounds, Sequence[int]], float] = worlds.share_of_uniform


FIVE_RATES = (0.01, 0.01, 0.02, 0.01, 0.01)
TRAPS = {
    "clicks, 2% and 5%": Trap(partial(worlds.clicks, rates=(0.02, 0.05), rounds=2000), beta_thompson),
    "clicks, 1, 1, 2, 1, 1%": Trap(partial(worlds.clicks, rates=FIVE_RATES, rounds=20_000), beta_thompson),
    "the same, 50 users": Trap(partial(worlds.clicks, rates=FIVE_RATES, rounds=20_000, users=50), beta_thompson),
    "2% and 5% change places": Trap(
        partial(worlds.swapped_clicks, before=(0.02, 0.05), after=(0.05, 0.02), rounds=20_000), beta_thompson
    ),
    "wheel, δ = 0.5": Trap(partial(worlds.wheel, delta=0.5), lin_full_post),
    "wheel, δ = 0.95": Trap(partial(worlds.wheel, delta=0.95), lin_full_post),
    "wheel, δ = 0.99": Trap(partial(worlds.wheel, delta=0.99), lin_full_post),
    "Mushroom": Trap(worlds.mushroom, lin_full_post),
    "Statlog": Trap(worlds.statlog, lin_full_post),
    "abrupt": Trap(worlds.abrupt, partial(discounted_linucb, variation=4 + 2**0.5), worlds.total_regret),
    "slow": Trap(worlds.slow, partial(discounted_linucb, variation=np.pi / 2), worlds.total_regret),
    "unspoilt": Trap(worlds.linear, score=worlds.late_share),
    **{
        f"a reward of 1,000 in round {when}": Trap(partial(worlds.wild_reward, when=when), score=worlds.late_share)
        for when in (0, 1, 10, 50)
    },
    "a cell of 10⁶ midway": Trap(partial(worlds.wild_cell, when=10_000), score=worlds.late_share),
    "5,000 equal rewards first": Trap(partial(worlds.equal_rewards, count=5000), score=worlds.late_share),
    "5,000 rewards × 100 first": Trap(partial(worlds.cents_then_dollars, count=5000), score=worlds.late_share),
    "the baseline jumps by 1,000": Trap(partial(worlds.baseline_jumps, when=5000, jump=1000), score=worlds.late_share),
    "one of 10 users reverses": Trap(partial(worlds.one_user_turns, users=10), score=worlds.late_share),
}
FIRST_SEED = 10_000  # `auto` was designed on lower ones
GAMMA_SCALES, TUNING_SEEDS = (1, 10, 100, 1000), (100, 101, 102)  # SquareCB's default scale is 10


def auto(world: Rounds, random: Generator) -> Sequence[int]:
    policy = AutoGraphTS(worlds.strangers(world), world.contexts.shape[2], seed=int(random.integers(2**31)))
    return policy.play_batch(world.users, world.contexts, world.rewards)[0]


def square_cb(world: Rounds, random: Generator, gamma_scale: int) -> Sequence[int]:
    learner = VowpalWabbit(nx.Graph(), world.contexts.shape[2], int(random.integers(2**31)), gamma_scale)
    rounds = zip(world.users, world.contexts, world.rewards.tolist(), strict=True)
    return [learner.play(user, learner.prepare(user, contexts), rewards) for user, contexts, rewards in rounds]


def one_run(trap: Trap, player: Player, seed: int) -> float:
    """All players meet the same rounds."""
    of_world, of_player = np.random.default_rng(seed).spawn(2)
    world = trap.make(of_world)
    return trap.score(world, player(world, of_player))


def runs(pool: Executor, trap: Trap, player: Player, seeds: Sequence[int]) -> np.ndarray:
    return np.array(list(pool.map(partial(one_run, trap, player), seeds)))


def tuned_square_cb(pool: Executor, trap: Trap) -> Player:
    players = [partial(square_cb, gamma_scale=scale) for scale in GAMMA_SCALES]
    return min(players, key=lambda player: runs(pool, trap, player, TUNING_SEEDS).mean())


def cell(scores: np.ndarray) -> str:
    form = ",.0f" if scores.mean() > 10 else ".3f"
    half_width = 1.96 * scores.std(ddof=1) / np.sqrt(len(scores))
    return f"{scores.mean():{form}} ± {half_width:{form}}; {scores.max():{form}}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40, help="default: %(default)s")
    parser.add_argument("--only", default="", metavar="TEXT", help="play the worlds whose names hold this")
    parser.add_argument("--alone", action="store_true", help="play no rivals, which take nearly all the time")
    options = parser.parse_args()
    if options.seeds < 2:
        parser.error("--seeds must be at least 2")
    seeds = range(FIRST_SEED, FIRST_SEED + options.seeds)
    print(f"{'':32}{'auto':24}{'specialist':24}SquareCB, tuned")
    with ProcessPoolExecutor(cores(), initializer=threadpool_limits, initargs=(1,)) as pool:
        for name, trap in TRAPS.items():
            if options.only not in name:
                continue
            try:
                players = [auto] if options.alone else [auto, trap.specialist, tuned_square_cb(pool, trap)]
                cells = [cell(runs(pool, trap, player, seeds)) if player else "" for player in players]
            except FileNotFoundError as error:
                cells = [f"skipped: {error}"]
            print(f"{name:32}" + "".join(f"{each:24}" for each in cells), flush=True)
    print("Each cell is the mean ± 1.96 standard errors over seeds; and the worst run.")


if __name__ == "__main__":
    main()
