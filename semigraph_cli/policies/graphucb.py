"""GraphUCB, in its local form."""

from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..compiled.limits import checked_number
from ..compiled.linalg import add_diagonal, add_to, add_upper, factorise
from ..graph import Links
from .base import Policy
from .parts.loops import Kernels
from .parts.regressions import (
    Ridges,
    average_friends,
    copy_model,
    graph_precision,
    new_ridges,
    observe,
    pull_toward_centre,
)
from .parts.workspace import Work, add_widths, new_work, play_best, read_context, score_arms
from .state import PRIOR, Roster, enrol, new_roster

RIDGE = 0.1  # of each user's own model; λ weighs only the graph


class UCBState(NamedTuple):
    roster: Roster
    models: Ridges
    rng: np.ndarray
    work: Work
    links: Links
    v: float
    lam: float
    intercept: bool


@kernel
def estimate(state: UCBState, user: int) -> None:
    slot, centre = state.roster.slot[user], state.work.centre
    average_friends(centre, state.models.mean, state.links, state.roster.slot, user)
    add_to(centre, -1.0, state.models.mean[slot])
    pull_toward_centre(state.models, slot, state.lam, state.work)


@kernel
def choose(state: UCBState, user: int, contexts: np.ndarray) -> int:
    work = state.work
    estimate(state, user)
    graph_precision(state.models, state.links, state.roster.slot, user, state.lam, work)
    add_upper(work.matrix, state.lam**2, state.models.inverse[state.roster.slot[user]])
    add_diagonal(work.matrix, 2 * state.lam)
    factorise(work.matrix, work.root)
    score_arms(work, contexts, state.intercept)
    add_widths(work.scores, state.v, work.panel, len(contexts))
    return play_best(work, len(contexts), state.rng)


@kernel
def update(state: UCBState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    if state.roster.slot[user] == PRIOR:
        copy_model(state.models, enrol(state.roster, user), state.models, PRIOR)
    context, features = state.work.context, contexts.shape[1] + state.intercept
    read_context(context, contexts[arm], state.intercept)
    observe(state.models, state.roster.slot[user], features, context, reward, 1.0, state.work)


class GraphUCB(Policy):
    """Play argmax bᵀμ̂_j + v·‖b‖ in the H_j⁻¹ norm.

    With sums over all k, j included, μ̂_j = μ̄_j − λA_j⁻¹Σ l_jk μ̄_k and H_j = A_j + 2λI + λ²Σ l_jk²A_k⁻¹.

    Yang, Toni and Dong 2020.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale.
        lam: The weight λ of the graph.
        intercept: Whether to add a constant feature.

    Examples:
        >>> import networkx as nx
        >>> policy = GraphUCB(nx.path_graph(2), dim=2, v=0.1, lam=0.2)
        >>> policy.update(0, [[1.0, 0.0], [0.0, 1.0]], 1, reward=1.0)
        >>> policy.choose(1, [[1.0, 0.0], [0.0, 1.0]])
        Choice(arm=1, probs=array([0., 1.]))
    """

    _kernels = Kernels("graphucb", choose, update, estimate)

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: float = 0.1,
        lam: float = 0.2,
        seed: int | None = None,
        intercept: bool = False,
        explore: float = 0.0,
    ) -> None:
        super().__init__(graph, dim, seed, v=v, lam=lam, intercept=intercept, explore=explore)
        self._features = self.dim + bool(intercept)
        self._state = UCBState(
            roster=new_roster(self._graph.n_users),
            models=new_ridges(self._features, RIDGE),
            rng=self._rng,
            links=self._graph.links,
            v=checked_number("v", v, 0),
            lam=checked_number("lam", lam),
            intercept=bool(intercept),
            **self._scratch(1),
        )

    def _scratch(self, arms: int) -> dict[str, Any]:
        return {"work": new_work(self._features, arms, self._graph.most_friends)}
