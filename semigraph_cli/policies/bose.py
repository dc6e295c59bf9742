"""BOSE: elimination of arms, with a regression on centred contexts."""

from typing import Any

import numpy as np

from ..compiled.jit import inline, kernel
from ..compiled.linalg import clear
from ..compiled.simd import LANES, at, filled, if_above, load, square_root, total
from ..compiled.triangular import rotate_in
from .lints import Linear, LinState, estimate
from .parts.loops import Kernels
from .parts.regressions import own_slot, score_panel
from .parts.thompson import draw_arm
from .parts.workspace import NO_ARM, Work, centre_context, first_best, read_contexts


@inline
def _is_beaten(work: Work, arm: int, arms: int, v: float) -> bool:
    """Return whether another arm's score exceeds this one's by v times the distance between their whitened contexts."""
    for row in range(len(work.panel)):
        work.context[row] = work.panel[row, arm]
    for col in range(0, arms, LANES):
        gaps = load(work.scores, col) - at(work.scores, arm)
        squares = filled(0.0)
        for row in range(len(work.panel)):
            difference = load(work.panel, row, col) - work.context[row]
            squares += difference * difference
        if total(if_above(gaps, v * square_root(squares), 1.0, 0.0)) > 0:
            return True
    return False


@kernel
def choose(state: LinState, user: int, contexts: np.ndarray) -> int:
    work, arms, slot = state.work, len(contexts), state.roster.slot[0 if state.shared else user]
    read_contexts(work.panel, contexts, False)
    score_panel(work.scores, state.models, slot, work.panel, arms)
    if first_best(work.scores, arms) == NO_ARM:
        return NO_ARM
    work.scores[arms:] = -np.inf  # the padding beats no arm
    clear(work.probs)
    survivors = 0
    for arm in range(arms):
        if not _is_beaten(work, arm, arms, state.v):
            work.probs[arm] = 1.0
            survivors += 1
    for arm in range(arms):
        work.probs[arm] /= survivors
    return draw_arm(work.probs, arms, state.rng)


@kernel
def update(state: LinState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    if probs[arm] < 1:
        slot = own_slot(state.roster, state.models, 0 if state.shared else user)
        centre_context(state.work, contexts, arm, probs)
        rotate_in(state.models.root[slot], state.models.target[slot], state.work.context, reward, 0.0)


class BOSE(Linear):
    """Choose uniformly among the arms that no other is sure to beat. It is unbiased under any baseline reward.

    Arm i survives if no arm k has (b_k − b_i)ᵀB⁻¹y > v·‖b_k − b_i‖ in the B⁻¹ norm. With X = b_a − b̄, B = λI + ΣXXᵀ and
    y = ΣXr. The uniform choice is that of its authors' code, where their paper solves a convex problem.

    Krishnamurthy, Wu and Syrgkanis 2018.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale.
        lam: The regularisation λ.
        shared: Whether all users share one model.

    Examples:
        >>> import networkx as nx
        >>> from semigraph_cli import Choice
        >>> policy = BOSE(nx.empty_graph(1), dim=2, v=0.5, seed=0)
        >>> policy.update(0, [[1.0, 0.0], [-1.0, 0.0]], Choice(0, [0.5, 0.5]), reward=1.0)
        >>> policy.choose(0, [[1.0, 0.0], [-1.0, 0.0], [0.5, 1.0]]).probs.tolist()
        [0.5, 0.0, 0.5]
    """

    _kernels = Kernels("bose", choose, update, estimate)
    _needs_probs = True

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: float = 0.1,
        lam: float = 1.0,
        seed: int | None = None,
        shared: bool = False,
        explore: float = 0.0,
    ) -> None:
        super().__init__(graph, dim, seed, v=v, lam=lam, shared=shared, explore=explore)
