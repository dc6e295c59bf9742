"""Adaptive: this project's own mixture of SemiGraphTS+ and GraphTS."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import inline, kernel
from ..compiled.linalg import add_to, assign
from ..compiled.simd import zeros
from ..errors import NumericalError
from . import pooled
from .base import NOT_FINITE, Policy
from .choice import Choice
from .parts.loops import Kernels
from .parts.thompson import draw_arm
from .parts.workspace import NO_ARM, Work, new_work
from .pooled import EFFICIENT_V, LAM, ROBUST_V, GraphTS, PooledState, SemiGraphTSPlus
from .state import Roster

FLOOR = 0.03  # the least weight of either policy, so that the evidence keeps coming
DISCOUNT = 1 - 1 / 5000


class MixState(NamedTuple):
    robust: PooledState
    efficient: PooledState
    roster: Roster  # the robust policy's
    evidence: np.ndarray  # the discounted sum of the robust policy's estimated gain, and its variance
    rng: np.ndarray
    work: Work  # `scores` holds the robust π less the efficient one


@kernel
def robust_weight(evidence: np.ndarray) -> float:
    z = evidence[0] / math.sqrt(evidence[1]) if evidence[1] > 0 else 0.0
    return FLOOR + (1 - 2 * FLOOR) * (1 + math.tanh(z)) / 2


@inline
def _mix(out: np.ndarray, weight: float, robust: np.ndarray, efficient: np.ndarray) -> None:
    assign(out, weight, robust)
    add_to(out, 1 - weight, efficient)


@kernel
def estimate(state: MixState, user: int) -> None:
    pooled.estimate(state.robust, user)
    pooled.estimate(state.efficient, user)
    parts = state.robust.work.estimate, state.efficient.work.estimate
    _mix(state.work.estimate, robust_weight(state.evidence), *parts)


@kernel
def choose(state: MixState, user: int, contexts: np.ndarray) -> int:
    robust, efficient, work = state.robust, state.efficient, state.work
    if not (pooled.probabilities(robust, user, contexts) and pooled.probabilities(efficient, user, contexts)):
        return NO_ARM
    _mix(work.probs, robust_weight(state.evidence), robust.work.probs, efficient.work.probs)
    assign(work.scores, 1.0, robust.work.probs)
    add_to(work.scores, -1.0, efficient.work.probs)
    return draw_arm(work.probs, len(contexts), state.rng)


@kernel
def update(state: MixState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    level = pooled.update(state.robust, user, contexts, arm, probs, reward)
    pooled.update(state.efficient, user, contexts, arm, probs, reward)
    gain = state.work.scores[arm] / max(probs[arm], 1e-30) * (reward - level)
    state.evidence[0] = DISCOUNT * state.evidence[0] + gain
    state.evidence[1] = DISCOUNT**2 * state.evidence[1] + gain * gain


class Adaptive(Policy):
    """Play a mixture of SemiGraphTSPlus's and GraphTS's probabilities, and train both.

    The weight follows a discounted, importance-weighted estimate of the difference in their rewards.

    It is this project's own policy, and is not in the paper.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: SemiGraphTSPlus's exploration scale. GraphTS gets a quarter of it.
        lam: The regularisation λ.
        draws: The number of Monte Carlo draws from which the arms' probabilities are estimated.

    Examples:
        >>> import networkx as nx
        >>> policy = Adaptive(nx.path_graph(3), dim=2, seed=0)
        >>> policy.robust_weight
        0.5
    """

    _kernels = Kernels("adaptive", choose, update, estimate)
    _needs_probs = True
    _stored = ("evidence", "rng")

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: float = ROBUST_V,
        lam: float = LAM,
        seed: int | None = None,
        draws: int = 1000,
        explore: float = 0.0,
    ) -> None:
        super().__init__(graph, dim, seed, v=v, lam=lam, draws=draws, explore=explore)
        self._parts = {
            "robust": SemiGraphTSPlus(self._graph, dim, v=v, lam=lam, draws=draws),
            "efficient": GraphTS(self._graph, dim, v=v * EFFICIENT_V / ROBUST_V, lam=lam, draws=draws),
        }
        for part in self._parts.values():
            part._state = part._state._replace(rng=self._rng)
        self._state = MixState(
            roster=self._parts["robust"]._state.roster, evidence=zeros(2), rng=self._rng, **self._scratch(1)
        )

    @property
    def robust_weight(self) -> float:
        """The weight on SemiGraphTSPlus. If it stays near 1, the baseline is confounded with the contexts."""
        with self._lock:
            return robust_weight(self._state.evidence)

    def statistics(self) -> dict[str, float]:
        """Return the series that a run records: `robust_weight`."""
        return {"robust_weight": self.robust_weight}

    def _part_states(self) -> dict[str, Any]:
        return {name: part._state for name, part in self._parts.items()}

    def _scratch(self, arms: int) -> dict[str, Any]:
        for part in self._parts.values():
            part._fit_arms(arms)
        return {"work": new_work(self.dim, arms, 0), **self._part_states()}

    def _fit_slots(self, slots: int) -> None:
        if self._capacity < min(slots, self._most_slots()):
            for part in self._parts.values():
                part._fit_slots(slots)
            self._state, self._capacity = self._state._replace(**self._part_states()), part._capacity

    def _outgrown(self) -> dict[str, Any]:
        for part in self._parts.values():
            part._graph, part._grown = self._graph, True
            part._fit_graph()
        if all(getattr(self._state, name) is part._state for name, part in self._parts.items()):
            return {}
        return {"roster": self._parts["robust"]._state.roster, **self._part_states()}

    def _check_indices(self) -> None:
        for part in self._parts.values():
            part._check_indices()
        if not np.array_equal(self._state.robust.roster.slot, self._state.efficient.roster.slot):
            raise ValueError("its two policies have served different users")

    def _choice(self, arm: int, arms: int) -> Choice:
        choice = super()._choice(arm, arms)
        choice._parts = self._state.work.scores[:arms].copy()
        return choice

    def _recall(self, position: int, contexts: np.ndarray, parts: np.ndarray | None) -> None:
        """Restore the two policies' probabilities. A choice from a log lacks them, so their current ones are used."""
        if parts is not None and len(parts) == len(contexts):
            self._state.work.scores[: len(contexts)] = parts
        elif self._kernels.choose(self._pinned, position, contexts) == NO_ARM:
            raise NumericalError(NOT_FINITE)

    def _arrays(self) -> dict[str, np.ndarray]:
        return super()._arrays() | {
            f"{name}.{key}": array for name, part in self._parts.items() for key, array in part._arrays().items()
        }

    def _fit_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        self._fit_slots(int(arrays["robust.roster.used"][0]))
        for part in self._parts.values():
            part._state.roster.used[:] = arrays["robust.roster.used"]
