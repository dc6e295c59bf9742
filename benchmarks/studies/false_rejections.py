"""How often a pooled comparison rejects among algorithms that are equal in distribution.

    python -m benchmarks.studies.false_rejections [comparisons]

Each comparison is a sweep of eight copies of ε-greedy, which differ only in their random numbers, over five new graphs.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

import semigraph_cli as sg

GRAPHS, COPIES = 5, 8
SMALL = ["env.n_users=10", "env.dim=4", "env.n_arms=4", "T=300", "seeds=2", "figures=false", "cache_dir=null"]


class Greedy:
    """ε-greedy with one model for all users. Its exploration depends on nothing but its own random numbers."""

    def __init__(self, graph, dim, *, seed, copy=0):
        self.rng, self.sums, self.squares = np.random.default_rng([seed, copy]), np.zeros(dim), np.ones(dim)

    def choose(self, user, contexts):
        explores, arm = self.rng.random() < 0.2, int(self.rng.integers(len(contexts)))
        return arm if explores else int((contexts @ (self.sums / self.squares)).argmax())

    def update(self, user, contexts, arm, reward):
        self.sums += reward * contexts[arm]
        self.squares += contexts[arm] ** 2


def rejections(number):
    """Whether Holm's procedure rejects anything: against a reference named beforehand, and against the best."""
    sweep = [f"env.world_seed=range({GRAPHS * number},{GRAPHS * (number + 1)})", f"algo.copy=range({COPIES})"]
    keys = ["report.pool=[env.world_seed]", "report.formats=[png]", "env.baseline=none"]
    with tempfile.TemporaryDirectory() as folder:
        results = sg.run(*sweep, *SMALL, *keys, algos=[Greedy], out=folder, quiet=True)
        return [(results.compare(reference)["p_holm"] <= 0.05).any() for reference in ("Greedy(copy=0)", None)]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    with ProcessPoolExecutor() as pool:
        totals = np.sum(list(pool.map(rejections, range(count))), axis=0)
    for reference, total in zip(["a named reference", "the best"], totals, strict=True):
        low, high = stats.binomtest(total, count).proportion_ci()
        print(f"Against {reference}: {total} of {count}, or {total / count:.1%} (95% CI {low:.1%} to {high:.1%})")
