"""Solves, updates and products with triangular roots, four rows at a time.

In the vector that holds a row's diagonal entry, what lies left of that may be any finite number. The rest is zero.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .jit import inline, kernel
from .linalg import BLAS_ROWS, BLOCK, assign, diagonal_vector, fortran, upper_entries
from .simd import LANES, at, filled, load, put, store, total, zeros

_STRIP = 64  # rows of a root that BLAS squares at once, so that it is spared most of the zeros


class Rotations(NamedTuple):
    """The Givens rotations by which `add_row` took in a vector φ."""

    solved: np.ndarray  # h = U⁻ᵀφ, with the root as it was
    cosines: np.ndarray
    pulls: np.ndarray  # U⁻ᵀφ, with the root as it now is


def new_rotations(cols: int) -> Rotations:
    rotations = Rotations(*zeros(3, cols))
    rotations.cosines[:] = 1.0
    return rotations


@inline
def _reciprocal(root: np.ndarray, row: int) -> float:
    """Return the reciprocal of a diagonal entry, or 0 for an empty row, whose unknown is then 0."""
    return 1 / at(root, row, row) if at(root, row, row) != 0 else 0.0


@inline
def _forward_block(root: np.ndarray, vector: np.ndarray, r: int) -> tuple[float, float, float, float]:
    u01, u02, u03, u12, u13, u23 = upper_entries(root, r)
    a = at(vector, r) * _reciprocal(root, r)
    b = (at(vector, r + 1) - u01 * a) * _reciprocal(root, r + 1)
    c = (at(vector, r + 2) - u02 * a - u12 * b) * _reciprocal(root, r + 2)
    d = (at(vector, r + 3) - u03 * a - u13 * b - u23 * c) * _reciprocal(root, r + 3)
    return a, b, c, d


@kernel
def forward(root: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = U⁻ᵀ·vector, which is used up. The two may be one array."""
    for r in range(0, len(root), BLOCK):
        a, b, c, d = _forward_block(root, vector, r)
        for col in range(diagonal_vector(r + BLOCK), root.shape[1], LANES):
            left = load(vector, col) - a * load(root, r, col) - b * load(root, r + 1, col)
            store(left - c * load(root, r + 2, col) - d * load(root, r + 3, col), vector, col)
        out[r], out[r + 1], out[r + 2], out[r + 3] = a, b, c, d


@kernel
def backward(root: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = U⁻¹·vector. The two may be one array."""
    assign(out, 1.0, vector)
    for row in range(len(root), len(out)):
        out[row] = 0.0
    for r in range(len(root) - BLOCK, -1, -BLOCK):
        a, b, c, d = at(out, r), at(out, r + 1), at(out, r + 2), at(out, r + 3)
        out[r] = out[r + 1] = out[r + 2] = out[r + 3] = 0.0
        s0 = s1 = s2 = s3 = filled(0.0)
        for col in range(diagonal_vector(r + BLOCK), root.shape[1], LANES):
            solved = load(out, col)
            s0 += load(root, r, col) * solved
            s1 += load(root, r + 1, col) * solved
            s2 += load(root, r + 2, col) * solved
            s3 += load(root, r + 3, col) * solved
        u01, u02, u03, u12, u13, u23 = upper_entries(root, r)
        d = (d - total(s3)) * _reciprocal(root, r + 3)
        c = (c - total(s2) - u23 * d) * _reciprocal(root, r + 2)
        b = (b - total(s1) - u13 * d - u12 * c) * _reciprocal(root, r + 1)
        a = (a - total(s0) - u03 * d - u02 * c - u01 * b) * _reciprocal(root, r)
        out[r], out[r + 1], out[r + 2], out[r + 3] = a, b, c, d


@inline
def _rotation(length: float, entry: float) -> tuple[float, float, float]:
    """`length` is the sum of squares of h's earlier entries. Return that with this one's, the cosine and the pull."""
    longer = length + entry * entry
    scale = 1 / math.sqrt((1 + length) * (1 + longer))
    return longer, (1 + length) * scale, entry * scale


@inline
def _rotate(root: np.ndarray, row: int, col: int, left: Any, entry: float, cosine: float, pull: float) -> Any:
    kept = load(root, row, col)
    store(cosine * kept + pull * left, root, row, col)
    return left - entry * kept


@kernel
def add_row(root: np.ndarray, vector: np.ndarray, rotations: Rotations) -> float:
    """UᵀU += φφᵀ for the vector φ, which is used up. Return φᵀ(UᵀU)⁻¹φ, with the root as it was.

    These are Givens rotations in Gentleman's form (1973), in which no row waits for an earlier one's square root. It is
    `forward`, and as that passes a row, the row takes in what is left of φ.
    """
    solved, cosines, pulls = rotations.solved, rotations.cosines, rotations.pulls
    length = 0.0
    for r in range(0, len(root), BLOCK):
        a, b, c, d = _forward_block(root, vector, r)
        length, cos_a, pull_a = _rotation(length, a)
        length, cos_b, pull_b = _rotation(length, b)
        length, cos_c, pull_c = _rotation(length, c)
        length, cos_d, pull_d = _rotation(length, d)
        for col in range(diagonal_vector(r), root.shape[1], LANES):
            left = _rotate(root, r, col, load(vector, col), a, cos_a, pull_a)
            left = _rotate(root, r + 1, col, left, b, cos_b, pull_b)
            left = _rotate(root, r + 2, col, left, c, cos_c, pull_c)
            store(_rotate(root, r + 3, col, left, d, cos_d, pull_d), vector, col)
        solved[r], solved[r + 1], solved[r + 2], solved[r + 3] = a, b, c, d
        cosines[r], cosines[r + 1], cosines[r + 2], cosines[r + 3] = cos_a, cos_b, cos_c, cos_d
        pulls[r], pulls[r + 1], pulls[r + 2], pulls[r + 3] = pull_a, pull_b, pull_c, pull_d
    return length


@kernel
def add_response(target: np.ndarray, rotations: Rotations, response: float) -> None:
    """Uᵀ·target += φ·response, after `add_row`."""
    for row in range(len(target)):
        kept = target[row]
        target[row] = at(rotations.cosines, row) * kept + at(rotations.pulls, row) * response
        response -= at(rotations.solved, row) * kept


@kernel
def rotate_in(root: np.ndarray, target: np.ndarray, context: np.ndarray, reward: float, least: float) -> float:
    """Add an observation to the least-squares problem Uθ ≈ target by Givens rotations; return its residual.

    `context` is used up. An empty row of U is opened only by an entry whose square exceeds `least`. Unlike
    `add_row`, it so allows a singular U, and passes over the zeros of a sparse context. On a dense one it is slower.
    """
    for row in range(len(root)):
        pivot, entry = root[row, row], context[row]
        if entry != 0 and (pivot != 0 or entry * entry > least):
            scale = 1 / math.sqrt(pivot * pivot + entry * entry)
            cos, sin = pivot * scale, entry * scale
            for col in range(diagonal_vector(row), root.shape[1], LANES):
                kept, new = load(root, row, col), load(context, col)
                store(cos * kept + sin * new, root, row, col)
                store(cos * new - sin * kept, context, col)
            target[row], reward = cos * target[row] + sin * reward, cos * reward - sin * target[row]
        context[row] = 0.0
    return reward


@kernel
def backward_panel(root: np.ndarray, panel: np.ndarray, width: int) -> None:
    """panel ← U⁻¹·panel."""
    for r in range(len(root) - BLOCK, -1, -BLOCK):
        u01, u02, u03, u12, u13, u23 = upper_entries(root, r)
        for col in range(0, width, LANES):
            a, b, c, d = load(panel, r, col), load(panel, r + 1, col), load(panel, r + 2, col), load(panel, r + 3, col)
            for k in range(len(root) - 1, r + BLOCK - 1, -1):
                solved = load(panel, k, col)
                a -= at(root, r, k) * solved
                b -= at(root, r + 1, k) * solved
                c -= at(root, r + 2, k) * solved
                d -= at(root, r + 3, k) * solved
            d = d * (1 / at(root, r + 3, r + 3))
            c = (c - u23 * d) * (1 / at(root, r + 2, r + 2))
            b = (b - u13 * d - u12 * c) * (1 / at(root, r + 1, r + 1))
            store((a - u03 * d - u02 * c - u01 * b) * (1 / at(root, r, r)), panel, r, col)
            store(b, panel, r + 1, col)
            store(c, panel, r + 2, col)
            store(d, panel, r + 3, col)


@kernel
def clear_below(root: np.ndarray) -> None:
    for row in range(len(root)):
        for col in range(diagonal_vector(row), row):
            root[row, col] = 0.0


@kernel
def square(root: np.ndarray, matrix: np.ndarray) -> None:
    """Set the upper triangle of matrix = UᵀU. Call `clear_below` first."""
    rows, cols = root.shape
    if rows >= BLAS_ROWS:
        for first in range(0, rows, _STRIP):
            strip, corner, kept = root[first:, first:], matrix[first:, first:], 0.0 if first == 0 else 1.0
            fortran("dsyrk", "L", "N", rows - first, min(_STRIP, rows - first), 1.0, strip, cols, kept, corner, cols)
        return
    for row in range(0, len(root), BLOCK):
        for col in range(diagonal_vector(row), root.shape[1], LANES):
            a = b = c = d = filled(0.0)
            for k in range(row + BLOCK):
                entries = load(root, k, col)
                a += at(root, k, row) * entries
                b += at(root, k, row + 1) * entries
                c += at(root, k, row + 2) * entries
                d += at(root, k, row + 3) * entries
            store(a, matrix, row, col)
            store(b, matrix, row + 1, col)
            store(c, matrix, row + 2, col)
            store(d, matrix, row + 3, col)


@kernel
def copy_corner(root: np.ndarray, corner: np.ndarray) -> None:
    """Copy the root's last rows and columns, which are the root of the last unknowns' marginal precision."""
    first = len(root) - len(corner)
    for row in range(len(corner)):
        for col in range(row, len(corner)):
            put(at(root, first + row, first + col), corner, row, col)
