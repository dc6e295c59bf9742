"""What the policies that cluster their users share."""

import math

import numpy as np

from ...compiled.jit import inline, kernel
from ...compiled.linalg import add_to, add_upper, combine_rows, dot
from ...compiled.simd import LANES, filled, load, total
from ..state import PRIOR
from .regressions import Ridges
from .workspace import Work, play_best, read_context

ALPHA = 1.0
MOST = 0.99  # taking this share of a cluster's data from it would leave little but rounding error


@inline
def margin(count: float) -> float:  # F
    return math.sqrt((1 + math.log(1 + count)) / (1 + count))


@inline
def distance(left: np.ndarray, right: np.ndarray) -> float:
    squares = filled(0.0)
    for col in range(0, len(left), LANES):
        difference = load(left, col) - load(right, col)
        squares += difference * difference
    return math.sqrt(total(squares))


@inline
def trace(matrix: np.ndarray) -> float:
    diagonal = 0.0
    for row in range(len(matrix)):
        diagonal += matrix[row, row]
    return diagonal


@kernel
def add_data(target: Ridges, slot: int, sign: float, source: Ridges, origin: int, users: Ridges) -> None:
    """Add or take away a model's observations, leaving the target one ridge."""
    add_upper(target.gram[slot], sign, source.gram[origin])
    add_upper(target.gram[slot], -sign, users.gram[PRIOR])
    add_to(target.moment[slot], sign, source.moment[origin])


@inline
def optimistic_arm(
    clusters: Ridges, cluster: int, v: float, contexts: np.ndarray, intercept: bool, work: Work, rng: np.ndarray
) -> int:
    """Return LinUCB's choice on a cluster's data."""
    context, product = work.context, work.product
    for arm in range(len(contexts)):
        read_context(context, contexts[arm], intercept)
        combine_rows(product, context, clusters.inverse[cluster], len(product))
        work.scores[arm] = dot(context, clusters.mean[cluster]) + v * math.sqrt(abs(dot(context, product)))
    return play_best(work, len(contexts), rng)
