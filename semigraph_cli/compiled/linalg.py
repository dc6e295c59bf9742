"""Dense linear algebra on small padded arrays.

A matrix has a multiple of 4 rows and of 8 columns, so no loop has a remainder. The padding is zero,
except on the diagonal of a matrix that will be factorised. A `root` is the upper triangular U with
UᵀU = matrix. A `panel` holds one arm's context in each column.
"""

import math
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from .jit import batch_kernel, inline, kernel
from .limits import LARGEST
from .simd import LANES, at, filled, if_above, load, store, total

BLOCK = 4  # rows worked on together
BLAS_ROWS = 160  # from this size on, BLAS's cache blocking repays its overhead
_LEAST_PIVOT = 1e-14  # a pivot below this share of its diagonal entry is rounding error


def padded(dim: int) -> tuple[int, int]:
    """Return the shape that stores a dim × dim matrix."""
    return dim + -dim % BLOCK, dim + -dim % LANES


@inline
def diagonal_vector(row: int) -> int:
    """Return the first column of the vector that holds this row's diagonal entry."""
    return row & -LANES


@inline
def dot(left: np.ndarray, right: np.ndarray) -> float:
    products = filled(0.0)
    for col in range(0, len(left), LANES):
        products += load(left, col) * load(right, col)
    return total(products)


@inline
def assign(out: np.ndarray, scale: float, vector: np.ndarray) -> None:
    for col in range(0, len(out), LANES):
        store(scale * load(vector, col), out, col)


@inline
def add_to(out: np.ndarray, scale: float, vector: np.ndarray) -> None:
    for col in range(0, len(out), LANES):
        store(load(out, col) + scale * load(vector, col), out, col)


@inline
def clear(out: np.ndarray) -> None:
    for col in range(0, len(out), LANES):
        store(0.0, out, col)


@kernel
def combine_rows(out: np.ndarray, weights: np.ndarray, matrix: np.ndarray, width: int) -> None:
    """out = weightsᵀ·matrix over the first `width` columns: for a symmetric matrix, matrix·weights."""
    if min(len(matrix), width) >= BLAS_ROWS:
        fortran(
            "dgemv", "N", width + -width % LANES, len(matrix), 1.0, matrix, matrix.shape[1], weights, 1, 0.0, out, 1
        )
        return
    for col in range(0, width, LANES):
        a = b = c = d = filled(0.0)
        for row in range(0, len(matrix), BLOCK):
            a += at(weights, row) * load(matrix, row, col)
            b += at(weights, row + 1) * load(matrix, row + 1, col)
            c += at(weights, row + 2) * load(matrix, row + 2, col)
            d += at(weights, row + 3) * load(matrix, row + 3, col)
        store((a + b) + (c + d), out, col)


@inline
def add_outer(matrix: np.ndarray, scale: float, vector: np.ndarray, upper_only: bool) -> None:
    """matrix += scale·vector·vectorᵀ."""
    for row in range(0, len(matrix), BLOCK):
        a, b, c, d = at(vector, row), at(vector, row + 1), at(vector, row + 2), at(vector, row + 3)
        for col in range(diagonal_vector(row) if upper_only else 0, matrix.shape[1], LANES):
            scaled = scale * load(vector, col)
            store(load(matrix, row, col) + a * scaled, matrix, row, col)
            store(load(matrix, row + 1, col) + b * scaled, matrix, row + 1, col)
            store(load(matrix, row + 2, col) + c * scaled, matrix, row + 2, col)
            store(load(matrix, row + 3, col) + d * scaled, matrix, row + 3, col)


@kernel
def assign_upper(out: np.ndarray, scale: float, matrix: np.ndarray) -> None:
    for row in range(len(out)):
        for col in range(diagonal_vector(row), out.shape[1], LANES):
            store(scale * load(matrix, row, col), out, row, col)


@kernel
def add_upper(out: np.ndarray, scale: float, matrix: np.ndarray) -> None:
    for row in range(len(out)):
        for col in range(diagonal_vector(row), out.shape[1], LANES):
            store(load(out, row, col) + scale * load(matrix, row, col), out, row, col)


@inline
def add_diagonal(matrix: np.ndarray, amount: float) -> None:
    for row in range(len(matrix)):
        matrix[row, row] += amount


@kernel
def add_many_upper(out: np.ndarray, stack: np.ndarray, picks: np.ndarray, weights: np.ndarray, count: int) -> None:
    """out += Σ weights[i]·stack[picks[i]] on the upper triangle, four matrices to a pass."""
    whole = count - count % 4
    for i in range(0, whole, 4):
        a, b, c, d = stack[picks[i]], stack[picks[i + 1]], stack[picks[i + 2]], stack[picks[i + 3]]
        wa, wb, wc, wd = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for row in range(len(out)):
            for col in range(diagonal_vector(row), out.shape[1], LANES):
                half = load(out, row, col) + wa * load(a, row, col) + wb * load(b, row, col)
                store(half + wc * load(c, row, col) + wd * load(d, row, col), out, row, col)
    for i in range(whole, count):
        add_upper(out, weights[i], stack[picks[i]])


@inline
def _eliminate_above(root: np.ndarray, source: np.ndarray, out: np.ndarray, row: int, col: int) -> None:
    """Write four rows of `source`, less the part that the finished rows of `out` explain."""
    a, b = load(source, row, col), load(source, row + 1, col)
    c, d = load(source, row + 2, col), load(source, row + 3, col)
    for k in range(row):
        above = load(out, k, col)
        a -= at(root, k, row) * above
        b -= at(root, k, row + 1) * above
        c -= at(root, k, row + 2) * above
        d -= at(root, k, row + 3) * above
    store(a, out, row, col)
    store(b, out, row + 1, col)
    store(c, out, row + 2, col)
    store(d, out, row + 3, col)


@inline
def _eliminate_within(scales: tuple[float, ...], upper: tuple[float, ...], out: np.ndarray, row: int, col: int) -> None:
    """Finish four rows, given the reciprocal diagonal and the upper entries of their 4 × 4 block of the root."""
    u01, u02, u03, u12, u13, u23 = upper
    a = load(out, row, col) * scales[0]
    b = (load(out, row + 1, col) - u01 * a) * scales[1]
    c = (load(out, row + 2, col) - u02 * a - u12 * b) * scales[2]
    d = (load(out, row + 3, col) - u03 * a - u13 * b - u23 * c) * scales[3]
    store(a, out, row, col)
    store(b, out, row + 1, col)
    store(c, out, row + 2, col)
    store(d, out, row + 3, col)


@inline
def upper_entries(matrix: np.ndarray, r: int) -> tuple[float, ...]:
    first = (at(matrix, r, r + 1), at(matrix, r, r + 2), at(matrix, r, r + 3))
    return (*first, at(matrix, r + 1, r + 2), at(matrix, r + 1, r + 3), at(matrix, r + 2, r + 3))


@inline
def _factorise_block(matrix: np.ndarray, r: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Factorise the 4 × 4 block at (r, r), in such a way that no pivot waits for an earlier one's square root."""
    a01, a02, a03, a12, a13, a23 = upper_entries(matrix, r)
    i0 = 1 / at(matrix, r, r)
    a12, a13, a23 = a12 - a01 * a02 * i0, a13 - a01 * a03 * i0, a23 - a02 * a03 * i0
    i1 = 1 / (at(matrix, r + 1, r + 1) - a01 * a01 * i0)
    a23 -= a12 * a13 * i1
    i2 = 1 / (at(matrix, r + 2, r + 2) - a02 * a02 * i0 - a12 * a12 * i1)
    i3 = 1 / (at(matrix, r + 3, r + 3) - a03 * a03 * i0 - a13 * a13 * i1 - a23 * a23 * i2)
    s0, s1, s2, s3 = math.sqrt(i0), math.sqrt(i1), math.sqrt(i2), math.sqrt(i3)
    return (s0, s1, s2, s3), (a01 * s0, a02 * s0, a03 * s0, a12 * s1, a13 * s1, a23 * s2)


@kernel
def _cholesky(matrix: np.ndarray, root: np.ndarray) -> bool:
    rows, cols = matrix.shape
    if rows >= BLAS_ROWS:
        assign_upper(root, 1.0, matrix)
        if fortran("dpotrf", "L", rows, root, cols, 0) != 0:
            return False
    else:
        for row in range(0, rows, BLOCK):
            for col in range(diagonal_vector(row), cols, LANES):
                _eliminate_above(root, matrix, root, row, col)
            scales, upper = _factorise_block(root, row)
            for col in range(diagonal_vector(row), cols, LANES):
                _eliminate_within(scales, upper, root, row, col)
    sound = True
    for row in range(rows):
        sound &= at(root, row, row) * abs(at(root, row, row)) > _LEAST_PIVOT * at(matrix, row, row)
    return sound


@kernel
def factorise(matrix: np.ndarray, root: np.ndarray) -> None:
    """Compute the Cholesky factor of the upper triangle of `matrix`, which is scratch and may be changed.

    Long contexts can bury λI under the rounding error of a Gram matrix. Its diagonal is then raised,
    by the least relative amount that makes it positive definite. A non-finite matrix gives a NaN root.
    """
    lift = 10 * _LEAST_PIVOT
    while not _cholesky(matrix, root):
        if lift > 1:
            root[0, 0] = math.nan
            return
        for row in range(len(matrix)):
            matrix[row, row] *= 1 + lift
        lift *= 10


@inline
def _is_blank(panel: np.ndarray, row: int, col: int) -> bool:
    """Return whether a block of the panel is all zeros. A NaN counts as not zero."""
    marks = filled(0.0)
    for k in range(row, row + BLOCK):
        entries = load(panel, k, col)
        marks += if_above(entries, 0.0, entries, 0.0 - entries)
    return total(marks) == 0


@kernel
def whiten(root: np.ndarray, panel: np.ndarray, width: int) -> None:
    """panel ← U⁻ᵀ·panel, so that the columns' inner products become bᵀ(UᵀU)⁻¹b′."""
    rows = len(root)
    if rows >= BLAS_ROWS and width > LANES:  # BLAS first copies the root, which few columns do not repay
        width += -width % LANES  # BLAS would round a last few columns otherwise, and so part arms that tie
        fortran("dtrsm", "R", "L", "T", "N", width, rows, 1.0, root, root.shape[1], panel, panel.shape[1])
        return
    # Columns that are zero so far stay zero, as when each arm has features of its own. But a NaN root must show.
    live = 0 if math.isfinite(root[0, 0]) else width
    for r in range(0, rows, BLOCK):
        for col in range((width - 1) & -LANES, live - 1, -LANES):
            if not _is_blank(panel, r, col):
                live = col + LANES
                break
        scales = (1 / root[r, r], 1 / root[r + 1, r + 1], 1 / root[r + 2, r + 2], 1 / root[r + 3, r + 3])
        upper = upper_entries(root, r)
        for col in range(0, live, LANES):
            _eliminate_above(root, panel, panel, r, col)
            _eliminate_within(scales, upper, panel, r, col)


@kernel
def invert(root: np.ndarray, inverse: np.ndarray, scratch: np.ndarray) -> None:
    """inverse = (UᵀU)⁻¹, both triangles, as WᵀW with W = U⁻ᵀ: it cannot fail to be semi-definite."""
    rows, cols = root.shape
    for row in range(rows):
        clear(scratch[row])
        scratch[row, row] = 1.0
    whiten(root, scratch, cols)
    if rows >= BLAS_ROWS:
        fortran("dgemm", "N", "T", cols, rows, rows, 1.0, scratch, cols, scratch, cols, 0.0, inverse, cols)
        return
    for row in range(0, rows, BLOCK):
        for col in range(0, cols, LANES):
            a = b = c = d = filled(0.0)
            for k in range(max(row, col), rows):  # W is lower triangular
                entries = load(scratch, k, col)
                a += at(scratch, k, row) * entries
                b += at(scratch, k, row + 1) * entries
                c += at(scratch, k, row + 2) * entries
                d += at(scratch, k, row + 3) * entries
            store(a, inverse, row, col)
            store(b, inverse, row + 1, col)
            store(c, inverse, row + 2, col)
            store(d, inverse, row + 3, col)


@batch_kernel
def in_range(matrix: np.ndarray) -> bool:
    """Return whether every entry is finite and within ±LARGEST. The rows need no padding."""
    sound = True
    for row in range(matrix.shape[0]):
        for col in range(matrix.shape[1]):
            sound &= abs(matrix[row, col]) <= LARGEST
    return sound


# SciPy's BLAS and LAPACK, called from kernels in place and with no allocation.


# Linked by name: an address compiled into a kernel would keep it out of the disk cache.
for _routine in ("dpotrf", "dtrsm", "dgemm", "dgemv", "dsymm", "dsymv", "dsyrk"):
    _library = "lapack" if _routine == "dpotrf" else "blas"
    _address = get_cython_function_address(f"scipy.linalg.cython_{_library}", _routine)
    binding.add_symbol(f"semigraph_{_routine}", _address)


def _by_reference(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, types.Array):
        pointer = context.make_array(kind)(context, builder, value).data
    elif isinstance(kind, types.StringLiteral):
        pointer = cgutils.alloca_once_value(builder, ir.IntType(8)(ord(kind.literal_value)))
    else:
        fortran_kind = types.int32 if isinstance(kind, types.Integer) else types.float64
        pointer = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, fortran_kind))
    return builder.bitcast(pointer, cgutils.voidptr_t)


@intrinsic(prefer_literal=True)
def fortran(typing: Any, routine: Any, *arguments: Any) -> Any:
    """Call a routine by name, and return its last argument afterwards (LAPACK's `info`).

    Fortran sees our row-major arrays transposed: our upper triangle is its lower one.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, args[1]), arguments, strict=True)
        pointers = [_by_reference(context, builder, *pair) for pair in pairs]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        name = f"semigraph_{routine.literal_value}"
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), pointers)
        return builder.load(builder.bitcast(pointers[-1], ir.IntType(32).as_pointer()))

    if not isinstance(routine, types.StringLiteral):
        return None
    return types.int32(routine, types.StarArgTuple(arguments)), generate
