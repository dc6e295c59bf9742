"""DyClu's test of whether two sets of observations share one linear model.

The statistic (q₁ + q₂ − q₁₂)/v² equals (RSS₁₂ − RSS₁ − RSS₂)/v². A model is kept as the triangular
system Uθ ≈ z of its QR factorisation, so that excess is the residual of two systems stacked: no
cancellation, and ranks that stay clear where a Gram matrix's would not. Exact bounds settle most
pairs, and the rest are solved eight at a time, one in each vector lane.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...compiled.jit import inline, kernel
from ...compiled.linalg import BLOCK, dot, padded
from ...compiled.simd import LANES, at, filled, if_above, load, square_root, store, zeros

RANK_TOLERANCE = 1e-20  # a new direction counts if its square exceeds this share of trace(S)
_SLACK = 1e-9  # a bound settles a pair only if it clears the limit by more than rounding error


class Bank(NamedTuple):
    """A stack of least-squares models."""

    gram: np.ndarray  # S, upper triangle
    moment: np.ndarray  # y
    root: np.ndarray  # U, with UᵀU = S; a row is empty for each missing dimension
    target: np.ndarray  # z, with q = ‖z‖²
    solution: np.ndarray  # a θ with Uθ = z
    size: np.ndarray  # observations
    rank: np.ndarray
    height: np.ndarray  # the rows of U from here on are empty
    trace: np.ndarray
    explained: np.ndarray  # q
    rss: np.ndarray


class Tester(NamedTuple):
    dim: int
    limits: np.ndarray  # v² times the 99% point of χ², by degrees of freedom
    probe: np.ndarray  # [U | z] of the model that is compared with all others
    stacked: np.ndarray  # [U | z] of the pending models, by row, column and lane
    pending: np.ndarray
    excess: np.ndarray  # by lane
    joint_rank: np.ndarray
    least: np.ndarray


def new_bank(dim: int) -> Bank:
    rows, cols = padded(dim)
    return Bank(
        gram=zeros(1, rows, cols),
        moment=zeros(1, cols),
        root=zeros(1, rows, cols),
        target=zeros(1, cols),
        solution=zeros(1, cols),
        size=zeros(1, dtype=np.int64),
        rank=zeros(1, dtype=np.int64),
        height=zeros(1, dtype=np.int64),
        trace=zeros(1),
        explained=zeros(1),
        rss=zeros(1),
    )


def new_tester(dim: int, v: float) -> Tester:
    # With no degrees of freedom the excess is zero, so the limit for one also says "alike".
    limits = v * v * chdtri(np.maximum(np.arange(dim + 1), 1), 0.01)
    stacked = zeros(dim, dim + BLOCK, LANES)
    return Tester(dim, limits, zeros(dim, dim + BLOCK), stacked, zeros(LANES, dtype=np.int64), *zeros(3, LANES))


@kernel
def _stack_pending(tester: Tester, bank: Bank, pending: int, trace: float) -> int:
    """Interleave the pending models, repeating the last to fill the lanes; return the greatest height."""
    height = 0
    for lane in range(pending):
        height = max(height, bank.height[tester.pending[lane]])
    for lane in range(LANES):
        model = tester.pending[min(lane, pending - 1)]
        root = bank.root[model]
        tester.least[lane] = RANK_TOLERANCE * (trace + bank.trace[model])
        for row in range(height):
            for col in range(row, tester.dim):
                tester.stacked[row, col, lane] = at(root, row, col)
            tester.stacked[row, tester.dim, lane] = bank.target[model, row]
    return height


@kernel
def _merge_with_probe(tester: Tester, height: int) -> None:
    """Fold the stacked rows into the probe's by Householder reflections. What is left of z is the residual."""
    probe, stacked, dim = tester.probe, tester.stacked, tester.dim
    rank = filled(0.0)
    for k in range(dim):
        rows, pivot = min(k + 1, height), at(probe, k, k)
        squares = filled(pivot * pivot)
        for row in range(rows):
            squares += load(stacked, row, k, 0) * load(stacked, row, k, 0)
        least = load(tester.least, 0) if pivot == 0 else filled(0.0)
        rank += if_above(squares, least, 1.0, 0.0)
        length = square_root(squares)
        head = length + pivot
        scale = if_above(squares, least, 1.0 / (length * head), 0.0)
        for col in range(k + 1, dim + 1, BLOCK):
            a, b = head * at(probe, k, col), head * at(probe, k, col + 1)
            c, d = head * at(probe, k, col + 2), head * at(probe, k, col + 3)
            for row in range(rows):
                entry = load(stacked, row, k, 0)
                a += entry * load(stacked, row, col, 0)
                b += entry * load(stacked, row, col + 1, 0)
                c += entry * load(stacked, row, col + 2, 0)
                d += entry * load(stacked, row, col + 3, 0)
            a, b, c, d = a * scale, b * scale, c * scale, d * scale
            for row in range(rows):
                entry = load(stacked, row, k, 0)
                store(load(stacked, row, col, 0) - a * entry, stacked, row, col, 0)
                store(load(stacked, row, col + 1, 0) - b * entry, stacked, row, col + 1, 0)
                store(load(stacked, row, col + 2, 0) - c * entry, stacked, row, col + 2, 0)
                store(load(stacked, row, col + 3, 0) - d * entry, stacked, row, col + 3, 0)
    excess = filled(0.0)
    for row in range(height):
        excess += load(stacked, row, dim, 0) * load(stacked, row, dim, 0)
    store(excess, tester.excess, 0)
    store(rank, tester.joint_rank, 0)


@kernel
def _solve_pending(
    tester: Tester, own: Bank, slot: int, bank: Bank, pending: int, floors: np.ndarray, alike: np.ndarray
) -> None:
    _merge_with_probe(tester, _stack_pending(tester, bank, pending, own.trace[slot]))
    for lane in range(pending):
        other = tester.pending[lane]
        freedom = own.rank[slot] + bank.rank[other] - int(tester.joint_rank[lane])
        alike[other] = freedom <= 0 or tester.excess[lane] < tester.limits[min(freedom, tester.dim)]
        floors[other] = tester.excess[lane] + own.rss[slot] + bank.rss[other]


@inline
def _fits(bank: Bank, model: int, trial: np.ndarray, limit: float) -> bool:
    """Whether a trial θ raises this model's RSS by less than `limit`."""
    excess = 0.0
    for row in range(bank.height[model]):
        excess += (dot(bank.root[model, row], trial) - bank.target[model, row]) ** 2
        if not excess < limit:
            return False
    return True


@kernel
def mark_alike(
    tester: Tester, own: Bank, slot: int, bank: Bank, count: int, floors: np.ndarray, alike: np.ndarray
) -> None:
    """Set alike[k] for the first `count` models of `bank`, against own[slot].

    floors[k] is an earlier RSS₁₂ of the pair, or zero. RSS₁₂ never falls, so it bounds the statistic from
    below. The trials θ = 0, θ₁ and θ₂ bound it from above. The ranks bound the degrees of freedom.
    """
    dim, rank, pending = tester.dim, own.rank[slot], 0
    for row in range(dim):
        for col in range(row, dim):
            tester.probe[row, col] = at(own.root, slot, row, col)
        tester.probe[row, dim] = own.target[slot, row]
    for other in range(count):
        lowest = tester.limits[max(rank + bank.rank[other] - dim, 0)] * (1 - _SLACK)
        highest = tester.limits[min(rank, bank.rank[other])] * (1 + _SLACK)
        if floors[other] * (1 - _SLACK) - own.rss[slot] - bank.rss[other] > highest:
            alike[other] = False
        elif (
            min(rank, bank.rank[other]) == 0
            or own.explained[slot] + bank.explained[other] < lowest
            or (rank == dim and _fits(bank, other, own.solution[slot], lowest))
            or (bank.rank[other] == dim and _fits(own, slot, bank.solution[other], lowest))
        ):
            alike[other] = True
        else:
            tester.pending[pending] = other
            pending += 1
        if pending == LANES or (pending > 0 and other == count - 1):
            _solve_pending(tester, own, slot, bank, pending, floors, alike)
            pending = 0
