"""LinTS: Thompson sampling for a linear reward."""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..compiled.jit import compile_for, kernel
from ..compiled.limits import checked_count, checked_number
from ..compiled.linalg import assign, combine_rows
from ..compiled.pinned import Pinned
from ..compiled.triangular import backward, rotate_in
from .base import Policy
from .choice import Choice
from .parts.loops import Kernel, Kernels, replay_loop
from .parts.regressions import Roots, draw_whitened, new_roots, own_slot, score_panel
from .parts.thompson import Sampler, new_sampler, probabilities_after_draw
from .parts.workspace import NO_ARM, Work, best_arm, new_work, read_context, read_contexts
from .state import Roster, new_roster


class LinState(NamedTuple):
    roster: Roster
    models: Roots
    rng: np.ndarray
    work: Work
    v: float
    shared: bool
    intercept: bool


@kernel
def estimate(state: LinState, user: int) -> None:
    slot = state.roster.slot[0 if state.shared else user]
    assign(state.work.estimate, 1.0, state.models.target[slot])
    backward(state.models.root[slot], state.work.estimate, state.work.estimate)


@kernel
def choose(state: LinState, user: int, contexts: np.ndarray) -> int:
    """Play the best arm under one draw U⁻¹(target + v·z), by scoring the whitened contexts against target + v·z.

    The mean scores are left in work.probs, from which π can be worked out later.
    """
    work, arms, slot = state.work, len(contexts), state.roster.slot[0 if state.shared else user]
    read_contexts(work.panel, contexts, state.intercept)
    score_panel(work.probs, state.models, slot, work.panel, arms)
    draw_whitened(work.product, state.models.target[slot], contexts.shape[1] + state.intercept, state.v, state.rng)
    combine_rows(work.scores, work.product, work.panel, arms)
    return best_arm(work.scores, arms, state.rng)


@kernel
def update(state: LinState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    models, context = state.models, state.work.context
    slot = own_slot(state.roster, models, 0 if state.shared else user)
    read_context(context, contexts[arm], state.intercept)
    rotate_in(models.root[slot], models.target[slot], context, reward, 0.0)


def _probabilities(
    means: np.ndarray, panel: np.ndarray, arms: int, played: int, v: float, draws: int, rng: np.ndarray
) -> np.ndarray:
    probs = np.zeros_like(means)
    probabilities_after_draw(new_sampler(len(panel), arms, draws - 1), means, panel, arms, played, v, rng, probs)
    return probs[:arms]


class Weighing(NamedTuple):
    """The state of LinTS on a log, where π is needed in every round."""

    linear: LinState
    work: Work
    sampler: Sampler
    rng: np.ndarray


@kernel
def _choose_and_weigh(state: Weighing, user: int, contexts: np.ndarray) -> int:
    arm, work = choose(state.linear, user, contexts), state.work
    if arm != NO_ARM:
        state.rng[0] = ~state.linear.rng[0]
        assign(work.scores, 1.0, work.probs)
        probabilities_after_draw(
            state.sampler, work.scores, work.panel, len(contexts), arm, state.linear.v, state.rng, work.probs
        )
    return arm


@kernel
def _update_linear(state: Weighing, user: int, contexts: np.ndarray, arm: int, probs: Any, reward: float) -> None:
    update(state.linear, user, contexts, arm, probs, reward)


_replay_weighing = replay_loop("lints_weighing", _choose_and_weigh, _update_linear)


class Linear(Policy):
    """Ridge regressions in square-root form, one for each user or one for all."""

    uses_graph = False
    _matrices = 1
    _state_type: ClassVar[type] = LinState  # or one with further fields, which `_scratch` gives

    def __init__(self, graph: Any, dim: int, seed: int | None, **settings: Any) -> None:
        super().__init__(graph, dim, seed, **settings)
        intercept = bool(settings.get("intercept"))
        self._features = self.dim + intercept
        self._state = self._state_type(
            roster=new_roster(self._graph.n_users),
            models=new_roots(self._features, checked_number("lam", settings["lam"])),
            rng=self._rng,
            v=checked_number("v", settings["v"], 0),
            shared=bool(settings["shared"]),
            intercept=intercept,
            **self._scratch(1),
        )

    def _scratch(self, arms: int) -> dict[str, Any]:
        return {"work": new_work(self._features, arms, 0)}

    def _most_slots(self) -> int:
        return 2 if self._state.shared else super()._most_slots()


class LinTS(Linear):
    """Play the best arm under one draw from N(B⁻¹y, v²B⁻¹), with B = λI + Σbbᵀ and y = Σrb.

    It keeps one model for each user, or with `shared=True` one for all. A choice's `probs` are estimated from `draws`
    draws when first read; reading them does not change later choices.

    Agrawal and Goyal 2013.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale.
        lam: The regularisation λ.
        draws: The number of Monte Carlo draws from which the arms' probabilities are estimated.
        shared: Whether all users share one model.
        intercept: Whether to add a constant feature.

    Examples:
        >>> import networkx as nx
        >>> policy = LinTS(nx.empty_graph(3), dim=2, v=0.1, lam=1.0, seed=0, shared=True)
        >>> policy.update(0, [[1.0, 0.0], [0.0, 1.0]], Choice(1), reward=1.0)
        >>> policy.estimate(2).round(3).tolist()
        [0.0, 0.5]
    """

    _kernels = Kernels("lints", choose, update, estimate)

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: float = 0.1,
        lam: float = 1.0,
        seed: int | None = None,
        draws: int = 1000,
        shared: bool = False,
        intercept: bool = False,
        explore: float = 0.0,
    ) -> None:
        super().__init__(
            graph, dim, seed, v=v, lam=lam, draws=draws, shared=shared, intercept=intercept, explore=explore
        )
        self._draws = checked_count("draws", draws)

    def compile_kernels(self) -> None:
        super().compile_kernels()
        state, sampler = self._state, new_sampler(self._features, 1, 0)
        compile_for(
            probabilities_after_draw,
            sampler,
            state.work.probs,
            state.work.panel,
            1,
            0,
            state.v,
            state.rng,
            state.work.probs,
        )

    def _choice(self, arm: int, arms: int) -> Choice:
        state = self._state
        means, panel = state.work.probs.copy(), state.work.panel.copy()
        return Choice(arm, partial(_probabilities, means, panel, arms, arm, state.v, self._draws, ~state.rng))

    def _replayer(self) -> tuple[Kernel, Pinned]:
        state, sampler = self._state, new_sampler(self._features, self._arms, self._draws - 1)
        weighing = Weighing(state, state.work, sampler, state.rng.copy())
        return _replay_weighing, Pinned(weighing)
