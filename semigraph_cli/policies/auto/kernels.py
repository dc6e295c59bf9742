"""A round of AutoGraphTS: choose, filter out outliers, update the model, and forget at a change point."""

import math

import numpy as np

from ...compiled.jit import inline, kernel
from ...compiled.linalg import assign, assign_upper, clear, combine_rows, dot, whiten
from ...compiled.simd import at
from ...compiled.triangular import backward_panel, copy_corner
from ..parts.thompson import draw_arm, win_probabilities
from ..parts.workspace import NO_ARM, read_contexts
from ..state import PRIOR, enrol
from .fits import clear_fit, clear_history, mean_squares, measure
from .floor import count_tries, raise_to_floor, tries_due
from .forgetting import Detectors, clear_learners, follow_contrast, read_contrast, share_to_keep
from .hyperparameters import ALPHA, COUNT, LEVEL
from .model import observe, prepare, read_features, refresh_population
from .outliers import (
    HELD_BACK,
    LET_IN,
    feature_fails_probation,
    has_outlying_feature,
    held_is_confirmed,
    holds_back,
    holds_large_reward,
    let_in,
    reward_fails_probation,
)
from .state import NOISE, ROUNDS, State


@kernel
def _begin(state: State, user: int, contexts: np.ndarray) -> None:
    if state.totals[ROUNDS] == 0:
        mean_squares(state.latest, contexts)
        measure(state.constants, state.feature_scale, state.latest, 1.0, state.hyperparameters.values[ALPHA])
    prepare(state, user)


@inline
def _own_v(state: State, slot: int) -> float:
    """Return a user's exploration scale v, which is higher for one who is likely to return."""
    constants, rounds = state.constants, state.models.histories.rounds[slot]
    return constants.v * rounds / (rounds + constants.halfway_rounds * len(state.played))


@inline
def _means_and_covariance(state: State, slot: int, contexts: np.ndarray) -> None:
    """Compute the scores' means and the root of their covariance.

    The preferences have the covariance σ²(v²C + v_g²CΛPΛC), where C is their corner of B⁻¹ and P is g's covariance.
    """
    work, fits, arms = state.work, state.fits, len(contexts)
    place = state.models.histories.place[slot]
    copy_corner(fits.root[place], work.root)
    read_contexts(work.panel, contexts, False)
    whiten(work.root, work.panel, arms)
    combine_rows(work.scores, state.vectors.whitened[state.first :], work.panel, arms)
    rows, v = len(work.panel), _own_v(state, slot)
    for row in range(rows):
        assign(state.noise_panel[row], v, work.panel[row])
    backward_panel(work.root, work.panel, arms)
    for row in range(rows):
        assign(work.panel[row], fits.precision[place, state.first + row], work.panel[row])
    copy_corner(state.population.root[0], work.root)
    whiten(work.root, work.panel, arms)
    for row in range(rows):
        assign(state.noise_panel[rows + row], state.constants.v, work.panel[row])


@kernel
def choose(state: State, user: int, contexts: np.ndarray) -> int:
    work, totals, arms = state.work, state.totals, len(contexts)
    _begin(state, user, contexts)
    _means_and_covariance(state, state.roster.slot[user], contexts)
    sigma = math.sqrt(totals[NOISE]) if totals[NOISE] > 0 else 1.0  # until then all scores are 0
    if not win_probabilities(state.sampler, work.scores, state.noise_panel, arms, sigma, state.rng, work.probs):
        return NO_ARM
    count_tries(state.floor, state.played, state.feature_scale.squares, arms)
    due = tries_due(state.constants, totals[ROUNDS], arms, holds_large_reward(state.outlier_filter))
    raise_to_floor(state.floor, work.probs, contexts, due)
    return draw_arm(work.probs, arms, state.rng)


@kernel
def _start_afresh(state: State) -> None:
    """Forget everything but the outlier filter's state."""
    users = state.models
    for slot in range(state.roster.used[0]):
        clear_history(users.histories, slot)
        clear(users.published[slot])
        users.levels[slot].fill(0.0)
        users.detectors.weight[slot] = 0.0
        users.changed[slot] = False
        clear_learners(users.detectors, slot)
    state.used.fill(1)
    clear_fit(state.population, 0)
    clear(state.shared_mean)
    clear_learners(state.detector, 0)
    assign(state.hyperparameters.values, 1.0, state.optimiser.first)
    assign_upper(state.hyperparameters.information, 0.0, state.hyperparameters.information)
    for total in (state.levels, state.totals, state.detector.weight, state.played, state.squared_rounds):
        total.fill(0.0)


@kernel
def _forget_for_all(state: State, keep: float) -> None:
    refresh_population(state, keep)
    state.detector.faded[0] += math.log(keep)
    # While the same kind of arm is chosen every time, a change of preferences looks like drift. The level has then
    # learnt to follow this change's errors, and would hide the next one.
    if dot(state.recent_contrast, state.recent_contrast) > state.constants.steady_contrast:
        for place in range(LEVEL, COUNT):
            state.hyperparameters.values[place] *= keep


@kernel
def _forget_if_changed(state: State, slot: int, residual: float) -> None:
    constants, contrast, users, dim = state.constants, state.contrast, state.models.detectors, len(state.played)
    follow_contrast(constants, state.recent_contrast, contrast)
    advantage = 0.0
    if state.totals[NOISE] > 0:
        for col in range(dim):
            advantage += at(contrast.features, col) * at(state.vectors.theta, state.first + col)
        advantage /= math.sqrt(state.totals[NOISE])
    all_keep = share_to_keep(constants, state.detector, 0, contrast, dim, residual, advantage)
    user_keeps = share_to_keep(constants, users, slot, contrast, dim, residual, advantage)
    if all_keep < 1:
        _forget_for_all(state, all_keep)
        clear_learners(users, slot)
    elif user_keeps < 1 and constants.tests_users:
        state.detector.weight[0] -= (1 - user_keeps) * users.weight[slot]
        users.faded[slot] -= math.log(user_keeps)
        state.models.changed[slot] = constants.sets_users_apart


@kernel
def _learn_held(state: State) -> None:
    held = state.outlier_filter.held
    held.waiting[0] = False
    state.outlier_filter.counts[LET_IN] += 1
    let_in(state.outlier_filter.rewards, held.reward[0])
    prepare(state, held.user[0])
    assign(state.vectors.features, 1.0, held.features)
    observe(state, held.user[0], held.reward[0])


@kernel
def learn(state: State, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    """Update straight after `choose`, which has left `state.vectors` prepared for this user."""
    constants, outlier_filter, users, phi = state.constants, state.outlier_filter, state.models, state.vectors.features
    mean_squares(state.latest, contexts)
    if has_outlying_feature(constants, outlier_filter.peaks, state.latest):
        return
    if state.roster.slot[user] == PRIOR:
        slot = enrol(state.roster, user)
        assign(users.histories.precision[slot], 1.0, users.histories.precision[PRIOR])
        users.histories.kappa[slot] = users.histories.kappa[PRIOR]
        users.detectors.faded[slot] = state.detector.faded[0]
    read_features(phi, state.first, contexts, arm, probs)
    if holds_back(constants, outlier_filter, user, phi, reward):
        return

    let_in(outlier_filter.rewards, reward)
    read_contrast(state.contrast, contexts[arm], phi, len(contexts), state.feature_scale.squares)
    residual = observe(state, user, reward)
    measure(constants, state.feature_scale, state.latest, 1 / state.totals[ROUNDS], state.hyperparameters.values[ALPHA])
    for col in range(len(state.played)):
        state.played[col] += contexts[arm, col] ** 2
    _forget_if_changed(state, state.roster.slot[user], residual)

    if held_is_confirmed(constants, outlier_filter):
        _learn_held(state)
    if reward_fails_probation(constants, outlier_filter.rewards) and constants.restarts:
        outlier_filter.counts[HELD_BACK] += 1
        _start_afresh(state)
    if feature_fails_probation(constants, outlier_filter.peaks) and constants.restarts:
        _start_afresh(state)


@kernel
def update(state: State, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    _begin(state, user, contexts)
    learn(state, user, contexts, arm, probs, reward)


@kernel
def forgotten(detector: Detectors, totals: np.ndarray) -> float:
    return 1 - detector.weight[0] / totals[ROUNDS] if totals[ROUNDS] > 0 else 0.0


@inline
def rows_taken(state: State) -> int:
    return int(state.totals[ROUNDS])
