"""A round. A user's weights θ_j have the prior N(g + βf_j, σ²Λ⁻¹), where g is shared and f_j is from its friends."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import inline, kernel
from ...compiled.linalg import add_to, assign, clear, combine_rows, dot, rotate_in, whiten
from ...compiled.simd import at
from ...compiled.triangular import backward, backward_panel, copy_corner, forward
from ...graph import Links
from ..parts.ridge import average_friends
from ..parts.roster import PRIOR, Roster, enrol
from ..parts.thompson import Sampler, draw_arm, win_probabilities
from ..parts.workspace import CENTRE, ESTIMATE, NO_ARM, Work, read_contexts
from .dials import (
    ALPHA,
    CONSTANT,
    COUNT,
    CROWD_RATES,
    KAPPA,
    LEVEL,
    OWN,
    SHARED,
    TRUST,
    USER_RATES,
    Dials,
    Stepper,
    turn,
)
from .fits import Bench, Fits, Units, add_slopes, copy_fit, measure, refresh, times_prior

# Thompson sampling's v. Doubt about g is cheap to settle, since all users gain, so it gets far more.
SHARED_V, OWN_V = 0.8, 0.05
CONFOUNDED_V = 0.15  # for each unit of −κ: a baseline that cancels the preferences leaves only random choices to teach
_NOISE_MEMORY = 3000

ROUNDS, ORIGIN, NOISE = range(3)  # places in the tally; the origin is the first reward, and the noise is σ²
# Rows of State.vectors
SPENT, SHARED_MEAN, PRIOR_MEAN, WHITENED, FEATURES, THETA, HALFWAY, GAIN, PULL, SHARED_GAIN, VECTORS = range(11)
_int: Any = np.int64  # a constant, or a narrower integer, would compile a copy of the kernel that it is passed to


class Users(NamedTuple):
    fits: Fits
    published: np.ndarray  # μ̂ less g's, after the user's last observation: what its friends lean on
    levels: np.ndarray


class State(NamedTuple):
    roster: Roster
    models: Users
    crowd: Fits  # of g
    levels: np.ndarray
    dials: Dials
    units: Units
    tally: np.ndarray
    rng: np.ndarray
    links: Links
    first: int  # the place of the preferences in φ
    # Scratch
    work: Work
    sampler: Sampler
    doubts: np.ndarray  # the user's panel above g's
    vectors: np.ndarray
    spare: Fits
    bench: Bench
    stepper: Stepper


@kernel
def _whitened_estimate(state: State, user: int, fits: Fits, slot: int) -> None:
    """WHITENED = U·θ̂, under the dials as they now stand. It leaves f_j in the CENTRE vector."""
    vectors, dials, first, dim = state.vectors, state.dials.values, state.first, len(state.units.scales)
    mean, friends = vectors[PRIOR_MEAN], state.work.vectors[CENTRE]
    refresh(fits, slot, first, dials[OWN:], dials[KAPPA], state.units, state.bench)
    backward(state.crowd.root[0], state.crowd.target[0], vectors[SHARED_MEAN])
    average_friends(friends, state.models.published, state.links, state.roster.slot, user)
    assign(mean, 1.0, vectors[SHARED_MEAN])
    for col in range(dim):
        mean[first + col] += dials[TRUST] * friends[col]
        mean[dim + col] += dials[TRUST] * fits.kappa[slot] * friends[col]
    times_prior(fits, slot, dim, first, mean, vectors[SPENT])
    forward(fits.root[slot], vectors[SPENT], vectors[WHITENED])
    add_to(vectors[WHITENED], 1.0, fits.target[slot])


@kernel
def _prepare(state: State, user: int, contexts: np.ndarray) -> None:
    dials = state.dials.values
    if state.tally[ROUNDS] == 0:
        measure(state.units, contexts, 1.0, dials[ALPHA])
    refresh(state.crowd, 0, state.first, dials[SHARED:], dials[KAPPA], state.units, state.bench)
    _whitened_estimate(state, user, state.models.fits, _int(state.roster.slot[user]))


@kernel
def estimate(state: State, user: int) -> None:
    """It works on a copy, so that asking changes no later choice."""
    copy_fit(state.spare, 0, state.models.fits, state.roster.slot[user])
    _whitened_estimate(state, user, state.spare, _int(0))
    backward(state.spare.root[0], state.vectors[WHITENED], state.vectors[THETA])
    for col in range(len(state.units.scales)):
        state.work.vectors[ESTIMATE, col] = state.vectors[THETA, state.first + col]


@kernel
def choose(state: State, user: int, contexts: np.ndarray) -> int:
    """Thompson sampling on the preferences, with covariance σ²(v²C + v_g²CΛPΛC), in the corner C of B⁻¹ and g's P."""
    work, fits, slot, arms = state.work, state.models.fits, state.roster.slot[user], len(contexts)
    _prepare(state, user, contexts)
    copy_corner(fits.root[slot], work.root)
    read_contexts(work.panel, contexts, False)
    whiten(work.root, work.panel, arms)
    combine_rows(work.scores, state.vectors[WHITENED, state.first :], work.panel, arms)
    rows, v = len(work.panel), math.hypot(OWN_V, CONFOUNDED_V * min(max(-state.dials.values[KAPPA], 0.0), 2.0))
    for row in range(rows):
        assign(state.doubts[row], v, work.panel[row])
    backward_panel(work.root, work.panel, arms)
    for row in range(rows):
        assign(work.panel[row], fits.precision[slot, state.first + row], work.panel[row])
    copy_corner(state.crowd.root[0], work.root)
    whiten(work.root, work.panel, arms)
    for row in range(rows):
        assign(state.doubts[rows + row], SHARED_V, work.panel[row])
    sigma = math.sqrt(state.tally[NOISE]) if state.tally[NOISE] > 0 else 1.0  # until then all scores are 0
    if not win_probabilities(state.sampler, work.scores, state.doubts, arms, sigma, state.rng, work.probs):
        return NO_ARM
    return draw_arm(work.probs, arms, state.rng)


@inline
def _read_features(phi: np.ndarray, first: int, contexts: np.ndarray, arm: int, probs: np.ndarray) -> None:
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
def _spread(root: np.ndarray, vector: np.ndarray, gain: np.ndarray, vectors: np.ndarray) -> float:
    """gain = (UᵀU)⁻¹·vector; return its product with the vector."""
    assign(vectors[SPENT], 1.0, vector)
    forward(root, vectors[SPENT], vectors[HALFWAY])
    backward(root, vectors[HALFWAY], gain)
    return dot(vectors[HALFWAY], vectors[HALFWAY])


@kernel
def _level(state: State, slot: int, residual: float) -> float:
    """The level c, from what was known before the arm was drawn. Then its moving averages follow this residual."""
    terms, weights = state.stepper.slopes[LEVEL:COUNT], state.dials.values[LEVEL:COUNT]
    own, crowd, total = state.models.levels[slot], state.levels, 0.0
    for col in range(len(state.units.scales)):
        total += at(state.vectors, FEATURES, col) * at(state.vectors, THETA, state.first + col)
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
    dim, friends = len(state.units.scales), state.work.vectors[CENTRE]
    assign(vectors[SPENT], 1.0, vectors[THETA])
    add_to(vectors[SPENT], -1.0, vectors[PRIOR_MEAN])
    add_slopes(fits, slot, first, _int(OWN), state.units, vectors[GAIN], vectors[SPENT], slopes)
    shared = vectors[SHARED_GAIN], vectors[SHARED_MEAN]
    add_slopes(state.crowd, _int(0), first, _int(SHARED), state.units, *shared, slopes)
    slopes[SHARED + CONSTANT] = 0.0  # the first reward is no better an origin than any other
    trust = tie = 0.0
    for col in range(dim):
        trust += at(fits.precision, slot, first + col) * at(vectors, GAIN, first + col) * friends[col]
        tie += at(vectors, PULL, dim + col) * friends[col]
    slopes[TRUST] = trust
    slopes[KAPPA] += state.dials.values[TRUST] * tie
    turn(state.dials, state.stepper, error, variance)


@kernel
def learn(state: State, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    """It follows `_prepare`."""
    fits, crowd, vectors, tally = state.models.fits, state.crowd, state.vectors, state.tally
    first, dim, phi, pull = state.first, contexts.shape[1], vectors[FEATURES], vectors[PULL]
    if state.roster.slot[user] == PRIOR:
        copy_fit(fits, enrol(state.roster, user), fits, PRIOR)
    if tally[ROUNDS] == 0:
        tally[ORIGIN] = reward
    tally[ROUNDS] += 1
    slot = _int(state.roster.slot[user])

    _read_features(phi, first, contexts, arm, probs)
    backward(fits.root[slot], vectors[WHITENED], vectors[THETA])
    own_doubt = _spread(fits.root[slot], phi, vectors[GAIN], vectors)
    times_prior(fits, slot, dim, first, vectors[GAIN], pull)
    shared_doubt = _spread(crowd.root[0], pull, vectors[SHARED_GAIN], vectors)
    clear(state.stepper.slopes)
    predicted = dot(phi, vectors[THETA])
    response = reward - tally[ORIGIN]
    response -= _level(state, slot, response - predicted)
    error, variance = response - predicted, 1 + own_doubt + shared_doubt  # in units of σ²
    tally[NOISE] += max(min(1.0, 2 / tally[ROUNDS]), 1 / _NOISE_MEMORY) * (error**2 / variance - tally[NOISE])
    if tally[NOISE] > 0:
        _turn_dials(state, slot, error, tally[NOISE] * variance)
    measure(state.units, contexts, 1 / tally[ROUNDS], state.dials.values[ALPHA])

    for col in range(dim):
        moved = at(vectors, THETA, first + col) + at(vectors, GAIN, first + col) * error / variance
        state.models.published[slot, col] = moved - at(vectors, SHARED_MEAN, first + col)
    # With the user's weights integrated out, the round is an observation of pullᵀg.
    seen, scale = error + dot(pull, vectors[SHARED_MEAN]), 1 / math.sqrt(1 + own_doubt)
    assign(pull, scale, pull)
    rotate_in(crowd.root[0], crowd.target[0], pull, scale * seen, 0.0)
    rotate_in(fits.root[slot], fits.target[slot], phi, response, 0.0)
    crowd.rounds[0] += 1
    fits.rounds[slot] += 1


@kernel
def update(state: State, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    _prepare(state, user, contexts)
    learn(state, user, contexts, arm, probs, reward)


@inline
def note(state: State, user: int, contexts: np.ndarray, arm: int, out: np.ndarray) -> None:
    out[0] = state.dials.values[TRUST]
