"""Regressions on φ = [z; b̄; 1; b_a] in square-root form, whose prior precision Λ can be replaced.

Λ says that the weights of z, of the constant and of b_a (the preferences μ) are independent, and that those of b̄ are
κμ plus an independent part. The preferences come last, so that a choice needs only the corner of the root.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.jit import inline, kernel
from ...compiled.linalg import assign, assign_upper, clear, combine_rows, diagonal_vector, factorise, padded
from ...compiled.simd import at, put, zeros
from ...compiled.triangular import Rotations, add_response, add_row, clear_below, forward, new_rotations, square
from .constants import CONSTANTS, Constants
from .hyperparameters import ALPHA, ARM_TOTAL, CENTRE, CONSTANT, KAPPA, PREFERENCE

NO_FACTOR = 0  # the place among the fits of the one that such users share
NO_ROW = 0
FITS, ROWS = range(2)  # places among the counts of what is in use


class Fits(NamedTuple):
    root: np.ndarray  # U, with UᵀU = Λ + Σφφᵀ
    target: np.ndarray  # U⁻ᵀΣφr
    precision: np.ndarray  # of each independent part of the prior
    kappa: np.ndarray
    rounds: np.ndarray


class FeatureScale(NamedTuple):
    """The features' own scale, in which the λs are measured."""

    squares: np.ndarray  # each feature's mean square
    logs: np.ndarray  # the logarithm of its ratio to the average feature's
    scales: np.ndarray  # mean‖b‖² times that ratio to the power α


class Workspace(NamedTuple):
    """Scratch arrays for replacing a fit's prior."""

    matrix: np.ndarray
    moment: np.ndarray
    wanted: np.ndarray
    rotations: Rotations


def first_preference(dim: int) -> int:
    return padded(2 * dim + 1)[0]


def fit_shape(dim: int) -> tuple[int, int]:
    return padded(first_preference(dim) + dim)


def new_fits(dim: int) -> Fits:
    rows, cols = fit_shape(dim)
    fits = Fits(zeros(1, rows, cols), zeros(1, cols), zeros(1, cols), zeros(1), zeros(1, dtype=np.int64))
    np.fill_diagonal(fits.root[0], 1.0)
    fits.precision[:] = 1.0
    return fits


def new_workspace(dim: int) -> Workspace:
    rows, cols = fit_shape(dim)
    workspace = Workspace(zeros(rows, cols), zeros(cols), zeros(cols), new_rotations(cols))
    workspace.wanted[:] = 1.0  # the padding's
    return workspace


@kernel
def mean_squares(out: np.ndarray, contexts: np.ndarray) -> None:
    arms, dim = contexts.shape
    share = 1 / arms
    clear(out)
    for arm in range(arms):
        for col in range(dim):
            put(at(out, col) + share * (at(contexts, arm, col) * at(contexts, arm, col)), out, col)


@kernel
def measure(constants: Constants, feature_scale: FeatureScale, latest: np.ndarray, share: float, alpha: float) -> None:
    """Update the features' scale, giving a round's mean squares this share of all rounds'."""
    squares, dim, length = feature_scale.squares, len(feature_scale.squares), 0.0
    for col in range(dim):
        squares[col] = (1 - share) * squares[col] + share * latest[col]
        length += squares[col]
    for col in range(dim):
        ratio = max(squares[col] * dim / length, constants.least_share) if squares[col] > 0 else 1.0
        feature_scale.logs[col] = math.log(ratio)
        feature_scale.scales[col] = (length if length > 1e-200 else 1.0) * math.exp(alpha * feature_scale.logs[col])


@kernel
def copy_fit(target: Fits, slot: int, source: Fits, origin: int) -> None:
    assign_upper(target.root[slot], 1.0, source.root[origin])
    assign(target.target[slot], 1.0, source.target[origin])
    assign(target.precision[slot], 1.0, source.precision[origin])
    target.kappa[slot], target.rounds[slot] = source.kappa[origin], source.rounds[origin]


@kernel
def clear_fit(fits: Fits, slot: int) -> None:
    """Reset a fit to no data, with Λ = I until it is next found stale."""
    root = fits.root[slot]
    assign_upper(root, 0.0, root)
    for row in range(len(root)):
        root[row, row] = 1.0
    clear(fits.target[slot])
    fits.precision[slot].fill(1.0)
    fits.kappa[slot], fits.rounds[slot] = 0.0, 0


@kernel
def times_prior(fits: Fits, slot: int, dim: int, first: int, vector: np.ndarray, out: np.ndarray) -> None:
    """Set out = Λ·vector."""
    precision, kappa = fits.precision[slot], fits.kappa[slot]
    for col in range(len(out)):
        out[col] = precision[col] * vector[col]
    for col in range(dim):
        pull = at(precision, dim + col) * (at(vector, dim + col) - kappa * at(vector, first + col))
        out[dim + col] = pull
        out[first + col] -= kappa * pull


@inline
def _add_prior(fits: Fits, slot: int, dim: int, first: int, share: float, matrix: np.ndarray) -> None:
    precision, kappa = fits.precision[slot], fits.kappa[slot]
    for row in range(len(matrix)):
        matrix[row, row] += share * precision[row]
    for col in range(dim):
        matrix[dim + col, first + col] -= share * kappa * precision[dim + col]
        matrix[first + col, first + col] += share * kappa**2 * precision[dim + col]


@kernel
def is_stale(
    constants: Constants,
    fits: Fits,
    slot: int,
    first: int,
    log_lams: np.ndarray,
    kappa: float,
    feature_scale: FeatureScale,
    workspace: Workspace,
) -> bool:
    """Return whether a fit's Λ is far from that of these λs and this κ, whose precisions go to workspace.wanted."""
    precision, wanted, dim = fits.precision[slot], workspace.wanted, len(feature_scale.scales)
    for block, start in ((ARM_TOTAL, 0), (CENTRE, dim), (PREFERENCE, first)):
        lam = math.exp(log_lams[block])
        for col in range(dim):
            put(lam * at(feature_scale.scales, col), wanted, start + col)
    wanted[2 * dim] = math.exp(log_lams[CONSTANT])
    stale, factor = abs(fits.kappa[slot] - kappa) > constants.stale_kappa, 1 + constants.stale
    for col in range(len(wanted)):
        stale |= (wanted[col] > factor * precision[col]) | (precision[col] > factor * wanted[col])
    return stale


@kernel
def start_from_prior(fits: Fits, slot: int, dim: int, first: int) -> None:
    """Reset a fit to no data, with the root of its own Λ."""
    root, precision = fits.root[slot], fits.precision[slot]
    for row in range(len(root)):
        clear(root[row, diagonal_vector(row) :])
        root[row, row] = math.sqrt(precision[row])
    for col in range(dim):
        root[dim + col, first + col] = -fits.kappa[slot] * root[dim + col, dim + col]
    clear(fits.target[slot])


@kernel
def replace_prior(
    constants: Constants, fits: Fits, slot: int, dim: int, first: int, kappa: float, keep: float, workspace: Workspace
) -> None:
    """Put workspace.wanted and this κ in place of a fit's own prior, and scale its data by `keep`."""
    root, precision, wanted, matrix = fits.root[slot], fits.precision[slot], workspace.wanted, workspace.matrix
    clear_below(root)
    combine_rows(workspace.moment, fits.target[slot], root, len(wanted))
    assign(workspace.moment, keep, workspace.moment)
    if fits.rounds[slot] > 0:
        square(root, matrix)
        _add_prior(fits, slot, dim, first, constants.rounding - 1, matrix)
        if keep < 1:
            assign_upper(matrix, keep, matrix)
    else:
        assign_upper(matrix, 0.0, root)
    assign(precision, 1.0, wanted)
    fits.kappa[slot] = kappa
    _add_prior(fits, slot, dim, first, 1.0, matrix)
    factorise(matrix, root)
    forward(root, workspace.moment, fits.target[slot])


@kernel
def add_gradients(
    fits: Fits,
    slot: int,
    first: int,
    lams: int,
    feature_scale: FeatureScale,
    gain: np.ndarray,
    offset: np.ndarray,
    gradients: np.ndarray,
) -> None:
    """Add −gainᵀ(∂Λ)·offset for each hyperparameter that Λ depends on, with the λs' from the place `lams` on.

    That is the derivative of φᵀθ̂, when gain = (UᵀU)⁻¹φ and the offset is θ̂ less the prior's mean.
    """
    precision, kappa, dim = fits.precision[slot], fits.kappa[slot], len(feature_scale.scales)
    total = centre = preference = tie = power = 0.0
    for col in range(dim):
        own_gain, own_offset = at(gain, first + col), at(offset, first + col)
        free_gain, free_offset = at(gain, dim + col) - kappa * own_gain, at(offset, dim + col) - kappa * own_offset
        a = at(precision, col) * at(gain, col) * at(offset, col)
        b = at(precision, dim + col) * free_gain * free_offset
        c = at(precision, first + col) * own_gain * own_offset
        total, centre, preference = total + a, centre + b, preference + c
        power += at(feature_scale.logs, col) * (a + b + c)
        tie += at(precision, dim + col) * (free_gain * own_offset + own_gain * free_offset)
    gradients[lams + ARM_TOTAL], gradients[lams + CENTRE], gradients[lams + PREFERENCE] = -total, -centre, -preference
    gradients[lams + CONSTANT] = -precision[2 * dim] * gain[2 * dim] * offset[2 * dim]
    gradients[KAPPA] += tie
    gradients[ALPHA] -= power


# A user with few rounds has no factor of its own. It keeps their rows, from which one is built whenever it comes.
#
# So memory grows with the rounds, until a user has so many that building its factor would take longer than a round.


class Rows(NamedTuple):
    """The rows of all users together. Each is scaled by the root of the share that its user has not forgotten."""

    features: np.ndarray  # φ
    response: np.ndarray
    earlier: np.ndarray  # the same user's row before this one


class Histories(NamedTuple):
    """An entry for each user served."""

    rounds: np.ndarray
    place: np.ndarray  # of its fit
    latest: np.ndarray  # the last row of a user without a factor ...
    precision: np.ndarray  # ... and its Λ
    kappa: np.ndarray


def most_rows(dim: int) -> int:
    return min(fit_shape(dim)[0] // 4, CONSTANTS.most_rows)


def new_rows(dim: int) -> Rows:
    return Rows(zeros(1, fit_shape(dim)[1]), zeros(1), zeros(1, dtype=np.int64))


def new_histories(dim: int) -> Histories:
    rounds, place, latest = (zeros(1, dtype=np.int64) for _ in range(3))
    histories = Histories(rounds, place, latest, zeros(1, fit_shape(dim)[1]), zeros(1))
    histories.precision[:] = 1.0
    return histories


@inline
def clear_history(histories: Histories, slot: int) -> None:
    histories.rounds[slot], histories.place[slot], histories.latest[slot] = 0, NO_FACTOR, NO_ROW
    histories.precision[slot].fill(1.0)
    histories.kappa[slot] = 0.0


@kernel
def append_row(rows: Rows, used: np.ndarray, histories: Histories, slot: int, phi: np.ndarray, response: float) -> None:
    row = used[ROWS]
    assign(rows.features[row], 1.0, phi)
    rows.response[row], rows.earlier[row] = response, histories.latest[slot]
    histories.latest[slot] = row
    used[ROWS] += 1


@kernel
def fade_rows(rows: Rows, latest: int, keep: float) -> None:
    row, scale = latest, math.sqrt(keep)
    while row != NO_ROW:
        assign(rows.features[row], scale, rows.features[row])
        rows.response[row] *= scale
        row = rows.earlier[row]


@kernel
def add_rows(fits: Fits, place: int, rows: Rows, latest: int, keep: float, workspace: Workspace) -> None:
    """Add a user's rows to a fit, with their weights multiplied by `keep`."""
    row, scale = latest, math.sqrt(keep)
    while row != NO_ROW:
        assign(workspace.moment, scale, rows.features[row])
        add_row(fits.root[place], workspace.moment, workspace.rotations)
        add_response(fits.target[place], workspace.rotations, scale * rows.response[row])
        row = rows.earlier[row]
