"""The mean and the worst run of `auto` in failure_cases.py, beside a specialist for each and SquareCB.

Mushroom and Statlog are skipped unless SEMIGRAPH_DATA_DIR holds them.
"""

import argparse
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

import networkx as nx
import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from benchmarks.common import failure_environments as environments
from benchmarks.common.failure_cases import FAILURE_MODES, FailureMode, Player
from benchmarks.common.peers import VowpalWabbit
from semigraph_cli import AutoGraphTS, Rounds
from semigraph_cli.machine import cores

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
