"""Stacks of ridge regressions, with one for each user, in two forms."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import inline, kernel
from ...compiled.linalg import (
    BLAS_ROWS,
    add_many_upper,
    add_outer,
    add_to,
    assign,
    assign_upper,
    clear,
    combine_rows,
    dot,
    factorise,
    fortran,
    invert,
    padded,
    whiten,
)
from ...compiled.rng import fill_normal
from ...compiled.simd import at, zeros
from ...compiled.triangular import backward, forward
from ...graph import Links
from ..state import PRIOR, Roster, enrol
from .workspace import Work

# An updated inverse gathers rounding error in proportion to its size at each update, and that error
# counts against the size of the Gram matrix. At this product (a relative error near 1e-10) the inverse
# is computed afresh: every few thousand updates when well conditioned, and at every one when not.
WEAR_LIMIT = 1e6
_MOST_WAITING = 32


# A stack of ridge regressions that keep their inverses, and what a user takes from its friends'.


class Ridges(NamedTuple):
    gram: np.ndarray  # B, upper triangle: a plain sum, from which the rest can be rebuilt
    moment: np.ndarray  # y
    inverse: np.ndarray  # B⁻¹
    mean: np.ndarray  # μ̄ = B⁻¹y
    wear: np.ndarray


def new_ridges(dim: int, ridge: float) -> Ridges:
    """Return a stack that holds only the prior."""
    rows, cols = padded(dim)
    ridges = Ridges(zeros(1, rows, cols), zeros(1, cols), zeros(1, rows, cols), zeros(1, cols), zeros(1))
    np.fill_diagonal(ridges.gram[PRIOR], ridge)
    np.fill_diagonal(ridges.inverse[PRIOR], 1 / ridge)
    return ridges


@kernel
def copy_model(target: Ridges, slot: int, source: Ridges, origin: int) -> None:
    for row in range(target.gram.shape[1]):
        assign(target.gram[slot, row], 1.0, source.gram[origin, row])
        assign(target.inverse[slot, row], 1.0, source.inverse[origin, row])
    assign(target.moment[slot], 1.0, source.moment[origin])
    assign(target.mean[slot], 1.0, source.mean[origin])
    target.wear[slot] = source.wear[origin]


@inline
def _largest_diagonal(matrix: np.ndarray, dim: int) -> float:
    largest = 0.0
    for row in range(dim):
        largest = max(largest, at(matrix, row, row))
    return largest


@kernel
def _add_waiting(ridges: Ridges, slot: int, waiting: int, work: Work) -> None:
    """Add the first rows of work.root as directions, in one pass over each matrix."""
    inverse, directions, downdates = ridges.inverse[slot], work.root, work.matrix
    rows, cols = inverse.shape
    fortran("dgemm", "N", "N", cols, waiting, rows, 1.0, inverse, cols, directions, cols, 0.0, downdates, cols)
    for k in range(waiting):
        direction, product = directions[k], downdates[k]
        for earlier in range(k):
            add_to(product, -dot(downdates[earlier], direction), downdates[earlier])
        assign(product, 1 / math.sqrt(1 + max(dot(direction, product), 0.0)), product)
    fortran("dgemm", "N", "T", cols, rows, waiting, -1.0, downdates, cols, downdates, cols, 1.0, inverse, cols)
    fortran("dsyrk", "L", "N", rows, waiting, 1.0, directions, cols, 1.0, ridges.gram[slot], cols)


@kernel
def add_direction(ridges: Ridges, slot: int, weight: float, direction: np.ndarray, waiting: int, work: Work) -> int:
    """B += weight·xxᵀ, and the inverse by Sherman and Morrison. Call `settle` after the last direction.

    Directions for a large matrix wait for one another. Each call returns the next one's `waiting`.
    """
    inverse, product = ridges.inverse[slot], work.product
    if len(inverse) < BLAS_ROWS:
        combine_rows(product, direction, inverse, len(product))
        add_outer(inverse, -weight / (1 + weight * max(dot(direction, product), 0.0)), product, False)
        add_outer(ridges.gram[slot], weight, direction, True)
        return 0
    assign(work.root[waiting], math.sqrt(weight), direction)
    if waiting + 1 == _MOST_WAITING:
        _add_waiting(ridges, slot, _MOST_WAITING, work)
    return (waiting + 1) % _MOST_WAITING


@inline
def begin_update(ridges: Ridges, slot: int, dim: int) -> None:
    ridges.wear[slot] += _largest_diagonal(ridges.inverse[slot], dim)


@kernel
def rebuild(ridges: Ridges, slot: int, work: Work) -> None:
    """Compute the inverse and the mean afresh from B and y."""
    assign_upper(work.matrix, 1.0, ridges.gram[slot])
    factorise(work.matrix, work.root)
    invert(work.root, ridges.inverse[slot], work.matrix)
    assign(ridges.mean[slot], 1.0, ridges.moment[slot])
    forward(work.root, ridges.mean[slot], ridges.mean[slot])
    backward(work.root, ridges.mean[slot], ridges.mean[slot])
    ridges.wear[slot] = 0.0


@inline
def settle(ridges: Ridges, slot: int, dim: int, waiting: int, work: Work) -> None:
    """Bring the mean up to date."""
    if waiting:
        _add_waiting(ridges, slot, waiting, work)
    if ridges.wear[slot] * _largest_diagonal(ridges.gram[slot], dim) < WEAR_LIMIT:
        combine_rows(ridges.mean[slot], ridges.moment[slot], ridges.inverse[slot], ridges.mean.shape[1])
    else:
        rebuild(ridges, slot, work)


@kernel
def observe(ridges: Ridges, slot: int, dim: int, context: np.ndarray, reward: float, weight: float, work: Work) -> None:
    """Add one weighted observation."""
    begin_update(ridges, slot, dim)
    waiting = add_direction(ridges, slot, weight, context, 0, work)
    add_to(ridges.moment[slot], weight * reward, context)
    settle(ridges, slot, dim, waiting, work)


@inline
def average_friends(out: np.ndarray, vectors: np.ndarray, links: Links, slots: np.ndarray | None, user: int) -> None:
    """Set out = −Σ_{k≠j} l_jk·vectors_k, which is the friends' weighted mean. Without `slots`, row k is user k's."""
    clear(out)
    for link in range(links.start[user], links.stop[user]):
        friend = links.friend[link]
        add_to(out, links.share[link], vectors[friend if slots is None else slots[friend]])


@inline
def pull_toward_centre(ridges: Ridges, slot: int, lam: float, work: Work) -> None:
    """Set work.estimate = μ̄ + λB⁻¹·work.centre."""
    estimate = work.estimate
    combine_rows(estimate, work.centre, ridges.inverse[slot], len(estimate))
    assign(estimate, lam, estimate)
    add_to(estimate, 1.0, ridges.mean[slot])


@kernel
def add_friends_inverses(ridges: Ridges, links: Links, slots: np.ndarray, user: int, lam: float, work: Work) -> None:
    """work.matrix += λ²Σ_{k≠j} l_jk²·B_k⁻¹."""
    count, unserved = 0, 0.0
    for link in range(links.start[user], links.stop[user]):
        slot, weight = slots[links.friend[link]], (lam * links.share[link]) ** 2
        if slot == PRIOR:
            unserved += weight
        else:
            work.picks[count], work.weights[count] = slot, weight
            count += 1
    if unserved > 0:
        work.picks[count], work.weights[count] = PRIOR, unserved
        count += 1
    add_many_upper(work.matrix, ridges.inverse, work.picks, work.weights, count)


@inline
def graph_precision(ridges: Ridges, links: Links, slots: np.ndarray, user: int, lam: float, work: Work) -> None:
    """Set work.matrix = Γ_j = B_j + λ²Σ_{k≠j} l_jk²·B_k⁻¹."""
    assign_upper(work.matrix, 1.0, ridges.gram[slots[user]])
    add_friends_inverses(ridges, links, slots, user, lam, work)


# A stack of ridge regressions in square-root form, which updates in O(d²) and cannot lose definiteness.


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
