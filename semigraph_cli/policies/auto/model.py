"""AutoGraphTS's hierarchical regression.

A user's weights have the prior N(g + βf_j, σ²Λ⁻¹), where g is the population's mean and f_j comes from its friends.
"""

import math
from typing import Any

import numpy as np

from ...compiled.jit import inline, kernel
from ...compiled.linalg import add_to, assign, clear, dot
from ...compiled.simd import at
from ...compiled.triangular import add_response, add_row, backward, forward
from ..parts.regressions import average_friends
from .fits import (
    FITS,
    NO_FACTOR,
    NO_ROW,
    Fits,
    add_gradients,
    add_rows,
    append_row,
    copy_fit,
    fade_rows,
    is_stale,
    replace_prior,
    start_from_prior,
    times_prior,
)
from .hyperparameters import CONSTANT, COUNT, KAPPA, LEVEL, OWN, PREFERENCE, SHARED, TRUST, gauss_newton_step
from .state import NOISE, ORIGIN, ROUNDS, State

_int: Any = np.int64  # a constant, or a narrower integer, would compile a copy of the kernel that it is passed to


@inline
def _is_set_apart(state: State, slot: int) -> bool:
    """Return whether a user is pooled no more than at first, as it is once its own preferences have changed."""
    is_tighter = state.hyperparameters.values[OWN + PREFERENCE] > state.optimiser.first[OWN + PREFERENCE]
    return state.models.changed[slot] and is_tighter


@kernel
def _bring_up_to_date(state: State, slot: int, fits: Fits, place: int, keep: float) -> None:
    """Give a user's fit the current hyperparameters if its own are stale, or build it from the user's rows."""
    histories, hyperparameters = state.models.histories, state.hyperparameters.values
    first, dim, kappa = state.first, len(state.feature_scale.scales), hyperparameters[KAPPA]
    for block in range(len(state.log_lams)):
        state.log_lams[block] = hyperparameters[OWN + block]
    if _is_set_apart(state, slot):
        state.log_lams[PREFERENCE] = state.optimiser.first[OWN + PREFERENCE]
    lacks_factor = histories.place[slot] == NO_FACTOR
    if lacks_factor:
        assign(fits.precision[place], 1.0, histories.precision[slot])
        fits.kappa[place], fits.rounds[place] = histories.kappa[slot], histories.rounds[slot]
    stale = is_stale(state.constants, fits, place, first, state.log_lams, kappa, state.feature_scale, state.workspace)
    stale |= keep < 1
    if lacks_factor:
        if stale:
            assign(fits.precision[place], 1.0, state.workspace.wanted)
            fits.kappa[place] = kappa
        start_from_prior(fits, place, dim, first)
        add_rows(fits, place, state.rows, histories.latest[slot], keep, state.workspace)
    elif stale:
        replace_prior(state.constants, fits, place, dim, first, kappa, keep, state.workspace)


@kernel
def _whitened_estimate(state: State, user: int, fits: Fits, place: int) -> None:
    """Set vectors.whitened = U·θ̂, and leave f_j in work.centre."""
    vectors, trust = state.vectors, state.hyperparameters.values[TRUST]
    first, dim = state.first, len(state.feature_scale.scales)
    mean, friends = vectors.prior_mean, state.work.centre
    average_friends(friends, state.models.published, state.links, state.roster.slot, user)
    assign(mean, 1.0, state.shared_mean)
    for col in range(dim):
        mean[first + col] += trust * friends[col]
        mean[dim + col] += trust * fits.kappa[place] * friends[col]
    times_prior(fits, place, dim, first, mean, vectors.spent)
    forward(fits.root[place], vectors.spent, vectors.whitened)
    add_to(vectors.whitened, 1.0, fits.target[place])


@inline
def _still_to_fade(state: State, slot: int) -> float:
    """Return the discount that a user still owes. It is applied on a visit, so that a change point costs O(1)."""
    return math.exp(state.detector.faded[0] - state.models.detectors.faded[slot])


@kernel
def refresh_population(state: State, keep: float) -> None:
    constants, population, first, only = state.constants, state.population, state.first, _int(0)
    log_lams, kappa = state.hyperparameters.values[SHARED:], state.hyperparameters.values[KAPPA]
    if is_stale(constants, population, only, first, log_lams, kappa, state.feature_scale, state.workspace) or keep < 1:
        replace_prior(constants, population, only, len(state.feature_scale.scales), first, kappa, keep, state.workspace)
        backward(population.root[0], population.target[0], state.shared_mean)
    state.detector.weight[0] *= keep


@kernel
def prepare(state: State, user: int) -> None:
    """Bring the population's fit and the user's up to date, for a choice or an observation."""
    slot, detectors = _int(state.roster.slot[user]), state.models.detectors
    keep = _still_to_fade(state, slot)
    detectors.weight[slot] *= keep
    detectors.faded[slot] = state.detector.faded[0]
    refresh_population(state, 1.0)
    histories = state.models.histories
    place = histories.place[slot]
    _bring_up_to_date(state, slot, state.fits, place, keep)
    if place == NO_FACTOR:
        assign(histories.precision[slot], 1.0, state.fits.precision[place])
        histories.kappa[slot] = state.fits.kappa[place]
        if keep < 1:
            fade_rows(state.rows, histories.latest[slot], keep)
    _whitened_estimate(state, user, state.fits, place)


@kernel
def estimate(state: State, user: int) -> None:
    """Compute a user's preferences on a copy of its fit, so that asking changes no later choice."""
    slot, only = _int(state.roster.slot[user]), _int(0)
    copy_fit(state.spare, only, state.fits, state.models.histories.place[slot])
    _bring_up_to_date(state, slot, state.spare, only, _still_to_fade(state, slot))
    _whitened_estimate(state, user, state.spare, only)
    backward(state.spare.root[0], state.vectors.whitened, state.vectors.theta)
    for col in range(len(state.feature_scale.scales)):
        state.work.estimate[col] = state.vectors.theta[state.first + col]


@inline
def read_features(phi: np.ndarray, first: int, contexts: np.ndarray, arm: int, probs: np.ndarray) -> None:
    arms, dim = contexts.shape
    total, centre, scale = phi[:dim], phi[dim : 2 * dim], 1 / math.sqrt(arms)
    clear(phi)
    for each in range(arms):
        for col in range(dim):
            total[col] += scale * at(contexts, each, col)
            centre[col] += at(probs, each) * at(contexts, each, col)
    for col in range(dim):
        phi[first + col] = contexts[arm, col]
    phi[2 * dim] = 1.0


@kernel
def _take_in(root: np.ndarray, vector: np.ndarray, scale: float, gain: np.ndarray, state: State) -> float:
    """Add the row scale·vector to a root. With the root as it was, gain = (UᵀU)⁻¹·vector; return their product."""
    rotations = state.workspace.rotations
    assign(state.vectors.spent, scale, vector)
    length = add_row(root, state.vectors.spent, rotations)
    backward(root, rotations.pulls, gain)
    assign(gain, (1 + length) / scale, gain)
    return length / scale**2


@kernel
def _keep_round(state: State, slot: int, response: float) -> None:
    """Store the round of a user without a factor, or give it the shared fit as its own once it has enough rounds."""
    histories = state.models.histories
    if histories.rounds[slot] <= state.most_rows:
        append_row(state.rows, state.used, histories, slot, state.vectors.features, response)
    else:
        histories.place[slot], histories.latest[slot] = state.used[FITS], NO_ROW
        state.used[FITS] += 1
        copy_fit(state.fits, histories.place[slot], state.fits, _int(NO_FACTOR))


@kernel
def _level(state: State, slot: int, residual: float) -> float:
    """Return the level c, from what was known before the arm was drawn, and update its moving averages."""
    terms, weights = state.optimiser.gradients[LEVEL:COUNT], state.hyperparameters.values[LEVEL:COUNT]
    own, population, level = state.models.levels[slot], state.levels, 0.0
    for place, window in enumerate(state.constants.user_windows):
        terms[place] = own[place]
        own[place] += (residual - own[place]) / window
    for place, window in enumerate(state.constants.population_windows):
        terms[len(own) + place] = population[place]
        population[place] += (residual - population[place]) / window
    for place in range(len(terms)):
        level += weights[place] * terms[place]
    return level


@kernel
def _step_hyperparameters(state: State, slot: int, error: float, variance: float) -> None:
    """Complete the gradients, of which the level's are in place already, and take a Gauss–Newton step."""
    fits, vectors, gradients, first = state.fits, state.vectors, state.optimiser.gradients, state.first
    dim, friends, place = len(state.feature_scale.scales), state.work.centre, state.models.histories.place[slot]
    assign(vectors.spent, 1.0, vectors.theta)
    add_to(vectors.spent, -1.0, vectors.prior_mean)
    add_gradients(fits, place, first, _int(OWN), state.feature_scale, vectors.gain, vectors.spent, gradients)
    shared = vectors.shared_gain, state.shared_mean
    add_gradients(state.population, _int(0), first, _int(SHARED), state.feature_scale, *shared, gradients)
    gradients[SHARED + CONSTANT] = 0.0  # the first reward is no better an origin than any other
    if _is_set_apart(state, slot):
        gradients[OWN + PREFERENCE] = 0.0
    trust = tie = 0.0
    for col in range(dim):
        trust += at(fits.precision, place, first + col) * at(vectors.gain, first + col) * friends[col]
        tie += at(vectors.pull, dim + col) * friends[col]
    gradients[TRUST] = trust
    gradients[KAPPA] += state.hyperparameters.values[TRUST] * tie
    evidence = math.sqrt(state.squared_rounds[0]) / dim
    gauss_newton_step(state.constants, state.hyperparameters, state.optimiser, error, variance, evidence)


@kernel
def observe(state: State, user: int, reward: float) -> float:
    """Learn from vectors.features of a user who is enrolled and prepared. Return the standardised error."""
    fits, population, vectors, totals = state.fits, state.population, state.vectors, state.totals
    first, dim, phi, pull = state.first, len(state.feature_scale.scales), vectors.features, vectors.pull
    if totals[ROUNDS] == 0:
        totals[ORIGIN] = reward
    totals[ROUNDS] += 1
    slot = _int(state.roster.slot[user])
    state.detector.weight[0] += 1
    state.models.detectors.weight[slot] += 1
    histories = state.models.histories
    place = histories.place[slot]

    backward(fits.root[place], vectors.whitened, vectors.theta)
    clear(state.optimiser.gradients)
    predicted = dot(phi, vectors.theta)
    response = reward - totals[ORIGIN]
    response -= _level(state, slot, response - predicted)
    error = response - predicted
    own_variance = _take_in(fits.root[place], phi, 1.0, vectors.gain, state)
    add_response(fits.target[place], state.workspace.rotations, response)

    # With the user's weights integrated out, the round is an observation of pullᵀg.
    times_prior(fits, place, dim, first, vectors.gain, pull)
    seen, scale = error + dot(pull, state.shared_mean), 1 / math.sqrt(1 + own_variance)
    shared_variance = _take_in(population.root[0], pull, scale, vectors.shared_gain, state)
    add_response(population.target[0], state.workspace.rotations, scale * seen)

    variance = 1 + own_variance + shared_variance  # in units of σ²
    window = min(max(state.detector.weight[0] / 2, 1.0), state.constants.noise_memory)
    totals[NOISE] += (error**2 / variance - totals[NOISE]) / window
    if totals[NOISE] > 0:
        _step_hyperparameters(state, slot, error, totals[NOISE] * variance)

    for col in range(dim):
        moved = at(vectors.theta, first + col) + at(vectors.gain, first + col) * error / variance
        state.models.published[slot, col] = moved - at(state.shared_mean, first + col)
    add_to(state.shared_mean, error / variance, vectors.shared_gain)
    population.rounds[0] += 1
    fits.rounds[place] += 1
    histories.rounds[slot] += 1
    state.squared_rounds[0] += 2 * histories.rounds[slot] - 1
    if place == NO_FACTOR:
        _keep_round(state, slot, response)
    return error / math.sqrt(totals[NOISE] * variance) if totals[NOISE] > 0 else 0.0
