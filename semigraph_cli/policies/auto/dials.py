"""The numbers that other policies are tuned for, learnt by one Gauss–Newton step a round on the prediction's error."""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.linalg import add_outer, add_to, assign, assign_upper, clear, factorise, padded
from ...compiled.simd import zeros
from ...compiled.triangular import backward, forward
from ..parts.jit import inline, kernel

USER_RATES = (1 / 2, 1 / 5, 1 / 20, 1 / 80)  # of the moving averages that predict a round's level
CROWD_RATES = (1 / 4, 1 / 32, 1 / 256)

# Places among the dials. OWN and SHARED begin four values of ln λ each, in the order of the blocks.
OWN, SHARED, KAPPA, TRUST, ALPHA, LEVEL = 0, 4, 8, 9, 10, 11
CROWD, CENTRE, CONSTANT, PREFERENCE = range(4)
COUNT = LEVEL + len(USER_RATES) + len(CROWD_RATES) + 1  # the last weighs the arms' total score

MEMORY = 6000  # rounds over which the steps' information is remembered
_FIRST_LOG_LAMS = tuple(map(math.log, (40.0, 40.0, 1.0, 8.0, 10.0, 10.0, 0.01, 1.0)))
FIRST_OWN_PREFERENCE = _FIRST_LOG_LAMS[OWN + PREFERENCE]
_FIRST_TRUST = 0.5
_RIDGE, _BASELINE_RIDGE, _ALPHA_RIDGE = 4.0, 50.0, 100.0  # the second is for κ and the level's weights
# The limit on a step for each standard deviation of error comes first. One on the step itself would cut the few large
# errors of rare clicks and none of the many small ones, and so push the dials one way.
_LARGEST_RATE, _LARGEST_STEP = 0.03, 1.0
_LOG_LIMIT = 12.0
# Above a sum of 1, the level's moving averages and the intercept amplify each other's errors. A little of that helps to
# follow a smooth drift. With a sum of 2, which a sudden start of the rewards can teach, both grow without end.
_MOST_LEVEL = 1.5
_POOLING = 3 / 8  # how fast the users' λs may rise with the evidence that users are alike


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
    dials.values[:KAPPA], dials.values[TRUST] = _FIRST_LOG_LAMS, _FIRST_TRUST
    return dials


def new_stepper() -> Stepper:
    rows, cols = padded(COUNT)
    return Stepper(zeros(cols), zeros(cols), zeros(cols), zeros(rows, cols), zeros(rows, cols))


@kernel
def reset(dials: Dials) -> None:
    clear(dials.values)
    for dial, value in enumerate(_FIRST_LOG_LAMS):
        dials.values[dial] = value
    dials.values[TRUST] = _FIRST_TRUST
    assign_upper(dials.information, 0.0, dials.information)


@kernel
def doubt_the_drift(dials: Dials, keep: float) -> None:
    """A change of tastes teaches the level to follow the errors, and it would then hide the next change."""
    for dial in range(LEVEL, COUNT - 1):
        dials.values[dial] *= keep


@inline
def _stretch(vector: np.ndarray, values: np.ndarray) -> None:
    """Users' λs step in ln(1 + λ₀/λ). In ln λ the slope fades as λ grows, and alike users would be pooled too late."""
    for dial in range(OWN, SHARED):
        vector[dial] *= 1 + math.exp(values[dial] - _FIRST_LOG_LAMS[dial])


@inline
def _ridge(dial: int) -> float:
    if dial == ALPHA:
        return _ALPHA_RIDGE
    return _BASELINE_RIDGE if dial == KAPPA or dial >= LEVEL else _RIDGE


@kernel
def _bound(values: np.ndarray, evidence: float) -> None:
    """A prior that is too tight ends exploration, and with it the data that would loosen it."""
    for dial in range(KAPPA):
        values[dial] = min(max(values[dial], -_LOG_LIMIT), _LOG_LIMIT)
    rise = math.log(1 + _POOLING * evidence)
    for dial in range(OWN, SHARED):
        values[dial] = min(values[dial], _FIRST_LOG_LAMS[dial] + rise)
    values[SHARED + PREFERENCE] = min(values[SHARED + PREFERENCE], _FIRST_LOG_LAMS[SHARED + PREFERENCE])
    total = 0.0
    for dial in range(LEVEL, COUNT - 1):
        total += values[dial]
    if total > _MOST_LEVEL:
        for dial in range(LEVEL, COUNT - 1):
            values[dial] *= _MOST_LEVEL / total
    values[TRUST] = min(max(values[TRUST], 0.0), 1.0)
    values[ALPHA] = min(max(values[ALPHA], -1.0), 1.0)


@kernel
def turn(dials: Dials, stepper: Stepper, error: float, variance: float, evidence: float) -> None:
    """Step so as to lower error²/variance, given the slopes. `evidence` is √Σn²/d, over the users' rounds n.

    The variance is held fixed. The likelihood would also fit it through the λs, and so mistake uneven noise, such as
    clicks have, for uncertain preferences.
    """
    values, slopes, step = dials.values, stepper.slopes, stepper.step
    assign(slopes, 1 / math.sqrt(variance), slopes)
    _stretch(slopes, values)
    assign_upper(dials.information, 1 - 1 / MEMORY, dials.information)
    add_outer(dials.information, 1.0, slopes, True)
    assign_upper(stepper.matrix, 1.0, dials.information)
    for dial in range(len(stepper.matrix)):
        stepper.matrix[dial, dial] += _ridge(dial)
    factorise(stepper.matrix, stepper.root)
    forward(stepper.root, slopes, stepper.halfway)
    backward(stepper.root, stepper.halfway, step)
    _stretch(step, values)
    rate = 0.0
    for dial in range(COUNT):
        rate = max(rate, abs(step[dial]))
    size = error / math.sqrt(variance)
    if rate > _LARGEST_RATE:
        size *= _LARGEST_RATE / rate
    if abs(size) * rate > _LARGEST_STEP:
        size = math.copysign(_LARGEST_STEP / rate, size)
    add_to(values, size, step)
    _bound(values, evidence)
