"""The numbers that other policies are tuned for, learnt by one Gauss–Newton step a round on the prediction's error."""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.jit import kernel
from ...compiled.linalg import add_outer, assign, assign_upper, factorise, padded
from ...compiled.simd import zeros
from ...compiled.triangular import backward, forward

USER_RATES = (1 / 2, 1 / 5, 1 / 20, 1 / 80)  # of the moving averages that predict a round's level
CROWD_RATES = (1 / 4, 1 / 32, 1 / 256)

# Places among the dials. OWN and SHARED begin four values of ln λ each, in the order of the blocks.
OWN, SHARED, KAPPA, TRUST, ALPHA, LEVEL = 0, 4, 8, 9, 10, 11
CROWD, CENTRE, CONSTANT, PREFERENCE = range(4)
COUNT = LEVEL + len(USER_RATES) + len(CROWD_RATES) + 1  # the last weighs the arms' total score

MEMORY = 6000  # rounds over which the steps' information is remembered
_LARGEST_STEP = 0.1
_FIRST_LAMS = (40.0, 40.0, 1.0, 8.0, 10.0, 10.0, 0.01, 1.0)
_RIDGE, _ALPHA_RIDGE = 4.0, 100.0
_LOG_LIMIT = 12.0


class Dials(NamedTuple):
    values: np.ndarray
    information: np.ndarray  # upper triangle


class Stepper(NamedTuple):
    """Scratch."""

    slopes: np.ndarray  # the prediction's derivative in each dial
    halfway: np.ndarray
    step: np.ndarray
    matrix: np.ndarray
    root: np.ndarray


def new_dials() -> Dials:
    rows, cols = padded(COUNT)
    dials = Dials(zeros(cols), zeros(rows, cols))
    dials.values[:KAPPA], dials.values[TRUST] = np.log(_FIRST_LAMS), 0.5
    return dials


def new_stepper() -> Stepper:
    rows, cols = padded(COUNT)
    return Stepper(zeros(cols), zeros(cols), zeros(cols), zeros(rows, cols), zeros(rows, cols))


@kernel
def turn(dials: Dials, stepper: Stepper, error: float, variance: float) -> None:
    """Step so as to lower error²/variance, given the slopes.

    The variance is held fixed. The likelihood would also fit it through the λs, and so mistake uneven noise, such as
    clicks have, for uncertain preferences.
    """
    values, slopes, step = dials.values, stepper.slopes, stepper.step
    assign(slopes, 1 / math.sqrt(variance), slopes)
    assign_upper(dials.information, 1 - 1 / MEMORY, dials.information)
    add_outer(dials.information, 1.0, slopes, True)
    assign_upper(stepper.matrix, 1.0, dials.information)
    for dial in range(len(stepper.matrix)):
        stepper.matrix[dial, dial] += _ALPHA_RIDGE if dial == ALPHA else _RIDGE
    factorise(stepper.matrix, stepper.root)
    forward(stepper.root, slopes, stepper.halfway)
    backward(stepper.root, stepper.halfway, step)
    size, largest = error / math.sqrt(variance), _LARGEST_STEP
    for dial in range(COUNT):
        largest = max(largest, abs(size * step[dial]))
    for dial in range(COUNT):
        values[dial] += size * step[dial] * (_LARGEST_STEP / largest)
    for dial in range(KAPPA):
        values[dial] = min(max(values[dial], -_LOG_LIMIT), _LOG_LIMIT)
    values[TRUST] = min(max(values[TRUST], 0.0), 1.0)
    values[ALPHA] = min(max(values[ALPHA], -1.0), 1.0)
