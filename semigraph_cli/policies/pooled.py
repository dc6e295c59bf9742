"""SemiGraphTS+ and GraphTS: this project's own policies, which pool through the graph and track the level."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..compiled.jit import inline, kernel
from ..compiled.limits import checked_count, checked_number
from ..compiled.linalg import add_to, assign, assign_upper, combine_rows, dot, padded, whiten
from ..compiled.simd import LANES, load, store, zeros
from ..compiled.triangular import backward, forward, rotate_in
from ..graph import Links
from .base import Policy
from .parts.loops import Kernels
from .parts.regressions import average_friends
from .parts.thompson import Sampler, draw_arm, new_sampler, win_probabilities
from .parts.workspace import NO_ARM, Work, centre_context, new_work, read_context, read_contexts
from .state import PRIOR, Roster, enrol, new_roster

RATES = (0.0, 1 / 64, 1 / 16, 1 / 6, 1 / 3, 2 / 3)
PREDICTORS = 2 * len(RATES)
MEMORY = 5000  # rounds over which errors are remembered, at most

# One setting for all environments. Centred contexts teach only while the choice is random, so they need a larger v.
ROBUST_V, EFFICIENT_V, LAM = 0.4, 0.1, 25.0
_NEGLIGIBLE = 1e-60  # contexts this short say nothing about the scale


# Predict a round's level, the part of the reward that all its arms share, from past rounds alone.
#
# Each user has a moving average of its residuals at several rates. Each rate is tried twice: with and without the
# round's expected score under the estimate, which helps unless the baseline cancels it.


class Record(NamedTuple):
    """How well each predictor has done. It is shared, since one user's few rounds would say little."""

    errors: np.ndarray  # mean squared
    rounds: np.ndarray


def new_record() -> Record:
    return Record(zeros(PREDICTORS), zeros(1, dtype=np.int64))


@inline
def _predict(levels: np.ndarray, predictor: int, expected: float) -> float:
    return levels[predictor] + (expected if predictor < len(RATES) else 0.0)


@kernel
def level_and_weight(record: Record, levels: np.ndarray, expected: float) -> tuple[float, float]:
    """Return the level c from the predictor with least error so far, and a weight w inverse to that error."""
    best = 0
    for predictor in range(PREDICTORS):
        if record.errors[predictor] < record.errors[best]:
            best = predictor
    # One made-up error of 1 keeps a first run of equal rewards from counting as certainty.
    return _predict(levels, best, expected), 1 / (record.errors[best] + 1 / (record.rounds[0] + 1))


@kernel
def track(record: Record, levels: np.ndarray, expected: float, residual: float) -> None:
    """Score every predictor on this round's r − Xᵀμ̂, then move it toward that."""
    record.rounds[0] += 1
    step = max(4 / (record.rounds[0] + 3), 1 / MEMORY)
    for predictor in range(PREDICTORS):
        miss = residual - _predict(levels, predictor, expected)
        record.errors[predictor] += step * (miss * miss - record.errors[predictor])
        levels[predictor] += RATES[predictor % len(RATES)] * miss


# The two policies


class Pool(NamedTuple):
    prior: np.ndarray  # the diagonal of Λ
    root: np.ndarray  # U, with UᵀU = B = Λ + ΣwXXᵀ
    target: np.ndarray  # U⁻ᵀ·ΣwX(r − c)
    pooled: np.ndarray  # μ̂ after the user's last observation: what its friends' priors use
    levels: np.ndarray


class PooledState(NamedTuple):
    roster: Roster
    models: Pool
    record: Record
    lengths: np.ndarray  # the sum, over users' first rounds, of the contexts' mean squared length
    rng: np.ndarray
    work: Work
    sampler: Sampler
    links: Links
    v: float
    lam: float
    centred: bool  # otherwise X is the context itself, with an intercept


@kernel
def _fit_prior(state: PooledState, contexts: np.ndarray) -> float:
    """Set a newcomer's Λ to λ·mean‖b‖², so that one λ serves any scale; return `lengths` with this round."""
    squares = 0.0
    for arm in range(len(contexts)):
        for col in range(contexts.shape[1]):
            squares += contexts[arm, col] ** 2
    lengths = state.lengths[0] + squares / len(contexts)
    precision = state.lam * (lengths / state.roster.used[0] if lengths > _NEGLIGIBLE else 1.0)
    for row in range(contexts.shape[1]):
        state.models.prior[PRIOR, row], state.models.root[PRIOR, row, row] = precision, precision**0.5
    return lengths


@kernel
def _whitened_estimate(state: PooledState, user: int) -> None:
    """Set work.estimate = U·μ̂ = target + U⁻ᵀΛ·(the mean of the friends' μ̂)."""
    models, slot, out = state.models, state.roster.slot[user], state.work.estimate
    average_friends(out, models.pooled, state.links, state.roster.slot, user)
    for col in range(0, len(out), LANES):
        store(load(out, col) * load(models.prior, slot, col), out, col)
    forward(models.root[slot], out, out)
    add_to(out, 1.0, models.target[slot])


@kernel
def estimate(state: PooledState, user: int) -> None:
    _whitened_estimate(state, user)
    backward(state.models.root[state.roster.slot[user]], state.work.estimate, state.work.estimate)


@kernel
def probabilities(state: PooledState, user: int, contexts: np.ndarray) -> bool:
    """Put π under N(μ̂, v²B⁻¹) in work.probs. Return false if the scores are not finite."""
    work, arms = state.work, len(contexts)
    if state.roster.slot[user] == PRIOR:
        _fit_prior(state, contexts)
    _whitened_estimate(state, user)
    read_contexts(work.panel, contexts, not state.centred)
    whiten(state.models.root[state.roster.slot[user]], work.panel, arms)
    combine_rows(work.scores, work.estimate, work.panel, arms)
    return win_probabilities(state.sampler, work.scores, work.panel, arms, state.v, state.rng, work.probs)


@kernel
def choose(state: PooledState, user: int, contexts: np.ndarray) -> int:
    if not probabilities(state, user, contexts):
        return NO_ARM
    return draw_arm(state.work.probs, len(contexts), state.rng)


@inline
def _publish(state: PooledState, user: int) -> None:
    estimate(state, user)
    assign(state.models.pooled[state.roster.slot[user]], 1.0, state.work.estimate)


@kernel
def update(state: PooledState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> float:
    """Learn from one round, and return its level c. Neither c nor w depends on the arm that was drawn."""
    models, work = state.models, state.work
    if state.roster.slot[user] == PRIOR:
        state.lengths[0] = _fit_prior(state, contexts)
        assign(models.prior[enrol(state.roster, user)], 1.0, models.prior[PRIOR])
        assign_upper(models.root[state.roster.slot[user]], 1.0, models.root[PRIOR])
        _publish(state, user)
    slot, context, expected = state.roster.slot[user], work.context, 0.0
    if state.centred:
        centre_context(work, contexts, arm, probs)
        expected = dot(work.centre, models.pooled[slot])
    else:
        read_context(context, contexts[arm], True)
    level, weight = level_and_weight(state.record, models.levels[slot], expected)
    track(state.record, models.levels[slot], expected, reward - dot(context, models.pooled[slot]))
    assign(context, weight**0.5, context)
    rotate_in(models.root[slot], models.target[slot], context, weight**0.5 * (reward - level), 0.0)
    _publish(state, user)
    return level


class _Pooled(Policy):
    _kernels = Kernels("pooled", choose, update, estimate)
    _matrices = 1
    _stored = ("roster", "models", "record", "lengths", "rng")
    _centred: ClassVar[bool]
    _usual_v: ClassVar[float]

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: float | None = None,
        lam: float = LAM,
        seed: int | None = None,
        draws: int = 1000,
        explore: float = 0.0,
    ) -> None:
        v = self._usual_v if v is None else v
        super().__init__(graph, dim, seed, v=v, lam=lam, draws=draws, explore=explore)
        self._draws, self._features = checked_count("draws", draws), self.dim + (not self._centred)
        rows, cols = padded(self._features)
        models = Pool(zeros(1, cols), zeros(1, rows, cols), zeros(1, cols), zeros(1, cols), zeros(1, PREDICTORS))
        models.prior[PRIOR] = checked_number("lam", lam)
        np.fill_diagonal(models.root[PRIOR], np.sqrt(float(lam)))
        self._state = PooledState(
            roster=new_roster(self._graph.n_users),
            models=models,
            record=new_record(),
            lengths=zeros(1),
            rng=self._rng,
            links=self._graph.links,
            v=checked_number("v", v, 0),
            lam=float(lam),
            centred=self._centred,
            **self._scratch(1),
        )

    def _scratch(self, arms: int) -> dict[str, Any]:
        return {"work": new_work(self._features, arms, 0), "sampler": new_sampler(self._features, arms, self._draws)}


class SemiGraphTSPlus(_Pooled):
    """Thompson sampling from N(μ̂_j, v²B_j⁻¹) that stays unbiased under any baseline.

    With X = b_a − b̄ and B_j = Λ + ΣwXXᵀ, μ̂_j = B_j⁻¹(ΣwX(r − c) + Λ·mean of the friends' μ̂). The level c is
    predicted from past rounds, w is inverse to that prediction's squared error, and Λ = λ·mean‖b‖²·I.

    It is this project's own policy, and is not in the paper.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale, which is 0.4 unless given.
        lam: The regularisation λ.
        draws: The number of Monte Carlo draws from which the arms' probabilities are estimated.

    Examples:
        >>> import networkx as nx
        >>> policy = SemiGraphTSPlus(nx.path_graph(3), dim=2, lam=1.0, seed=0)
        >>> contexts = [[1.0, 0.0], [0.0, 1.0]]
        >>> for t in range(300):
        ...     choice = policy.choose(t % 2, contexts)
        ...     policy.update(t % 2, contexts, choice, reward=t / 100 + (choice.arm == 1))
        >>> policy.estimate(2).argmax().item()
        1
    """

    _centred = _needs_probs = True
    _usual_v = ROBUST_V


class GraphTS(_Pooled):
    """SemiGraphTSPlus on uncentred contexts with an intercept.

    It learns from every round, even when one arm has all the probability, but a baseline that depends on the contexts
    biases it.

    It is this project's own policy, and is not in the paper.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale, which is 0.1 unless given.
        lam: The regularisation λ.
        draws: The number of Monte Carlo draws from which the arms' probabilities are estimated.
    """

    _centred = False
    _usual_v = EFFICIENT_V
