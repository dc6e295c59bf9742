"""A user with few rounds has no factor of its own. It keeps their rows, from which one is built whenever it comes.

So memory grows with the rounds, until a user has so many that building its factor would take longer than a round.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.linalg import assign
from ...compiled.simd import zeros
from ...compiled.triangular import add_response, add_row
from ..parts.jit import inline, kernel
from .constants import CONSTANTS
from .fits import Fits, Workspace, fit_shape

NO_FACTOR = 0  # the place among the fits of the one that such users share
NO_ROW = 0
FITS, ROWS = range(2)  # places among the counts of what is in use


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
