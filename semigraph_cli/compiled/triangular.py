"""Solves and products with large roots, four rows at a time. A root here is zero below its diagonal."""

import numpy as np

from .jit import kernel
from .linalg import BLOCK, clear, diagonal_vector, upper_entries
from .simd import LANES, at, filled, load, store, total


@kernel
def forward(root: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = U⁻ᵀ·vector, which is used up."""
    for r in range(0, len(root), BLOCK):
        u01, u02, u03, u12, u13, u23 = upper_entries(root, r)
        a = at(vector, r) * (1 / at(root, r, r))
        b = (at(vector, r + 1) - u01 * a) * (1 / at(root, r + 1, r + 1))
        c = (at(vector, r + 2) - u02 * a - u12 * b) * (1 / at(root, r + 2, r + 2))
        d = (at(vector, r + 3) - u03 * a - u13 * b - u23 * c) * (1 / at(root, r + 3, r + 3))
        for col in range(diagonal_vector(r + BLOCK), root.shape[1], LANES):
            left = load(vector, col) - a * load(root, r, col) - b * load(root, r + 1, col)
            store(left - c * load(root, r + 2, col) - d * load(root, r + 3, col), vector, col)
        out[r], out[r + 1], out[r + 2], out[r + 3] = a, b, c, d


@kernel
def backward(root: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = U⁻¹·vector."""
    clear(out)
    for r in range(len(root) - BLOCK, -1, -BLOCK):
        s0 = s1 = s2 = s3 = filled(0.0)
        for col in range(root.shape[1] - LANES, diagonal_vector(r + BLOCK) - 1, -LANES):
            solved = load(out, col)
            s0 += load(root, r, col) * solved
            s1 += load(root, r + 1, col) * solved
            s2 += load(root, r + 2, col) * solved
            s3 += load(root, r + 3, col) * solved
        u01, u02, u03, u12, u13, u23 = upper_entries(root, r)
        d = (at(vector, r + 3) - total(s3)) * (1 / at(root, r + 3, r + 3))
        c = (at(vector, r + 2) - total(s2) - u23 * d) * (1 / at(root, r + 2, r + 2))
        b = (at(vector, r + 1) - total(s1) - u13 * d - u12 * c) * (1 / at(root, r + 1, r + 1))
        a = (at(vector, r) - total(s0) - u03 * d - u02 * c - u01 * b) * (1 / at(root, r, r))
        out[r], out[r + 1], out[r + 2], out[r + 3] = a, b, c, d


@kernel
def backward_panel(root: np.ndarray, panel: np.ndarray, width: int) -> None:
    """panel ← U⁻¹·panel."""
    for row in range(len(root) - 1, -1, -1):
        scale = 1 / at(root, row, row)
        for col in range(0, width, LANES):
            store(scale * load(panel, row, col), panel, row, col)
            solved = load(panel, row, col)
            for above in range(row):
                store(load(panel, above, col) - at(root, above, row) * solved, panel, above, col)


@kernel
def square(root: np.ndarray, matrix: np.ndarray) -> None:
    """The upper triangle of matrix = UᵀU."""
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
    """The root's last rows and columns. They are the root of the precision that the last unknowns have alone."""
    first = len(root) - len(corner)
    for row in range(len(corner)):
        for col in range(row, len(corner)):
            corner[row, col] = at(root, first + row, first + col)
