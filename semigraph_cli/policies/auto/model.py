"""The regression. A user's weights θ_j have the prior N(g + βf_j, σ²Λ⁻¹): g is shared, and f_j is from its friends."""

import math
from typing import Any

import numpy as np

from ...compiled.linalg import add_to, assign, clear, dot
from ...compiled.simd import at
from ...compiled.triangular import add_response, add_row, backward, forward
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
from .fits import Fits, add_slopes, copy_fit, is_stale, replace_prior, start_from_prior, times_prior
from .history import FITS, GUEST, NO_ROW, add_rows, append_row, fade_rows
from .state import NOISE, ORIGIN, ROUNDS, State

_NOISE_MEMORY = 3000
_int: Any = np.int64  # a constant, or a narrower integer, would compile a copy of the kernel that it is passed to


@inline
def _is_set_apart(state: State, slot: int) -> bool:
    """However alike the others have proved, a user whose tastes have changed is pooled no more than at first."""
    return state.models.changed[slot] and state.dials.values[OWN + PREFERENCE] > FIRST_OWN_PREFERENCE


@kernel
def _bring_up_to_date(state: State, slot: int, fits: Fits, place: int, keep: float) -> None:
    """Give a user's fit the dials as they now stand, if its own are stale. A guest's is made from its rows."""
    histories, dials, first, dim = state.models.histories, state.dials.values, state.first, len(state.units.scales)
    for block in range(len(state.log_lams)):
        state.log_lams[block] = dials[OWN + block]
    if _is_set_apart(state, slot):
        state.log_lams[PREFERENCE] = FIRST_OWN_PREFERENCE
    is_guest = histories.place[slot] == GUEST
    if is_guest:
        assign(fits.precision[place], 1.0, histories.precision[slot])
        fits.kappa[place], fits.rounds[place] = histories.kappa[slot], histories.rounds[slot]
    stale = is_stale(fits, place, first, state.log_lams, dials[KAPPA], state.units, state.bench) or keep < 1
    if is_guest:
        if stale:
            assign(fits.precision[place], 1.0, state.bench.wanted)
            fits.kappa[place] = dials[KAPPA]
        start_from_prior(fits, place, dim, first)
        add_rows(fits, place, state.rows, histories.latest[slot], keep, state.bench)
    elif stale:
        replace_prior(fits, place, dim, first, dials[KAPPA], keep, state.bench)


@kernel
def _whitened_estimate(state: State, user: int, fits: Fits, place: int) -> None:
    """vectors.whitened = U·θ̂. It leaves f_j in work.centre."""
    vectors, dials, first, dim = state.vectors, state.dials.values, state.first, len(state.units.scales)
    mean, friends = vectors.prior_mean, state.work.centre
    average_friends(friends, state.models.published, state.links, state.roster.slot, user)
    assign(mean, 1.0, state.shared_mean)
    for col in range(dim):
        mean[first + col] += dials[TRUST] * friends[col]
        mean[dim + col] += dials[TRUST] * fits.kappa[place] * friends[col]
    times_prior(fits, place, dim, first, mean, vectors.spent)
    forward(fits.root[place], vectors.spent, vectors.whitened)
    add_to(vectors.whitened, 1.0, fits.target[place])


@inline
def _still_to_fade(state: State, slot: int) -> float:
    """A user obeys alarms when it is next met, so that an alarm costs the same however many users there are."""
    return math.exp(state.memory.faded[0] - state.models.memories.faded[slot])


@kernel
def refresh_crowd(state: State, keep: float) -> None:
    crowd, dials, only = state.crowd, state.dials.values, _int(0)
    if is_stale(crowd, only, state.first, dials[SHARED:], dials[KAPPA], state.units, state.bench) or keep < 1:
        replace_prior(crowd, only, len(state.units.scales), state.first, dials[KAPPA], keep, state.bench)
        backward(crowd.root[0], crowd.target[0], state.shared_mean)
    state.memory.weight[0] *= keep


@kernel
def prepare(state: State, user: int) -> None:
    """Bring the crowd's fit and the user's up to date, for a choice or an observation."""
    slot, memories = _int(state.roster.slot[user]), state.models.memories
    keep = _still_to_fade(state, slot)
    memories.weight[slot] *= keep
    memories.faded[slot] = state.memory.faded[0]
    refresh_crowd(state, 1.0)
    histories = state.models.histories
    place = histories.place[slot]
    _bring_up_to_date(state, slot, state.fits, place, keep)
    if place == GUEST:
        assign(histories.precision[slot], 1.0, state.fits.precision[place])
        histories.kappa[slot] = state.fits.kappa[place]
        if keep < 1:
            fade_rows(state.rows, histories.latest[slot], keep)
    _whitened_estimate(state, user, state.fits, place)


@kernel
def estimate(state: State, user: int) -> None:
    """It works on a copy, so that asking changes no later choice."""
    slot, only = _int(state.roster.slot[user]), _int(0)
    copy_fit(state.spare, only, state.fits, state.models.histories.place[slot])
    _bring_up_to_date(state, slot, state.spare, only, _still_to_fade(state, slot))
    _whitened_estimate(state, user, state.spare, only)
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
def _take_in(root: np.ndarray, vector: np.ndarray, scale: float, gain: np.ndarray, state: State) -> float:
    """Add the row scale·vector to a root. With the root as it was, gain = (UᵀU)⁻¹·vector; return their product."""
    rotations = state.bench.rotations
    assign(state.vectors.spent, scale, vector)
    length = add_row(root, state.vectors.spent, rotations)
    backward(root, rotations.pulls, gain)
    assign(gain, (1 + length) / scale, gain)
    return length / scale**2


@kernel
def _keep_round(state: State, slot: int, response: float) -> None:
    """The guest's fit has taken it in, but is about to be another's. So keep the row, or else all of that fit."""
    histories = state.models.histories
    if histories.rounds[slot] <= state.most_rows:
        append_row(state.rows, state.used, histories, slot, state.vectors.features, response)
    else:
        histories.place[slot], histories.latest[slot] = state.used[FITS], NO_ROW
        state.used[FITS] += 1
        copy_fit(state.fits, histories.place[slot], state.fits, _int(GUEST))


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
    fits, vectors, slopes, first = state.fits, state.vectors, state.stepper.slopes, state.first
    dim, friends, place = len(state.units.scales), state.work.centre, state.models.histories.place[slot]
    assign(vectors.spent, 1.0, vectors.theta)
    add_to(vectors.spent, -1.0, vectors.prior_mean)
    add_slopes(fits, place, first, _int(OWN), state.units, vectors.gain, vectors.spent, slopes)
    shared = vectors.shared_gain, state.shared_mean
    add_slopes(state.crowd, _int(0), first, _int(SHARED), state.units, *shared, slopes)
    slopes[SHARED + CONSTANT] = 0.0  # the first reward is no better an origin than any other
    if _is_set_apart(state, slot):
        slopes[OWN + PREFERENCE] = 0.0
    trust = tie = 0.0
    for col in range(dim):
        trust += at(fits.precision, place, first + col) * at(vectors.gain, first + col) * friends[col]
        tie += at(vectors.pull, dim + col) * friends[col]
    slopes[TRUST] = trust
    slopes[KAPPA] += state.dials.values[TRUST] * tie
    turn(state.dials, state.stepper, error, variance, math.sqrt(state.squared_rounds[0]) / dim)


@kernel
def observe(state: State, user: int, reward: float) -> float:
    """Learn from vectors.features of a user who is enrolled and prepared. Return the standardised error."""
    fits, crowd, vectors, tally = state.fits, state.crowd, state.vectors, state.tally
    first, dim, phi, pull = state.first, len(state.units.scales), vectors.features, vectors.pull
    if tally[ROUNDS] == 0:
        tally[ORIGIN] = reward
    tally[ROUNDS] += 1
    slot = _int(state.roster.slot[user])
    state.memory.weight[0] += 1
    state.models.memories.weight[slot] += 1
    histories = state.models.histories
    place = histories.place[slot]

    backward(fits.root[place], vectors.whitened, vectors.theta)
    clear(state.stepper.slopes)
    predicted = dot(phi, vectors.theta)
    response = reward - tally[ORIGIN]
    response -= _level(state, slot, response - predicted)
    error = response - predicted
    own_doubt = _take_in(fits.root[place], phi, 1.0, vectors.gain, state)
    add_response(fits.target[place], state.bench.rotations, response)

    # With the user's weights integrated out, the round is an observation of pullᵀg.
    times_prior(fits, place, dim, first, vectors.gain, pull)
    seen, scale = error + dot(pull, state.shared_mean), 1 / math.sqrt(1 + own_doubt)
    shared_doubt = _take_in(crowd.root[0], pull, scale, vectors.shared_gain, state)
    add_response(crowd.target[0], state.bench.rotations, scale * seen)

    variance = 1 + own_doubt + shared_doubt  # in units of σ²
    tally[NOISE] += max(min(1.0, 2 / state.memory.weight[0]), 1 / _NOISE_MEMORY) * (error**2 / variance - tally[NOISE])
    if tally[NOISE] > 0:
        _turn_dials(state, slot, error, tally[NOISE] * variance)

    for col in range(dim):
        moved = at(vectors.theta, first + col) + at(vectors.gain, first + col) * error / variance
        state.models.published[slot, col] = moved - at(state.shared_mean, first + col)
    add_to(state.shared_mean, error / variance, vectors.shared_gain)
    crowd.rounds[0] += 1
    fits.rounds[place] += 1
    histories.rounds[slot] += 1
    state.squared_rounds[0] += 2 * histories.rounds[slot] - 1
    if place == GUEST:
        _keep_round(state, slot, response)
    return error / math.sqrt(tally[NOISE] * variance) if tally[NOISE] > 0 else 0.0
