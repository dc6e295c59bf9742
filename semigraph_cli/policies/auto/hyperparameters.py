"""AutoGraphTS's hyperparameters, which it learns by one Gauss–Newton step a round on the prediction error."""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.linalg import add_outer, add_to, assign, assign_upper, clear, factorise, padded
from ...compiled.simd import zeros
from ...compiled.triangular import backward, forward
from ..parts.jit import inline, kernel

USER_RATES = (1 / 2, 1 / 5, 1 / 20, 1 / 80)  # of the moving averages that predict a round's level
POPULATION_RATES = (1 / 4, 1 / 32, 1 / 256)

# Places among the hyperparameters. OWN and SHARED begin four values of ln λ each, in the order of the blocks.
OWN, SHARED, KAPPA, TRUST, ALPHA, LEVEL = 0, 4, 8, 9, 10, 11
ARM_TOTAL, CENTRE, CONSTANT, PREFERENCE = range(4)
COUNT = LEVEL + len(USER_RATES) + len(POPULATION_RATES) + 1  # the last weighs the arms' total score

MEMORY = 6000  # rounds over which the steps' information is remembered
_FIRST_LOG_LAMS = tuple(map(math.log, (40.0, 40.0, 1.0, 8.0, 10.0, 10.0, 0.01, 1.0)))
FIRST_OWN_PREFERENCE = _FIRST_LOG_LAMS[OWN + PREFERENCE]
_FIRST_TRUST = 0.5
_RIDGE, _BASELINE_RIDGE, _ALPHA_RIDGE = 4.0, 50.0, 100.0  # the second is for κ and the level's weights
# The limit on a step for each standard deviation of error comes first. One on the step itself would cut the few large
# errors of rare clicks and none of the many small ones, and so push the hyperparameters one way.
_LARGEST_RATE, _LARGEST_STEP = 0.03, 1.0
_LOG_LIMIT = 12.0
# Above a sum of 1, the level's moving averages and the intercept amplify each other's errors. A little of that helps to
# follow a smooth drift. With a sum of 2, which a sudden start of the rewards can teach, both grow without end.
_MOST_LEVEL = 1.5
_POOLING = 3 / 8  # how fast the users' λs may rise with the evidence that users are alike


class Hyperparameters(NamedTuple):
    values: np.ndarray
    information: np.ndarray  # upper triangle


class Optimiser(NamedTuple):
    """Scratch arrays for a Gauss–Newton step."""

    gradients: np.ndarray  # the prediction's derivative in each hyperparameter
    halfway: np.ndarray
    step: np.ndarray
    matrix: np.ndarray
    root: np.ndarray


def new_hyperparameters() -> Hyperparameters:
    rows, cols = padded(COUNT)
    hyperparameters = Hyperparameters(zeros(cols), zeros(rows, cols))
    hyperparameters.values[:KAPPA], hyperparameters.values[TRUST] = _FIRST_LOG_LAMS, _FIRST_TRUST
    return hyperparameters


def new_optimiser() -> Optimiser:
    rows, cols = padded(COUNT)
    return Optimiser(zeros(cols), zeros(cols), zeros(cols), zeros(rows, cols), zeros(rows, cols))


@kernel
def reset(hyperparameters: Hyperparameters) -> None:
    clear(hyperparameters.values)
    for place, value in enumerate(_FIRST_LOG_LAMS):
        hyperparameters.values[place] = value
    hyperparameters.values[TRUST] = _FIRST_TRUST
    assign_upper(hyperparameters.information, 0.0, hyperparameters.information)


@kernel
def shrink_level_weights(hyperparameters: Hyperparameters, keep: float) -> None:
    """Shrink the level's weights after a change point. They have learnt to follow its errors, and would hide the next
    one.
    """
    for place in range(LEVEL, COUNT - 1):
        hyperparameters.values[place] *= keep


@inline
def _stretch(vector: np.ndarray, values: np.ndarray) -> None:
    """Rescale the users' λs, which step in ln(1 + λ₀/λ).

    In ln λ the gradient fades as λ grows, so similar users would be pooled too late.
    """
    for place in range(OWN, SHARED):
        vector[place] *= 1 + math.exp(values[place] - _FIRST_LOG_LAMS[place])


@inline
def _ridge(place: int) -> float:
    if place == ALPHA:
        return _ALPHA_RIDGE
    return _BASELINE_RIDGE if place == KAPPA or place >= LEVEL else _RIDGE


@kernel
def _bound(values: np.ndarray, evidence: float) -> None:
    """Clip the hyperparameters. Too tight a prior ends exploration, and with it the data that would loosen it."""
    for place in range(KAPPA):
        values[place] = min(max(values[place], -_LOG_LIMIT), _LOG_LIMIT)
    rise = math.log(1 + _POOLING * evidence)
    for place in range(OWN, SHARED):
        values[place] = min(values[place], _FIRST_LOG_LAMS[place] + rise)
    values[SHARED + PREFERENCE] = min(values[SHARED + PREFERENCE], _FIRST_LOG_LAMS[SHARED + PREFERENCE])
    total = 0.0
    for place in range(LEVEL, COUNT - 1):
        total += values[place]
    if total > _MOST_LEVEL:
        for place in range(LEVEL, COUNT - 1):
            values[place] *= _MOST_LEVEL / total
    values[TRUST] = min(max(values[TRUST], 0.0), 1.0)
    values[ALPHA] = min(max(values[ALPHA], -1.0), 1.0)


@kernel
def gauss_newton_step(
    hyperparameters: Hyperparameters, optimiser: Optimiser, error: float, variance: float, evidence: float
) -> None:
    """Step so as to lower error²/variance, given the gradients. `evidence` is √Σn²/d, over the users' rounds n.

    The variance is held fixed. The likelihood would also fit it through the λs, and so mistake uneven noise, such as
    clicks have, for uncertain preferences.
    """
    values, gradients, step = hyperparameters.values, optimiser.gradients, optimiser.step
    assign(gradients, 1 / math.sqrt(variance), gradients)
    _stretch(gradients, values)
    assign_upper(hyperparameters.information, 1 - 1 / MEMORY, hyperparameters.information)
    add_outer(hyperparameters.information, 1.0, gradients, True)
    assign_upper(optimiser.matrix, 1.0, hyperparameters.information)
    for place in range(len(optimiser.matrix)):
        optimiser.matrix[place, place] += _ridge(place)
    factorise(optimiser.matrix, optimiser.root)
    forward(optimiser.root, gradients, optimiser.halfway)
    backward(optimiser.root, optimiser.halfway, step)
    _stretch(step, values)
    rate = 0.0
    for place in range(COUNT):
        rate = max(rate, abs(step[place]))
    size = error / math.sqrt(variance)
    if rate > _LARGEST_RATE:
        size *= _LARGEST_RATE / rate
    if abs(size) * rate > _LARGEST_STEP:
        size = math.copysign(_LARGEST_STEP / rate, size)
    add_to(values, size, step)
    _bound(values, evidence)
