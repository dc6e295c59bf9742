"""A round: choose, then pass the reward through the gate to the model, and forget if tastes have changed."""

import math

import numpy as np

from ...compiled.linalg import assign, clear, combine_rows, whiten
from ...compiled.triangular import backward_panel, copy_corner
from ..parts.jit import inline, kernel
from ..parts.roster import PRIOR, enrol
from ..parts.thompson import draw_arm, win_probabilities
from ..parts.workspace import NO_ARM, read_contexts
from .dials import ALPHA, KAPPA, TRUST, doubt_the_drift, reset
from .fits import clear_fit, mean_squares, measure
from .floor import count_tries, raise_to_floor, replace_forgotten_tries
from .forgetting import Memories, clear_learners, follow_habit, is_strong, read_contrast, share_to_keep
from .gate import (
    feature_fails_probation,
    has_wild_feature,
    held_is_confirmed,
    holds_a_jackpot,
    holds_back,
    let_in,
    reward_fails_probation,
)
from .history import clear_history
from .model import observe, prepare, read_features, refresh_crowd
from .state import NOISE, ROUNDS, State

# Thompson sampling's v. Doubt about g is cheap to settle, since all users gain, so it gets far more at first.
FULL_V, FIRST_V = 0.8, 0.05
CONFOUNDED_V = 0.15  # for each unit of −κ: a baseline that cancels the preferences leaves only random choices to teach
HALFWAY_ROUNDS = 30  # for each feature, after which a user's own v is half of FULL_V


@kernel
def _begin(state: State, user: int, contexts: np.ndarray) -> None:
    if state.tally[ROUNDS] == 0:
        mean_squares(state.latest, contexts)
        measure(state.units, state.latest, 1.0, state.dials.values[ALPHA])
    prepare(state, user)


@inline
def _own_v(state: State, slot: int) -> float:
    """Exploring pays for a user who will be back: one who has come often, or who has a large share of all rounds."""
    rounds, dim = state.models.histories.rounds[slot], len(state.played)
    regular = max(rounds / (rounds + HALFWAY_ROUNDS * dim), rounds / (state.tally[ROUNDS] + 1))
    confounding = min(max(-state.dials.values[KAPPA], 0.0), 2.0)
    return math.sqrt(FIRST_V**2 + (CONFOUNDED_V * confounding) ** 2 + (FULL_V * regular) ** 2)


@inline
def _score_and_doubt(state: State, slot: int, contexts: np.ndarray) -> None:
    """The preferences have the covariance σ²(v²C + v_g²CΛPΛC), in the corner C of B⁻¹ and g's P."""
    work, fits, arms = state.work, state.fits, len(contexts)
    place = state.models.histories.place[slot]
    copy_corner(fits.root[place], work.root)
    read_contexts(work.panel, contexts, False)
    whiten(work.root, work.panel, arms)
    combine_rows(work.scores, state.vectors.whitened[state.first :], work.panel, arms)
    rows, v = len(work.panel), _own_v(state, slot)
    for row in range(rows):
        assign(state.doubts[row], v, work.panel[row])
    backward_panel(work.root, work.panel, arms)
    for row in range(rows):
        assign(work.panel[row], fits.precision[place, state.first + row], work.panel[row])
    copy_corner(state.crowd.root[0], work.root)
    whiten(work.root, work.panel, arms)
    for row in range(rows):
        assign(state.doubts[rows + row], FULL_V, work.panel[row])


@kernel
def choose(state: State, user: int, contexts: np.ndarray) -> int:
    work, tally, arms = state.work, state.tally, len(contexts)
    _begin(state, user, contexts)
    _score_and_doubt(state, state.roster.slot[user], contexts)
    sigma = math.sqrt(tally[NOISE]) if tally[NOISE] > 0 else 1.0  # until then all scores are 0
    if not win_probabilities(state.sampler, work.scores, state.doubts, arms, sigma, state.rng, work.probs):
        return NO_ARM
    count_tries(state.floor, state.played, state.units.squares, arms)
    raise_to_floor(state.floor, work.probs, contexts, work.scores, sigma, tally[ROUNDS], holds_a_jackpot(state.gate))
    replace_forgotten_tries(work.probs, arms, state.memory.weight[0], tally[ROUNDS])
    return draw_arm(work.probs, arms, state.rng)


@kernel
def _start_afresh(state: State) -> None:
    """Forget all but what the gate knows."""
    users = state.models
    for slot in range(state.roster.used[0]):
        clear_history(users.histories, slot)
        clear(users.published[slot])
        users.levels[slot].fill(0.0)
        users.memories.weight[slot] = 0.0
        users.changed[slot] = False
        clear_learners(users.memories, slot)
    state.used.fill(1)
    clear_fit(state.crowd, 0)
    clear(state.shared_mean)
    clear_learners(state.memory, 0)
    reset(state.dials)
    for total in (state.levels, state.tally, state.memory.weight, state.played, state.squared_rounds):
        total.fill(0.0)


@kernel
def _fade_crowd(state: State, keep: float) -> None:
    refresh_crowd(state, keep)
    if is_strong(state.habit):
        doubt_the_drift(state.dials, keep)


@kernel
def _forget_if_changed(state: State, slot: int, surprise: float) -> None:
    crowd, users, dim = state.memory, state.models.memories, len(state.played)
    follow_habit(state.habit, state.contrast)
    all_keep = share_to_keep(crowd, 0, state.contrast, dim, surprise)
    user_keeps = share_to_keep(users, slot, state.contrast, dim, surprise)
    if all_keep < 1:
        _fade_crowd(state, all_keep)
        crowd.faded[0] += math.log(all_keep)
        clear_learners(users, slot)
    elif user_keeps < 1:
        share = min(users.weight[slot] / crowd.weight[0], 1.0)
        _fade_crowd(state, 1 - share * (1 - user_keeps))
        users.faded[slot] -= math.log(user_keeps)
        state.models.changed[slot] = True


@kernel
def _learn_held(state: State) -> None:
    held = state.gate.held
    held.waiting[0] = False
    let_in(state.gate.rewards, held.reward[0])
    prepare(state, held.user[0])
    assign(state.vectors.features, 1.0, held.features)
    observe(state, held.user[0], held.reward[0])


@kernel
def learn(state: State, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    """`state.vectors` must be prepared for this user, as `choose` leaves them. `update` needs no such thing."""
    gate, users, phi = state.gate, state.models, state.vectors.features
    mean_squares(state.latest, contexts)
    if has_wild_feature(gate.peaks, state.latest):
        return
    if state.roster.slot[user] == PRIOR:
        slot = enrol(state.roster, user)
        assign(users.histories.precision[slot], 1.0, users.histories.precision[PRIOR])
        users.histories.kappa[slot] = users.histories.kappa[PRIOR]
        users.memories.faded[slot] = state.memory.faded[0]
    read_features(phi, state.first, contexts, arm, probs)
    if holds_back(gate, user, phi, reward):
        return

    let_in(gate.rewards, reward)
    read_contrast(state.contrast, contexts[arm], phi, len(contexts), state.units.squares)
    surprise = observe(state, user, reward)
    measure(state.units, state.latest, 1 / state.tally[ROUNDS], state.dials.values[ALPHA])
    for col in range(len(state.played)):
        state.played[col] += contexts[arm, col] ** 2
    _forget_if_changed(state, state.roster.slot[user], surprise)

    if held_is_confirmed(gate):
        _learn_held(state)
    if reward_fails_probation(gate.rewards):
        _start_afresh(state)
    if feature_fails_probation(gate.peaks):
        _start_afresh(state)


@kernel
def update(state: State, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    _begin(state, user, contexts)
    learn(state, user, contexts, arm, probs, reward)


@kernel
def forgotten(memory: Memories, tally: np.ndarray) -> float:
    return 1 - memory.weight[0] / tally[ROUNDS] if tally[ROUNDS] > 0 else 0.0


@inline
def rows_taken(state: State) -> int:
    return int(state.tally[ROUNDS])


@inline
def note(state: State, user: int, contexts: np.ndarray, arm: int, out: np.ndarray) -> None:
    out[0] = state.dials.values[TRUST]
    out[1] = forgotten(state.memory, state.tally)
