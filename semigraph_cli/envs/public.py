"""An environment as `make_env` hands it to a user."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..graph import UserGraph
from .base import Environment, Rounds


class Env:
    """A simulated environment, with the attributes that a plug-in environment has. `make_env` returns one.

    Attributes:
        graph: A frozen NetworkX graph on the users 0 to n − 1, as policies get it.
        users: Each of those users' id in the tables.
        dim: The number of features of an arm's context.
        n_arms: The number of arms in a round.
        positive_rewards: Whether runs report the reward ratio, and not the regret ratio.
        intercept: Whether linear policies get a constant feature by default.
    """

    def __init__(self, env: Environment, graph: UserGraph, stream_of: Callable[[int], int]) -> None:
        self._env, self._stream_of = env, stream_of
        self.graph: Any = graph.networkx
        self.users = list(graph.labels or range(graph.n_users))
        self.dim, self.n_arms = env.dim, env.n_arms
        self.positive_rewards, self.intercept = env.positive_rewards, env.intercept

    @property
    def preferences(self) -> np.ndarray | None:
        """Each user's true μ, in an array of shape (users, dim), or None where they are unknown."""
        truth = self._env.preferences
        return None if truth is None else truth.copy()

    def rounds(self, seed: int) -> Iterator[Rounds]:
        """Yield the rounds on which a run evaluates this seed, in batches that are yours to keep or to change.

        They never end, unless the environment has only so many, as with `env.repeats=false`. Those of
        `env.pools` start with the rounds for tuning.
        """
        for batch in self._env.rounds(self._stream_of(seed)):
            yield Rounds(*(getattr(batch, field).copy() for field in Rounds._fields))

    def __repr__(self) -> str:
        return f"Env({len(self.graph)} users, dim={self.dim}, n_arms={self.n_arms})"
