"""The interface of a simulated environment."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..compiled.limits import batch_size
from ..graph import UserGraph
from .reward_scale import RewardScale


class Rounds(NamedTuple):
    """A batch of rounds, as a plug-in environment yields it.

    A policy sees the users, the contexts and the reward of the arm that it chose.

    Attributes:
        users: Shape (rounds,). Positions in the graph's order of nodes.
        contexts: Shape (rounds, arms, dim).
        rewards: Shape (rounds, arms). What each arm would pay, with baseline and noise.
        means: Shape (rounds, arms). Expected rewards, up to a constant in each round. They decide the regret.
    """

    users: np.ndarray
    contexts: np.ndarray
    rewards: np.ndarray
    means: np.ndarray


def blank_batch(arms: int, dim: int) -> Rounds:
    """Return room for one batch."""
    size = batch_size(8 * arms * dim)
    return Rounds(np.zeros(size, np.int64), np.zeros((size, arms, dim)), *np.zeros((2, size, arms)))


class Environment:
    """A simulation: a graph of users, and a stream of rounds for each seed."""

    graph: UserGraph
    dim: int
    n_arms: int
    account: dict[str, Any]  # the data summary: what was read and what was dropped
    positive_rewards = False  # whether random choice's reward is positive by design, so that a ratio has a meaning
    intercept = False  # whether linear policies get a constant feature by default

    def rounds(self, seed: int) -> Iterator[Rounds]:
        """Yield batches that depend on the seed alone. Each may overwrite the one before."""
        raise NotImplementedError

    def activity(self) -> np.ndarray:
        """Return a number for each user, in proportion to its share of the rounds."""
        return np.ones(self.graph.n_users)

    def standard_scale(self) -> RewardScale:
        """Return a scale on which the rewards are of order 1, as those of the built-in environments already are."""
        return RewardScale()

    def delta_norms(self, graph: UserGraph) -> np.ndarray | None:
        """Return ‖Δ_j‖ = ‖Σ_k l_jk μ_k‖ for each user on this graph, or None if the true preferences are unknown."""
        return None
