"""Regret ratios of our own policies in other units, and under baselines that `env.baseline` does not have."""

import argparse
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd

from semigraph_cli import Adaptive, AutoGraphTS, Policy, Rounds, SemiGraphTSPlus
from semigraph_cli.config.schemas import SyntheticConfig
from semigraph_cli.envs.base import Environment
from semigraph_cli.envs.synthetic import Synthetic
from semigraph_cli.machine import cores
from semigraph_cli.stats import mean_over_seeds

POLICIES = {"auto": AutoGraphTS, "adaptive": Adaptive, "semigraphts_plus": SemiGraphTSPlus}
ENVIRONMENT = SyntheticConfig(baseline="none")
_FIXED = np.random.default_rng(0)
WEIGHTS = _FIXED.standard_normal((ENVIRONMENT.n_users, ENVIRONMENT.dim)) / np.sqrt(ENVIRONMENT.dim)
UNITS = 10 ** _FIXED.uniform(-2, 2, ENVIRONMENT.dim)


class Moment(NamedTuple):
    """What a baseline may depend on, for each round of a batch."""

    t: np.ndarray
    users: np.ndarray
    total: np.ndarray  # of the arms' contexts
    means: np.ndarray
    random: np.random.Generator


Change = Callable[[Rounds, Moment], Rounds]


def baseline(level: Callable[[Moment], np.ndarray]) -> Change:
    return lambda batch, now: batch._replace(rewards=batch.rewards + level(now)[:, None])


def clicks(batch: Rounds, now: Moment) -> Rounds:
    chances = np.clip(0.01 + 0.03 * batch.means, 0, 1)
    return batch._replace(rewards=1.0 * (now.random.random((len(chances), 1)) < chances), means=chances)


CHANGES: dict[str, Change] = {
    "as they are": lambda batch, _: batch,
    "rewards × 0.001": lambda batch, _: batch._replace(rewards=0.001 * batch.rewards),
    "rewards × 1,000": lambda batch, _: batch._replace(rewards=1000 * batch.rewards),
    "rewards + 1,000": lambda batch, _: batch._replace(rewards=1000 + batch.rewards),
    "features × 0.001": lambda batch, _: batch._replace(contexts=0.001 * batch.contexts),
    "features × 1,000": lambda batch, _: batch._replace(contexts=1000 * batch.contexts),
    "each feature × 0.01 to 100": lambda batch, _: batch._replace(contexts=UNITS * batch.contexts),
    "about 1% clicks": clicks,
    "a fast cycle": baseline(lambda now: np.sin(now.t / 8)),
    "heavy tails": baseline(lambda now: 0.3 * now.random.standard_t(2, len(now.t))),
    "linear, with each user's own weights": baseline(lambda now: (now.total * WEIGHTS[now.users]).sum(axis=1)),
    "`against`, changing sign": baseline(lambda now: -now.means.sum(axis=1) * np.sign(np.sin(now.t / 1500))),
    "Σ|scores|, swelling and fading": baseline(lambda now: np.abs(now.means).sum(axis=1) * np.sin(now.t / 3000)),
    "a step in the contexts": baseline(lambda now: np.sign(now.total @ WEIGHTS[0])),
    "a square of the contexts": baseline(lambda now: (now.total @ WEIGHTS[0]) ** 2),
    "3 × the worst score": baseline(lambda now: 3 * now.means.min(axis=1)),
    "−3 × the second best score": baseline(lambda now: -3 * np.sort(now.means)[:, -2]),
    "−4 × the best score": baseline(lambda now: -4 * now.means.max(axis=1)),
    "a saw-tooth for each user": baseline(lambda now: 3 * (now.t / (2000 + 300 * now.users) % 1)),
    "one jump of 20": baseline(lambda now: 20.0 * (now.t > 20_000)),
}


def regret_ratio(kind: Callable[..., Policy], change: Change, seed: int, rounds: int) -> float:
    return ratio_to_random(Synthetic(ENVIRONMENT), kind, change, seed, rounds)


def ratio_to_random(env: Environment, kind: Callable[..., Policy], change: Change, seed: int, rounds: int) -> float:
    """Return the ratio of regrets, or of rewards in an environment that is built from interactions."""
    random = np.random.default_rng(seed)
    policy, sums, played = kind(env.graph, env.dim, seed=seed), np.zeros(2), 0
    for whole in env.rounds(seed):
        batch = Rounds(*(array[: rounds - played] for array in whole[:4]))
        places = np.arange(len(batch.users))
        batch = change(batch, Moment(played + places, batch.users, batch.contexts.sum(axis=1), batch.means, random))
        arms, _ = policy.play_batch(batch.users, batch.contexts, batch.rewards)
        values = batch.means if env.positive_rewards else batch.means.max(axis=1, keepdims=True) - batch.means
        sums += [values[places, arms].sum(), values.mean(axis=1).sum()]
        if (played := played + len(places)) == rounds:
            break
    return sums[0] / sums[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=50_000, help="default: %(default)s")
    parser.add_argument("--seeds", type=int, default=5, help="default: %(default)s")
    options = parser.parse_args()
    if options.rounds < 1 or options.seeds < 2:
        parser.error("--rounds must be at least 1, and --seeds at least 2")
    print(f"{'':40}" + "".join(f"{name:18}" for name in POLICIES))
    with ThreadPoolExecutor(cores()) as pool:
        for name, change in CHANGES.items():
            runs = [
                [pool.submit(regret_ratio, kind, change, seed, options.rounds) for seed in range(options.seeds)]
                for kind in POLICIES.values()
            ]
            intervals = [mean_over_seeds(pd.Series([run.result() for run in seeds]), "paper") for seeds in runs]
            print(f"{name:40}" + "".join(f"{f'{mean:.3f} ± {half:.3f}':18}" for mean, half in intervals), flush=True)
    print("Each ± is 1.96 standard errors over seeds, in one environment.")


if __name__ == "__main__":
    main()
