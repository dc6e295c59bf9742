"""How much memory AutoGraphTS takes, if each user's number of rounds is Poisson."""

import math

import numpy as np
from scipy.special import pdtr, pdtrc

from ...compiled.linalg import padded
from .constants import CONSTANTS
from .fits import fit_shape
from .forgetting import LEARNERS
from .history import most_rows

_SHARED_FITS = 4  # the population's, the one for users without a factor, and two of scratch
_SLACK = 1.25


def likely_fits(visits: float, users: int, dim: int) -> int:
    """Return how many factors are usually enough for so many users who each expect so many rounds."""
    return min(users, math.ceil(_SLACK * users * pdtrc(most_rows(dim), visits)))


def memory_for(visits: np.ndarray, users: np.ndarray | int, dim: int) -> int:
    """Return the bytes needed, where so many users expect each of these numbers of rounds."""
    (rows, cols), most = fit_shape(dim), most_rows(dim)
    fit, row = (rows + 2) * cols, cols + 2
    history = cols + (1 + LEARNERS) * padded(dim)[1] + len(CONSTANTS.user_windows) + 2 * LEARNERS + 7
    kept = visits * pdtr(most - 1, visits) + most * pdtrc(most, visits)  # the mean of min(rounds, most)
    each = history * -np.expm1(-visits) + row * kept + fit * pdtrc(most, visits)
    return int(np.sum(users * (8 * each + 12)) + 8 * fit * _SHARED_FITS)
