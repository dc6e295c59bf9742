"""LOCB: local clustering in bandits (Ban and He, WWW 2021).

Each of some random seed users has a cluster, which starts with everyone, and clusters overlap. The arm is the one with
the highest upper bound under any cluster that holds the user. It ignores the graph.

As in the authors' code (github.com/banyikun/LOCB), a cluster is one ridge regression on its members' rounds, the radius
is F below, and there are 20 seeds and γ = 0.2. These are the departures from that code:

- The bonus is v‖b‖ in the inverse norm, and v and λ are tuned. They take that norm's square, times a theoretical β,
  with λ = 1.
- Seeds are distinct, where theirs are drawn with replacement.
- Clusters are used throughout, where they stop using them after round 40,000.
- Arms that score alike are equally likely, and there may be an intercept.
"""

from typing import Any

import numpy as np


def radius(rounds: np.ndarray) -> np.ndarray:
    """F(T): how far an estimate from T rounds may lie from the truth."""
    return np.sqrt((1 + np.log(1 + rounds)) / (1 + rounds))


class LOCB:
    uses_graph = False

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: float,
        lam: float,
        seed: int,
        n_seeds: int = 20,
        gamma: float = 0.2,
        intercept: bool = False,
    ) -> None:
        self.v, self.gamma, self.intercept, self.rng = v, gamma, intercept, np.random.default_rng(seed)
        n, dim = len(graph), dim + intercept
        self.seeds = self.rng.choice(n, min(n_seeds, n), replace=False)
        self.holds = np.ones((len(self.seeds), n), bool)  # whether each cluster holds each user
        self.frozen, self.rounds = np.zeros(len(self.seeds), bool), np.zeros(n)
        # A ridge regression for each user, and then one for each cluster
        self.prior, self.clusters = lam * np.eye(dim), n + np.arange(len(self.seeds))
        self.gram = np.zeros((n + len(self.seeds), dim, dim))
        self.inverse = np.tile(np.eye(dim) / lam, (len(self.gram), 1, 1))
        self.moment, self.theta = np.zeros((2, len(self.gram), dim))

    def features(self, contexts: np.ndarray) -> np.ndarray:
        return np.column_stack([contexts, np.ones(len(contexts))]) if self.intercept else contexts

    def choose(self, user: int, contexts: np.ndarray) -> int:
        models = self.clusters[self.holds[:, user]] if self.holds[:, user].any() else np.array([user])
        order = self.rng.permutation(len(contexts))  # so that ties fall at random
        x = self.features(contexts[order])
        widths = np.sqrt(np.abs((x @ self.inverse[models] * x).sum(axis=2)))
        bounds = self.theta[models] @ x.T + self.v * widths
        return int(order[bounds.max(axis=0).argmax()])

    def update(self, user: int, contexts: np.ndarray, arm: int, reward: float) -> None:
        x, models = self.features(contexts)[arm], np.append(self.clusters[self.holds[:, user]], user)
        self.rounds[user] += 1
        self.gram[models] += np.outer(x, x)
        self.moment[models] += reward * x
        step = self.inverse[models] @ x  # Sherman and Morrison's formula
        gain = step / (1 + step @ x)[:, None]
        self.inverse[models] -= gain[:, :, None] * step[:, None, :]
        self.theta[models] += gain * (reward - self.theta[models] @ x)[:, None]
        self.recluster(user)

    def recluster(self, user: int) -> None:
        """Put the user in each cluster whose seed it cannot be told from, and take it out of the others."""
        distances = np.linalg.norm(self.theta[self.seeds] - self.theta[user], axis=1)
        belongs = distances <= radius(self.rounds[user]) + radius(self.rounds[self.seeds])
        for place in np.flatnonzero((belongs != self.holds[:, user]) & ~self.frozen):
            self.holds[place, user] = belongs[place]
            cluster, sign = self.clusters[place], 1 if belongs[place] else -1
            self.gram[cluster] += sign * self.gram[user]
            self.moment[cluster] += sign * self.moment[user]
            self.inverse[cluster] = np.linalg.inv(self.prior + self.gram[cluster])
            self.theta[cluster] = self.inverse[cluster] @ self.moment[cluster]
        self.frozen |= radius(self.rounds[self.seeds]) <= self.gamma / 4
