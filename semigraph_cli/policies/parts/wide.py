"""The covariance of a few arms' scores among many features, in O(d²) for each arm and with no factor of Γ.

Γ = B + E, where B ⪰ λI and the friends' part E ⪯ λsI for s = Σ l_jk² ≤ 1. So B⁻¹Γ has its eigenvalues in [1, 1 + s],
and a few steps of Chebyshev's iteration solve ΓX = C. With R = C − ΓX, the error of Xᵀ(C + R) as CᵀΓ⁻¹C is the
square of theirs.
"""

import math

import numpy as np

from ...compiled.lapack import fortran
from ...compiled.linalg import BLAS_ROWS, add_to, assign, clear, diagonal_vector, dot
from ...graph import Links
from .jit import inline, kernel
from .ridge import Ridges, add_friends_inverses
from .workspace import Work, read_context

TOLERANCE = 1e-6  # of the variance of any difference of scores; 1,000 draws know π to 1e-2
_ROWS_A_PRODUCT = 10  # a factor of Γ costs as much as one arm's product with a matrix for every so many rows


@inline
def _spread(links: Links, user: int) -> float:
    spread = 0.0
    for link in range(links.start[user], links.stop[user]):
        spread += links.share[link] ** 2
    return spread


@inline
def steps_for(links: Links, user: int, rows: int, arms: int) -> int:
    """Return how many steps reach the tolerance, or 0 if a Cholesky factor costs less."""
    if rows < BLAS_ROWS:
        return 0
    spread = _spread(links, user)
    rate = spread / (1 + math.sqrt(1 + spread)) ** 2
    steps = math.ceil(math.log(TOLERANCE / 4) / (2 * math.log(rate))) if rate > 0 else 1
    products = 2 * steps if rate > 0 else 1
    return steps if _ROWS_A_PRODUCT * arms * products <= rows else 0


@inline
def _root_in_panel(panel: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Fill the panel so that panelᵀpanel = left·rightᵀ, which is symmetric and may be singular."""
    for row in range(len(panel)):
        clear(panel[row])
    for j in range(len(left)):
        for i in range(j, len(left)):
            panel[j, i] = dot(left[j], right[i])
        variance = panel[j, j]
        for k in range(j):
            add_to(panel[j], -panel[k, j], panel[k])
        assign(panel[j], 0.0 if panel[j, j] <= 1e-12 * abs(variance) else 1 / math.sqrt(panel[j, j]), panel[j])
        for k in range(j):
            panel[j, k] = 0.0


@kernel
def score_by_steps(
    ridges: Ridges, links: Links, slots: np.ndarray, user: int, lam: float, contexts: np.ndarray, steps: int, work: Work
) -> None:
    """Do what `score_arms` does, but with a panel that stands for each context less the first."""
    arms, (rows, cols), spread = len(contexts), work.matrix.shape, _spread(links, user)
    wanted, rest = work.root[:arms], work.root[arms : 2 * arms]  # C and R, one arm a row
    solved, step = work.root[2 * arms : 3 * arms], work.root[3 * arms : 4 * arms]
    for arm in range(arms):
        read_context(wanted[arm], contexts[arm], False)
        work.scores[arm] = dot(wanted[arm], work.estimate)
    for arm in range(arms - 1, -1, -1):
        add_to(wanted[arm], -1.0, wanted[0])
        assign(rest[arm], 1.0, wanted[arm])
        clear(solved[arm])
    if spread > 0:
        for row in range(rows):
            clear(work.matrix[row, diagonal_vector(row) :])
        add_friends_inverses(ridges, links, slots, user, lam, work)
    for k in range(steps):
        pace = 1 / (1 + spread * math.cos(math.pi * (2 * k + 1) / (4 * steps)) ** 2)
        fortran(
            "dgemm", "N", "N", cols, arms, rows, pace, ridges.inverse[slots[user]], cols, rest, cols, 0.0, step, cols
        )
        scale = -1.0 if spread > 0 else 0.0
        fortran("dsymm", "L", "L", rows, arms, scale, work.matrix, cols, step, cols, 1 - pace, rest, cols)
        for arm in range(arms):
            add_to(solved[arm], 1.0, step[arm])
    for arm in range(arms):
        add_to(rest[arm], 1.0, wanted[arm])
    _root_in_panel(work.panel, solved, rest)
