"""What the runner needs from an environment."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..graph import UserGraph

_BATCH_BYTES = 2**21
_BATCH_ROUNDS = 2048


class Rounds(NamedTuple):
    """A batch of rounds. A policy sees the users, the contexts and the reward of the arm that it chose."""

    users: np.ndarray  # (rounds,): positions in the graph
    contexts: np.ndarray  # (rounds, arms, dim)
    rewards: np.ndarray  # (rounds, arms): what each arm would pay, with baseline and noise
    means: np.ndarray  # (rounds, arms): expected rewards, up to a constant in each round; they decide regret


def blank_batch(arms: int, dim: int) -> Rounds:
    """Room for one batch: long enough to hide Python's overhead, short enough to stay in the cache."""
    size = max(1, min(_BATCH_ROUNDS, _BATCH_BYTES // (8 * arms * dim)))
    return Rounds(np.zeros(size, np.int64), np.zeros((size, arms, dim)), *np.zeros((2, size, arms)))


class Environment:
    graph: UserGraph
    dim: int
    n_arms: int
    positive_rewards = False  # is random choice's reward positive by design, so that a ratio has a meaning?
    intercept = False  # do linear policies get a constant feature unless told otherwise?
    account: dict[str, Any]  # what was read and what was dropped

    def rounds(self, seed: int) -> Iterator[Rounds]:
        """Batches without end, decided by the seed alone. Each may overwrite the one before."""
        raise NotImplementedError

    def delta_norms(self) -> np.ndarray | None:
        """‖Δ_j‖ = ‖Σ_k l_jk μ_k‖ for each user, where the true preferences are known."""
        return None
