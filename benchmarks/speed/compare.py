"""Time and regret of our policies beside other libraries, on the same rounds and one thread: `make bench`."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import peers
from semigraph_cli import AutoGraphTS, LinTS, Rounds, SemiGraphTS
from semigraph_cli.config.plugins import Plugin
from semigraph_cli.config.schemas import SyntheticConfig
from semigraph_cli.envs.base import RewardScale
from semigraph_cli.envs.synthetic import Synthetic
from semigraph_cli.machine import hardware
from semigraph_cli.runner.episode import PolicySpec
from semigraph_cli.runner.folders import write_csv
from semigraph_cli.runner.simulation import new_player

Play = Callable[[Rounds], tuple[np.ndarray, float]]  # gives the arms, and the seconds spent
ENVIRONMENTS = {"non-stationary": "best_arm", "stationary": "none"}
OURS = {SemiGraphTS: {"v": peers.V, "lam": peers.LAM}, LinTS: {"v": peers.V, "lam": peers.LAM}, AutoGraphTS: {}}
PEERS = {
    "SemiGraphTS, plain NumPy": peers.PlainSemiGraphTS,
    "LinTS, bayesianbandits": peers.BayesianBandits,
    "LinTS, coba": peers.Coba,
    "SquareCB, Vowpal Wabbit": peers.VowpalWabbit,
}


class Api(peers.Contender):
    def __init__(self, kind: type, graph: Any, dim: int, seed: int) -> None:
        self.policy = kind(graph, dim, seed=seed, **OURS[kind])

    def play(self, user: int, contexts: np.ndarray, rewards: list[float]) -> int:
        choice = self.policy.choose(user, contexts)
        self.policy.update(user, contexts, choice, rewards[choice.arm])
        return choice.arm


def in_python(contender: peers.Contender) -> Play:
    def play(batch: Rounds) -> tuple[np.ndarray, float]:
        users = batch.users.tolist()
        rounds = list(zip(users, map(contender.prepare, users, batch.contexts), batch.rewards.tolist(), strict=True))
        began = time.thread_time()
        arms = [contender.play(*each) for each in rounds]
        return np.array(arms), time.thread_time() - began

    return play


def compiled(kind: type, env: Synthetic, seed: int) -> Play:
    policy = PolicySpec(kind.__name__, Plugin(kind), OURS[kind] | {"seed": seed})
    player = new_player(policy, env.graph, env.dim, env.graph.n_users, RewardScale())

    def play(batch: Rounds) -> tuple[np.ndarray, float]:
        began = time.thread_time()
        arms, _ = player.play(batch, 0)
        return arms, time.thread_time() - began

    return play


def compared(environment: str, seed: int, rounds: int) -> pd.DataFrame:
    """Contenders take turns batch by batch, so that a slow spell of the machine falls on all of them."""
    env, plays = Synthetic(SyntheticConfig(baseline=ENVIRONMENTS[environment])), {}
    for kind in OURS:
        plays[f"{kind.__name__}, our compiled loop"] = compiled(kind, env, seed)
        plays[f"{kind.__name__}, our Python API"] = in_python(Api(kind, env.graph, env.dim, seed))
    plays |= {name: in_python(peer(env.graph.networkx, env.dim, seed)) for name, peer in PEERS.items()}
    sums, random_regret, left = {name: np.zeros(2) for name in plays}, 0.0, rounds
    for whole in env.rounds(seed):
        batch = Rounds(*(array[:left] for array in whole))
        regrets = batch.means.max(axis=1, keepdims=True) - batch.means
        random_regret += regrets.mean(axis=1).sum()
        for name, play in plays.items():
            arms, seconds = play(batch)
            sums[name] += [seconds, regrets[np.arange(len(arms)), arms].sum()]
        if not (left := left - len(batch.users)):
            break
    rows = [
        (name, environment, seed, 1e6 * spent / rounds, regret / random_regret)
        for name, (spent, regret) in sums.items()
    ]
    return pd.DataFrame(rows, columns=["contender", "environment", "seed", "us_per_round", "regret_ratio"])


def report(results: pd.DataFrame) -> None:
    times = results.pivot_table("us_per_round", ["environment", "seed"], "contender", sort=False)
    regrets = results.pivot_table("regret_ratio", "contender", "environment", sort=False).add_prefix("regret, ")
    print(pd.concat([times.median().rename("µs a round").round(1), regrets.round(3)], axis=1).to_string(), "\n")
    plain, *libraries = PEERS
    times["the fastest library"] = times[libraries].min(axis=1)
    pairs = [("SemiGraphTS, our compiled loop", plain)]
    pairs += [(f"{name}, our Python API", "the fastest library") for name in ("SemiGraphTS", "LinTS")]
    pairs += [("SemiGraphTS, our compiled loop", "AutoGraphTS, our compiled loop")]
    for ours, other in pairs:
        print(f"{ours} is {(times[other] / times[ours]).median():.1f} times as fast as {other}")
    print("Times and ratios are medians of paired runs, on", ", ".join(f"{k}: {v}" for k, v in hardware().items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=20000, help="default: %(default)s")
    parser.add_argument("--seeds", type=int, default=3, help="for each of two environments; default: %(default)s")
    parser.add_argument("--out", type=Path, default=Path("outputs/bench/peers.csv"), help="default: %(default)s")
    options = parser.parse_args()
    if min(options.rounds, options.seeds) < 1:
        parser.error("--rounds and --seeds must be at least 1")
    results = []
    with threadpool_limits(1):
        compared("stationary", 0, 10)  # compiles
        for environment in ENVIRONMENTS:
            for seed in range(options.seeds):
                print(f"{environment}, seed {seed}", flush=True)
                results.append(compared(environment, seed, options.rounds))
    write_csv(options.out, pd.concat(results))
    report(pd.concat(results))


if __name__ == "__main__":
    main()
