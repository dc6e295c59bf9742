"""Uniform random choice, to which every ratio is relative."""

from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..compiled.rng import below
from ..compiled.simd import zeros
from .base import Policy
from .parts.loops import Kernels
from .parts.workspace import Work, new_work
from .state import Roster, new_roster


class RandomState(NamedTuple):
    roster: Roster
    models: np.ndarray
    rng: np.ndarray
    work: Work


@kernel
def choose(state: RandomState, user: int, contexts: np.ndarray) -> int:
    for arm in range(len(contexts)):
        state.work.probs[arm] = 1 / len(contexts)
    return below(state.rng, len(contexts))


@kernel
def update(state: RandomState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    """Learn nothing."""


@kernel
def estimate(state: RandomState, user: int) -> None:
    """Leave the estimate at zero."""


class Random(Policy):
    """Give every arm the same probability.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.
    """

    uses_graph = False
    _kernels = Kernels("uniform", choose, update, estimate)
    _matrices = 0

    def __init__(self, graph: Any, dim: int, *, seed: int | None = None, explore: float = 0.0) -> None:
        super().__init__(graph, dim, seed, explore=explore)
        self._state = RandomState(new_roster(self._graph.n_users), zeros(1, 0), self._rng, **self._scratch(1))

    def _scratch(self, arms: int) -> dict[str, Any]:
        return {"work": new_work(self.dim, arms, 0)}
