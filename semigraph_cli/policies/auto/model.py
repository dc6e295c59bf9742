"""The regression. A user's weights θ_j have the prior N(g + βf_j, σ²Λ⁻¹): g is shared, and f_j is from its friends."""

import math
from typing import Any

import numpy as np

from ...compiled.linalg import add_to, assign, clear, dot, rotate_in
from ...compiled.simd import at
from ...compiled.triangular import backward, forward
from ..parts.jit import inline, kernel
from ..parts.ridge import average_friends
from .dials import (
    CONSTANT,
    COUNT,
    CROWD_RATES,
    FIRST_OWN_PREFERENCE,
    KAPPA,
    LEVEL,
    OWN,
    PREFERENCE,
    SHARED,
    TRUST,
    USER_RATES,
    turn,
)
from .fits import Fits, add_slopes, copy_fit, refresh, times_prior
from .state import NOISE, ORIGIN, ROUNDS, State, Vectors

_NOISE_MEMORY = 3000
_int: Any = np.int64  # a constant, or a narrower integer, would compile a copy of the kernel that it is passed to


@inline
def _is_set_apart(state: State, slot: int) -> bool:
    """However alike the others have proved, a user whose tastes have changed is pooled no more than at first."""
    return state.models.changed[slot] and state.dials.values[OWN + PREFERENCE] > FIRST_OWN_PREFERENCE


@kernel
def _whitened_estimate(state: State, user: int, fits: Fits, slot: int, keep: float) -> None:
    """vectors.whitened = U·θ̂, under the dials as they now stand. It leaves f_j in work.centre."""
    vectors, dials, first, dim = state.vectors, state.dials.values, state.first, len(state.units.scales)
    mean, friends = vectors.prior_mean, state.work.centre
    for block in range(len(state.log_lams)):
        state.log_lams[block] = dials[OWN + block]
    if _is_set_apart(state, state.roster.slot[user]):
        state.log_lams[PREFERENCE] = FIRST_OWN_PREFERENCE
    refresh(fits, slot, first, state.log_lams, dials[KAPPA], keep, state.units, state.bench)
    backward(state.crowd.root[0], state.crowd.target[0], vectors.shared_mean)
    average_friends(friends, state.models.published, state.links, state.roster.slot, user)
    assign(mean, 1.0, vectors.shared_mean)
    for col in range(dim):
        mean[first + col] += dials[TRUST] * friends[col]
        mean[dim + col] += dials[TRUST] * fits.kappa[slot] * friends[col]
    times_prior(fits, slot, dim, first, mean, vectors.spent)
    forward(fits.root[slot], vectors.spent, vectors.whitened)
    add_to(vectors.whitened, 1.0, fits.target[slot])


@inline
def _still_to_fade(state: State, slot: int) -> float:
    """A user obeys alarms when it is next met, so that an alarm costs the same however many users there are."""
    return math.exp(state.memory.faded[0] - state.models.memories.faded[slot])


@kernel
def refresh_crowd(state: State, keep: float) -> None:
    dials = state.dials.values
    refresh(state.crowd, 0, state.first, dials[SHARED:], dials[KAPPA], keep, state.units, state.bench)
    state.memory.weight[0] *= keep


@kernel
def prepare(state: State, user: int) -> None:
    """Bring the crowd's fit and the user's up to date, for a choice or an observation."""
    slot, memories = _int(state.roster.slot[user]), state.models.memories
    keep = _still_to_fade(state, slot)
    memories.weight[slot] *= keep
    memories.faded[slot] = state.memory.faded[0]
    refresh_crowd(state, 1.0)
    _whitened_estimate(state, user, state.models.fits, slot, keep)


@kernel
def estimate(state: State, user: int) -> None:
    """It works on a copy, so that asking changes no later choice."""
    slot = _int(state.roster.slot[user])
    copy_fit(state.spare, 0, state.models.fits, slot)
    _whitened_estimate(state, user, state.spare, _int(0), _still_to_fade(state, slot))
    backward(state.spare.root[0], state.vectors.whitened, state.vectors.theta)
    for col in range(len(state.units.scales)):
        state.work.estimate[col] = state.vectors.theta[state.first + col]


@inline
def read_features(phi: np.ndarray, first: int, contexts: np.ndarray, arm: int, probs: np.ndarray) -> None:
    arms, dim = contexts.shape
    crowd, centre, scale = phi[:dim], phi[dim : 2 * dim], 1 / math.sqrt(arms)
    clear(phi)
    for each in range(arms):
        for col in range(dim):
            crowd[col] += scale * at(contexts, each, col)
            centre[col] += at(probs, each) * at(contexts, each, col)
    for col in range(dim):
        phi[first + col] = contexts[arm, col]
    phi[2 * dim] = 1.0


@kernel
def _spread(root: np.ndarray, vector: np.ndarray, gain: np.ndarray, vectors: Vectors) -> float:
    """gain = (UᵀU)⁻¹·vector; return its product with the vector."""
    assign(vectors.spent, 1.0, vector)
    forward(root, vectors.spent, vectors.halfway)
    backward(root, vectors.halfway, gain)
    return dot(vectors.halfway, vectors.halfway)


@kernel
def _level(state: State, slot: int, residual: float) -> float:
    """The level c, from what was known before the arm was drawn. Then its moving averages follow this residual."""
    terms, weights = state.stepper.slopes[LEVEL:COUNT], state.dials.values[LEVEL:COUNT]
    own, crowd, total = state.models.levels[slot], state.levels, 0.0
    for col in range(len(state.units.scales)):
        total += at(state.vectors.features, col) * at(state.vectors.theta, state.first + col)
    terms[-1], level = total, weights[-1] * total
    residual -= level
    for place, rate in enumerate(USER_RATES):
        terms[place] = own[place]
        own[place] += rate * (residual - own[place])
    for place, rate in enumerate(CROWD_RATES):
        terms[len(own) + place] = crowd[place]
        crowd[place] += rate * (residual - crowd[place])
    for place in range(len(terms) - 1):
        level += weights[place] * terms[place]
    return level


@kernel
def _turn_dials(state: State, slot: int, error: float, variance: float) -> None:
    """The level's slopes are in place already."""
    fits, vectors, slopes, first = state.models.fits, state.vectors, state.stepper.slopes, state.first
    dim, friends = len(state.units.scales), state.work.centre
    assign(vectors.spent, 1.0, vectors.theta)
    add_to(vectors.spent, -1.0, vectors.prior_mean)
    add_slopes(fits, slot, first, _int(OWN), state.units, vectors.gain, vectors.spent, slopes)
    shared = vectors.shared_gain, vectors.shared_mean
    add_slopes(state.crowd, _int(0), first, _int(SHARED), state.units, *shared, slopes)
    slopes[SHARED + CONSTANT] = 0.0  # the first reward is no better an origin than any other
    if _is_set_apart(state, slot):
        slopes[OWN + PREFERENCE] = 0.0
    trust = tie = 0.0
    for col in range(dim):
        trust += at(fits.precision, slot, first + col) * at(vectors.gain, first + col) * friends[col]
        tie += at(vectors.pull, dim + col) * friends[col]
    slopes[TRUST] = trust
    slopes[KAPPA] += state.dials.values[TRUST] * tie
    turn(state.dials, state.stepper, error, variance, math.sqrt(state.squared_rounds[0]) / dim)


@kernel
def observe(state: State, user: int, reward: float) -> float:
    """Use up vectors.features of a user who is enrolled and prepared. Return the standardised error."""
    fits, crowd, vectors, tally = state.models.fits, state.crowd, state.vectors, state.tally
    first, dim, phi, pull = state.first, len(state.units.scales), vectors.features, vectors.pull
    if tally[ROUNDS] == 0:
        tally[ORIGIN] = reward
    tally[ROUNDS] += 1
    slot = _int(state.roster.slot[user])
    state.memory.weight[0] += 1
    state.models.memories.weight[slot] += 1

    backward(fits.root[slot], vectors.whitened, vectors.theta)
    own_doubt = _spread(fits.root[slot], phi, vectors.gain, vectors)
    times_prior(fits, slot, dim, first, vectors.gain, pull)
    shared_doubt = _spread(crowd.root[0], pull, vectors.shared_gain, vectors)
    clear(state.stepper.slopes)
    predicted = dot(phi, vectors.theta)
    response = reward - tally[ORIGIN]
    response -= _level(state, slot, response - predicted)
    error, variance = response - predicted, 1 + own_doubt + shared_doubt  # in units of σ²
    tally[NOISE] += max(min(1.0, 2 / state.memory.weight[0]), 1 / _NOISE_MEMORY) * (error**2 / variance - tally[NOISE])
    if tally[NOISE] > 0:
        _turn_dials(state, slot, error, tally[NOISE] * variance)

    for col in range(dim):
        moved = at(vectors.theta, first + col) + at(vectors.gain, first + col) * error / variance
        state.models.published[slot, col] = moved - at(vectors.shared_mean, first + col)
    # With the user's weights integrated out, the round is an observation of pullᵀg.
    seen, scale = error + dot(pull, vectors.shared_mean), 1 / math.sqrt(1 + own_doubt)
    assign(pull, scale, pull)
    rotate_in(crowd.root[0], crowd.target[0], pull, scale * seen, 0.0)
    rotate_in(fits.root[slot], fits.target[slot], phi, response, 0.0)
    crowd.rounds[0] += 1
    fits.rounds[slot] += 1
    state.squared_rounds[0] += 2 * fits.rounds[slot] - 1
    return error / math.sqrt(tally[NOISE] * variance) if tally[NOISE] > 0 else 0.0
