"""A stack of ridge regressions in square-root form, which updates in O(d²) and cannot lose definiteness."""

from typing import Any, NamedTuple

import numpy as np

from ...compiled.linalg import add_to, assign, assign_upper, combine_rows, padded, whiten
from ...compiled.rng import fill_normal
from ...compiled.simd import zeros
from .jit import inline
from .roster import PRIOR, Roster, enrol


class Roots(NamedTuple):
    root: np.ndarray  # U, with UᵀU = B
    target: np.ndarray  # U⁻ᵀy


def new_roots(dim: int, ridge: float) -> Roots:
    """Return a stack that holds only the prior."""
    rows, cols = padded(dim)
    roots = Roots(zeros(1, rows, cols), zeros(1, cols))
    np.fill_diagonal(roots.root[PRIOR], np.sqrt(ridge))
    return roots


@inline
def own_slot(roster: Roster, roots: Any, user: int) -> int:
    """Return the slot of a user's model, which begins as a copy of the prior."""
    if roster.slot[user] == PRIOR:
        assign_upper(roots.root[enrol(roster, user)], 1.0, roots.root[PRIOR])
    return roster.slot[user]


@inline
def score_panel(out: np.ndarray, roots: Roots, slot: int, panel: np.ndarray, arms: int) -> None:
    """Whiten the panel's contexts by a model's root, and set out to their estimated rewards."""
    whiten(roots.root[slot], panel, arms)
    combine_rows(out, roots.target[slot], panel, arms)


@inline
def draw_whitened(out: np.ndarray, target: np.ndarray, dim: int, v: float, rng: np.ndarray) -> None:
    """Set out = target + v·z for standard normal z, so that U⁻¹·out is a draw from N(B⁻¹y, v²B⁻¹)."""
    fill_normal(rng, out, dim)
    assign(out, v, out)
    add_to(out, 1.0, target)
