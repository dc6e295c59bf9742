"""LinUCB: optimism on LinTS's regressions."""

from typing import Any

import numpy as np

from ..compiled.jit import kernel
from .lints import Linear, LinState, estimate, update
from .parts.loops import Kernels
from .parts.regressions import score_panel
from .parts.workspace import add_widths, play_best, read_contexts


@kernel
def choose(state: LinState, user: int, contexts: np.ndarray) -> int:
    work, arms, slot = state.work, len(contexts), state.roster.slot[0 if state.shared else user]
    read_contexts(work.panel, contexts, state.intercept)
    score_panel(work.scores, state.models, slot, work.panel, arms)
    add_widths(work.scores, state.v, work.panel, arms)
    return play_best(work, arms, state.rng)


class LinUCB(Linear):
    """Play argmax bᵀB⁻¹y + v·‖b‖ in the B⁻¹ norm, with B = λI + Σbbᵀ and y = Σrb.

    It keeps one model for each user, or with `shared=True` one for all.

    Li, Chu, Langford and Schapire 2010.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale.
        lam: The regularisation λ.
        shared: Whether all users share one model.
        intercept: Whether to add a constant feature.

    Examples:
        >>> import networkx as nx
        >>> policy = LinUCB(nx.empty_graph(3), dim=2, v=1.0, shared=True)
        >>> policy.update(0, [[1.0, 0.0], [0.0, 1.0]], 0, reward=0.5)
        >>> policy.choose(2, [[1.0, 0.0], [0.0, 1.0]]).arm  # 0.25 + √0.5 against 0 + 1
        1
    """

    _kernels = Kernels("linucb", choose, update, estimate)

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: float = 0.1,
        lam: float = 1.0,
        seed: int | None = None,
        shared: bool = False,
        intercept: bool = False,
        explore: float = 0.0,
    ) -> None:
        super().__init__(graph, dim, seed, v=v, lam=lam, shared=shared, intercept=intercept, explore=explore)
