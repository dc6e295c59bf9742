"""AutoGraphTS's hyperparameters, which it learns by one Gauss–Newton step a round on the prediction error."""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.jit import inline, kernel
from ...compiled.linalg import add_outer, add_to, assign, assign_upper, factorise, padded
from ...compiled.simd import zeros
from ...compiled.triangular import backward, forward
from .constants import CONSTANTS, Constants

# Places among the hyperparameters. OWN and SHARED begin four values of ln λ each, in the order of the blocks.
# LEVEL begins the weights of the moving averages.
OWN, SHARED, KAPPA, TRUST, ALPHA, LEVEL = 0, 4, 8, 9, 10, 11
ARM_TOTAL, CENTRE, CONSTANT, PREFERENCE = range(4)
COUNT = LEVEL + len(CONSTANTS.user_windows) + len(CONSTANTS.population_windows)


class Hyperparameters(NamedTuple):
    values: np.ndarray
    information: np.ndarray  # upper triangle


class Optimiser(NamedTuple):
    """The hyperparameters' first values and ridges, and scratch arrays for a Gauss–Newton step."""

    first: np.ndarray
    ridges: np.ndarray
    gradients: np.ndarray  # the prediction's derivative in each hyperparameter
    halfway: np.ndarray
    step: np.ndarray
    matrix: np.ndarray
    root: np.ndarray


def new_optimiser(constants: Constants) -> Optimiser:
    rows, cols = padded(COUNT)
    optimiser = Optimiser(
        zeros(cols), zeros(cols), zeros(cols), zeros(cols), zeros(cols), zeros(rows, cols), zeros(rows, cols)
    )
    own = [constants.user_baseline_lam] * 2 + [constants.user_intercept_lam, constants.user_preference_lam]
    shared = [constants.shared_baseline_lam] * 2 + [constants.shared_intercept_lam, constants.shared_preference_lam]
    optimiser.first[:KAPPA], optimiser.first[TRUST] = np.log(own + shared), constants.first_trust
    optimiser.ridges[:] = constants.firm_ridge
    optimiser.ridges[:KAPPA] = optimiser.ridges[TRUST] = constants.ridge
    return optimiser


def new_hyperparameters(optimiser: Optimiser) -> Hyperparameters:
    hyperparameters = Hyperparameters(zeros(len(optimiser.first)), zeros(*optimiser.matrix.shape))
    hyperparameters.values[:] = optimiser.first
    return hyperparameters


@inline
def _stretch(constants: Constants, vector: np.ndarray, values: np.ndarray, first: np.ndarray) -> None:
    """Rescale the users' λs, which step in ln(1 + λ₀/λ).

    In ln λ the gradient fades as λ grows, so similar users would be pooled too late.
    """
    if constants.stretches_steps:
        for place in range(OWN, SHARED):
            vector[place] *= 1 + math.exp(values[place] - first[place])


@kernel
def _bound(constants: Constants, values: np.ndarray, first: np.ndarray, evidence: float) -> None:
    """Clip the hyperparameters. Too tight a prior ends exploration, and with it the data that would loosen it."""
    for place in range(KAPPA):
        values[place] = min(max(values[place], -constants.log_limit), constants.log_limit)
    rise = math.log(1 + constants.pooling * evidence)
    for place in range(OWN, SHARED):
        values[place] = min(values[place], first[place] + rise)
    total = 0.0
    for place in range(LEVEL, COUNT):
        total += values[place]
    if total > constants.most_level:
        for place in range(LEVEL, COUNT):
            values[place] *= constants.most_level / total
    values[TRUST] = min(max(values[TRUST], 0.0), 1.0)
    values[ALPHA] = min(max(values[ALPHA], -1.0), 1.0)


@kernel
def gauss_newton_step(
    constants: Constants,
    hyperparameters: Hyperparameters,
    optimiser: Optimiser,
    error: float,
    variance: float,
    evidence: float,
) -> None:
    """Step so as to lower error²/variance, given the gradients. `evidence` is √Σn²/d, over the users' rounds n.

    The variance is held fixed. The likelihood would also fit it through the λs, and so mistake uneven noise, such as
    clicks have, for uncertain preferences.
    """
    values, gradients, step = hyperparameters.values, optimiser.gradients, optimiser.step
    assign(gradients, 1 / math.sqrt(variance), gradients)
    _stretch(constants, gradients, values, optimiser.first)
    assign_upper(hyperparameters.information, 1 - 1 / constants.memory, hyperparameters.information)
    add_outer(hyperparameters.information, 1.0, gradients, True)
    assign_upper(optimiser.matrix, 1.0, hyperparameters.information)
    for place in range(len(optimiser.matrix)):
        optimiser.matrix[place, place] += optimiser.ridges[place]
    factorise(optimiser.matrix, optimiser.root)
    forward(optimiser.root, gradients, optimiser.halfway)
    backward(optimiser.root, optimiser.halfway, step)
    _stretch(constants, step, values, optimiser.first)
    rate = 0.0
    for place in range(COUNT):
        rate = max(rate, abs(step[place]))
    size = error / math.sqrt(variance)
    if rate > constants.largest_rate:
        size *= constants.largest_rate / rate
    add_to(values, size, step)
    _bound(constants, values, optimiser.first, evidence)
