"""Action-centred Thompson sampling.

A round has two steps: a draw picks the candidate ā among arms 1 to N − 1, and then either ā or arm 0 is played. The
policy learns with the probabilities given ā. A log needs each arm's probability over both steps, so those are reported.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import inline, kernel
from ..compiled.limits import checked_count, checked_share
from ..compiled.linalg import add_to, assign, clear, combine_rows, padded
from ..compiled.simd import zeros
from ..compiled.triangular import rotate_in
from .choice import Choice
from .lints import Linear, estimate
from .parts.loops import Kernels
from .parts.regressions import Roots, draw_whitened, own_slot, score_panel
from .parts.thompson import Sampler, draw_arm, new_sampler, probabilities_after_draw
from .parts.workspace import NO_ARM, Work, best_arm, first_best, read_context, read_contexts
from .state import Roster


class ActionState(NamedTuple):
    roster: Roster
    models: Roots
    rng: np.ndarray
    work: Work  # its panel has the whitened x_i = b_i − b_0, from arm 1 on
    v: float
    shared: bool
    intercept: bool
    clip: float
    gains: np.ndarray  # x_iᵀμ̂, from arm 1 on
    conditional: np.ndarray  # the arms' probabilities given ā
    sampler: Sampler
    side_rng: np.ndarray  # for Monte Carlo, so that it changes no choice


@inline
def _spread(state: ActionState, other: int) -> float:
    """Return the standard deviation of a draw of this other arm's gain."""
    squares = 0.0
    for row in range(len(state.work.panel)):
        squares += state.work.panel[row, other] ** 2
    return state.v * math.sqrt(squares)


@kernel
def _chances(state: ActionState, other: int, others: int) -> tuple[float, float]:
    """Return 1 − π and π, if this one of the other arms is the candidate."""
    gain, spread = state.gains[other], _spread(state, other)
    if gain == 0 and spread == 0:  # it ties with arm 0, which is then as likely as each arm that does
        ties = 0
        for each in range(others):
            ties += state.gains[each] == 0 and _spread(state, each) == 0
        declined, played = 1 / (ties + 1), ties / (ties + 1)
    else:
        z = gain / (math.sqrt(2) * spread)
        declined, played = math.erfc(z) / 2, math.erfc(-z) / 2
    return min(max(declined, state.clip), 1 - state.clip), min(max(played, state.clip), 1 - state.clip)


@kernel
def choose_conditionally(state: ActionState, user: int, contexts: np.ndarray) -> int:
    """Choose, and leave the probabilities given ā in work.probs."""
    work, others, slot = state.work, len(contexts) - 1, state.roster.slot[0 if state.shared else user]
    clear(work.probs)
    if others == 0:
        work.probs[0] = 1.0
        return 0
    read_contexts(work.panel, contexts[1:], False)
    for row in range(contexts.shape[1]):
        for other in range(others):
            work.panel[row, other] -= contexts[0, row]
    score_panel(state.gains, state.models, slot, work.panel, others)
    draw_whitened(work.product, state.models.target[slot], contexts.shape[1], state.v, state.rng)
    combine_rows(work.scores, work.product, work.panel, others)
    candidate = best_arm(work.scores, others, state.rng)
    if candidate == NO_ARM:
        return NO_ARM
    work.probs[0], work.probs[candidate + 1] = _chances(state, candidate, others)
    return draw_arm(work.probs, len(contexts), state.rng)


@kernel
def choose(state: ActionState, user: int, contexts: np.ndarray) -> int:
    """Choose, and leave the probabilities over both steps in work.probs."""
    arm, work, others = choose_conditionally(state, user, contexts), state.work, len(contexts) - 1
    assign(state.conditional, 1.0, work.probs)
    if arm == NO_ARM or others < 2:
        return arm
    candidate, shares = first_best(work.scores, others), work.scores
    state.side_rng[0] = ~state.rng[0]
    probabilities_after_draw(state.sampler, state.gains, work.panel, others, candidate, state.v, state.side_rng, shares)
    clear(work.probs)
    for other in range(others):
        declined, played = _chances(state, other, others)
        work.probs[0] += shares[other] * declined
        work.probs[other + 1] = shares[other] * played
    return arm


@inline
def _observe(state: ActionState, slot: int, contexts: np.ndarray, arm: int, weight: float, moment: float) -> None:
    """B += weight·xxᵀ and y += moment·x, for this arm's x."""
    if weight > 0:
        row, base, scale = state.work.context, state.work.centre, math.sqrt(weight)
        read_context(row, contexts[arm], False)
        read_context(base, contexts[0], False)
        add_to(row, -1.0, base)
        assign(row, scale, row)
        rotate_in(state.models.root[slot], state.models.target[slot], row, moment / scale, 0.0)


@kernel
def update(state: ActionState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    """B += π(1 − π)xxᵀ and y += (1[arm > 0] − π)·r·x, for the candidate's x and π = 1 − probs[0].

    If arm 0 was played and several others could have been, as in a log, it takes the mean over those candidates.
    """
    pi = probs[1 : len(contexts)].sum()  # more exact than 1 − probs[0]
    if pi == 0 or probs[0] == 0:
        return
    slot = own_slot(state.roster, state.models, 0 if state.shared else user)
    if arm > 0:
        _observe(state, slot, contexts, arm, pi * probs[0], probs[0] * reward)
        return
    for other in range(1, len(contexts)):
        _observe(state, slot, contexts, other, probs[other] * probs[0], -probs[other] * reward)


class ActionCentredTS(Linear):
    """Thompson sampling on each arm's gain over arm 0, the base action. It is unbiased under any baseline reward.

    With x_i = b_i − b_0, let ā be the best other arm under a draw from N(B⁻¹y, v²B⁻¹). It plays ā with the probability
    π that a second draw prefers it to arm 0, and otherwise arm 0. Either way, B = λI + Σπ(1 − π)x_ā·x_āᵀ and
    y = Σ(1[ā was played] − π)·r·x_ā. It learns nothing once π is near 0 or 1, so without `clip` it can
    stick on the worse arm.

    A choice's `probs` are over both draws, so they can serve as a log's propensities. From a log, or in a
    `Recommender`, it learns with those: π is then the total probability of the other arms, and where arm 0 was played,
    the update is the mean over them. With two arms that is the same.

    Greenewald, Tewari, Klasnja and Murphy 2017.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale.
        lam: The regularisation λ.
        draws: The number of Monte Carlo draws from which the arms' probabilities are estimated.
        shared: Whether all users share one model.
        clip: π is kept between this and 1 less this, so it is from 0, for no clip, to 0.5. The authors use 0.2.

    Examples:
        >>> import networkx as nx
        >>> policy = ActionCentredTS(nx.empty_graph(1), dim=1, v=1.0, lam=1.0, seed=0)
        >>> policy.update(0, [[0.0], [2.0]], Choice(1, [0.5, 0.5]), reward=3.0)
        >>> policy.estimate(0).round(3).tolist()
        [1.5]
    """

    _kernels = Kernels("acts", choose, update, estimate, choose_in_simulation=choose_conditionally)
    _state_type = ActionState
    _needs_probs = True
    _format = 5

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
        clip: float | None = 0.0,
        explore: float = 0.0,
    ) -> None:
        self._draws = checked_count("draws", draws)
        self._clip = checked_share("clip", clip or 0.0, most=0.5)
        super().__init__(graph, dim, seed, v=v, lam=lam, draws=draws, shared=shared, clip=self._clip, explore=explore)

    def _scratch(self, arms: int) -> dict[str, Any]:
        return super()._scratch(arms) | {
            "clip": self._clip,
            "gains": zeros(padded(arms)[1]),
            "conditional": zeros(padded(arms)[1]),
            "sampler": new_sampler(self.dim, arms, self._draws - 1),
            "side_rng": self._rng.copy(),
        }

    def _choice(self, arm: int, arms: int) -> Choice:
        choice = super()._choice(arm, arms)
        choice._conditional = (1 - self._explore) * self._state.conditional[:arms] + self._explore / arms
        return choice

    def _probs_to_learn_with(self, choice: Choice) -> np.ndarray | None:
        return choice.probs if choice._conditional is None else choice._conditional
