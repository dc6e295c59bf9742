"""SquareCB (Foster and Rakhlin, ICML 2020): inverse gap weighting, here on online ridge regression.

With predicted rewards ŷ and leader ℓ, each other arm i has the probability 1/(N + γ(ŷ_ℓ − ŷ_i)).

The paper has one γ for a known horizon, and any regression oracle. Here γ = √t/v grows with the rounds, as in Vowpal
Wabbit's `--squarecb`, whose `gamma_scale` is 1/v. These are the departures from that code:

- The regression is exact, where it takes gradient steps, and predictions are not clipped to the rewards seen.
- The leader is random among arms that score alike, and `shared=False` gives each user a model and a t.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from semigraph_cli import Choice


class Ridge:
    def __init__(self, dim: int, lam: float) -> None:
        self.inverse, self.theta, self.rounds = np.eye(dim) / lam, np.zeros(dim), 0

    def learn(self, x: np.ndarray, reward: float) -> None:
        step = self.inverse @ x  # Sherman and Morrison's formula
        gain = step / (1 + step @ x)
        self.inverse -= np.outer(gain, step)
        self.theta += gain * (reward - self.theta @ x)
        self.rounds += 1


class SquareCB:
    uses_graph = False

    def __init__(
        self, graph: Any, dim: int, *, v: float, lam: float, seed: int, shared: bool = True, intercept: bool = False
    ) -> None:
        self.v, self.dim, self.shared, self.intercept = max(v, 1e-12), dim, shared, intercept
        self.rng = np.random.default_rng(seed)
        self.models: dict[int, Ridge] = defaultdict(lambda: Ridge(dim + intercept, lam))

    def model(self, user: int) -> Ridge:
        return self.models[0 if self.shared else user]

    def estimate(self, user: int) -> np.ndarray:
        return self.model(user).theta[: self.dim]

    def choose(self, user: int, contexts: np.ndarray) -> Choice:
        scores = (contexts * self.estimate(user)).sum(axis=1)  # an intercept would not change the gaps
        gaps, gamma = scores.max() - scores, np.sqrt(self.model(user).rounds + 1) / self.v
        leader = self.rng.choice(np.flatnonzero(gaps == 0))
        probs = 1 / (len(scores) + gamma * gaps)
        probs[leader] += 1 - probs.sum()
        return Choice(int(self.rng.choice(len(probs), p=probs)), probs)

    def update(self, user: int, contexts: np.ndarray, choice: Choice, reward: float) -> None:
        x = contexts[choice.arm]
        self.model(user).learn(np.append(x, 1.0) if self.intercept else x, reward)
