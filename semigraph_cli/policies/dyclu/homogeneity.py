"""DyClu's test of whether two sets of observations share one linear model.

The statistic (q₁ + q₂ − q₁₂)/v² equals (RSS₁₂ − RSS₁ − RSS₂)/v². A model is kept as the triangular
system Uθ ≈ z of its QR factorisation, so that excess is the residual of two systems stacked: no
cancellation, and ranks that stay clear where a Gram matrix's would not. Exact bounds settle most
pairs, and the rest are solved eight at a time, one in each vector lane. A solve leaves out only what
cannot change its answer: zeros between blocks of features, and columns after those that show df = 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...compiled.jit import inline, kernel
from ...compiled.linalg import BLOCK, diagonal_vector, padded
from ...compiled.simd import (
    LANES,
    at,
    filled,
    if_above,
    interleave,
    load,
    prefetch,
    put,
    square_root,
    store,
    total,
    zeros,
)

RANK_TOLERANCE = 1e-20  # a new direction counts if its square exceeds this share of trace(S)
_SLACK = 1e-9  # a bound settles a pair only if it clears the limit by more than rounding error
_END = -1
_NARROW, _WHOLE = range(2)  # the columns that a solve takes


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
    # Each feature's block. No context so far had entries in two, as when each arm has features of its own.
    starts: np.ndarray
    ends: np.ndarray
    probe: np.ndarray  # [U | z] of the model that is compared with all others; z stands where the row's block ends
    stacked: np.ndarray  # [U | z] of the pending models, by row, column and lane
    queues: np.ndarray  # by kind of solve and by height, the first model that waits
    pending: np.ndarray
    excess: np.ndarray  # by lane
    joint_rank: np.ndarray
    least: np.ndarray


class Marks(NamedTuple):
    """The result of the test for each model of a bank."""

    alike: np.ndarray
    behind: np.ndarray  # the next model in its queue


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
    blocks, queues = (np.arange(dim), np.arange(dim) + 1), np.full((2, dim + 1), _END)
    systems = zeros(dim, dim + BLOCK), zeros(dim, dim + LANES, LANES)
    return Tester(dim, limits, *blocks, *systems, queues, zeros(LANES, dtype=np.int64), *zeros(3, LANES))


@kernel
def join_blocks(tester: Tester, context: np.ndarray) -> None:
    """Make one block of all from the context's first entry to its last."""
    start, end = tester.dim, 0
    for k in range(tester.dim):
        if context[k] != 0:
            start, end = min(start, tester.starts[k]), tester.ends[k]
    for k in range(start, end):
        tester.starts[k], tester.ends[k] = start, end


@inline
def _lay_probe(tester: Tester, root: np.ndarray, target: np.ndarray, width: int) -> None:
    for row in range(width):
        end = min(at(tester.ends, row), width)
        for col in range(row, end + BLOCK):
            put(at(root, row, col) if col < end else 0.0, tester.probe, row, col)
        put(at(target, row), tester.probe, row, end)


@kernel
def _stack_pending(tester: Tester, bank: Bank, pending: int, trace: float, height: int, width: int) -> None:
    """Interleave the pending models, repeating the last to fill the lanes."""
    stacked, models = tester.stacked, tester.pending
    for lane in range(LANES):
        models[lane] = models[min(lane, pending - 1)]
        tester.least[lane] = RANK_TOLERANCE * (trace + at(bank.trace, at(models, lane)))
    for row in range(height):
        end = min(at(tester.ends, row), width)
        for col in range(diagonal_vector(row), end, LANES):
            interleave(stacked, bank.root, models, row, col)
        for lane in range(LANES):
            put(at(bank.target, at(models, lane), row), stacked, row, end, lane)
        for beyond in range(1, BLOCK):
            store(0.0, stacked, row, end + beyond, 0)


@kernel
def _merge_with_probe(tester: Tester, height: int, width: int) -> None:
    """Fold the stacked rows into the probe's by Householder reflections. What is left of z is the residual."""
    probe, stacked = tester.probe, tester.stacked
    rank = filled(0.0)
    for k in range(width):
        first, rows, pivot = at(tester.starts, k), min(k + 1, height), at(probe, k, k)
        squares = filled(pivot * pivot)
        for row in range(first, rows):
            squares += load(stacked, row, k, 0) * load(stacked, row, k, 0)
        least = load(tester.least, 0) if pivot == 0 else filled(0.0)
        opens = if_above(squares, least, 1.0, 0.0)
        if pivot == 0 and total(opens) == 0:
            continue
        rank += opens
        length = square_root(squares)
        head = length + pivot
        scale = if_above(squares, least, 1.0 / (length * head), 0.0)
        for col in range(k + 1, min(at(tester.ends, k), width) + 1, BLOCK):
            a, b = head * at(probe, k, col), head * at(probe, k, col + 1)
            c, d = head * at(probe, k, col + 2), head * at(probe, k, col + 3)
            for row in range(first, rows):
                entry = load(stacked, row, k, 0)
                a += entry * load(stacked, row, col, 0)
                b += entry * load(stacked, row, col + 1, 0)
                c += entry * load(stacked, row, col + 2, 0)
                d += entry * load(stacked, row, col + 3, 0)
            a, b, c, d = a * scale, b * scale, c * scale, d * scale
            for row in range(first, rows):
                entry = load(stacked, row, k, 0)
                store(load(stacked, row, col, 0) - a * entry, stacked, row, col, 0)
                store(load(stacked, row, col + 1, 0) - b * entry, stacked, row, col + 1, 0)
                store(load(stacked, row, col + 2, 0) - c * entry, stacked, row, col + 2, 0)
                store(load(stacked, row, col + 3, 0) - d * entry, stacked, row, col + 3, 0)
    excess = filled(0.0)
    for row in range(height):
        left = load(stacked, row, min(at(tester.ends, row), width), 0)
        excess += left * left
    store(excess, tester.excess, 0)
    store(rank, tester.joint_rank, 0)


@inline
def _enqueue(tester: Tester, marks: Marks, kind: int, height: int, model: int) -> None:
    marks.behind[model], tester.queues[kind, height] = tester.queues[kind, height], model


@inline
def _settle_pending(
    tester: Tester, own: Bank, slot: int, bank: Bank, pending: int, width: int, floors: np.ndarray, marks: Marks
) -> None:
    """Decide the pending pairs. Columns that were left out could only raise the joint rank and lower the excess."""
    for lane in range(pending):
        other, excess = tester.pending[lane], tester.excess[lane]
        freedom = own.rank[slot] + bank.rank[other] - int(tester.joint_rank[lane])
        if width == tester.dim:
            marks.alike[other] = freedom <= 0 or excess < tester.limits[min(freedom, tester.dim)]
            floors[slot, other] = 0.0 if marks.alike[other] else excess + own.rss[slot] + bank.rss[other]
            if own.root.ctypes.data == bank.root.ctypes.data:
                floors[other, slot] = floors[slot, other]
        elif freedom <= 0 or excess < tester.limits[1] * (1 - _SLACK):
            marks.alike[other] = True
        else:
            _enqueue(tester, marks, _WHOLE, bank.height[other], other)


@inline
def _next_pending(tester: Tester, bank: Bank, marks: Marks, kind: int) -> int:
    """Take the lowest models that wait, since a solve costs as much as its highest. Return how many."""
    pending = 0
    for height in range(tester.dim + 1):
        while pending < LANES and at(tester.queues, kind, height) != _END:
            model = tester.pending[pending] = tester.queues[kind, height]
            tester.queues[kind, height] = marks.behind[model]
            pending += 1
            for row in range(height):
                for col in range(diagonal_vector(row), at(tester.ends, row), LANES):
                    prefetch(bank.root, model, row, col)
    return pending


@kernel
def _solve_queues(tester: Tester, own: Bank, slot: int, bank: Bank, floors: np.ndarray, marks: Marks) -> None:
    """Test the queued models. Two of low rank are mostly independent, and as many columns as they have rows show it."""
    ready = 0  # the probe's width
    for kind in range(len(tester.queues)):
        pending = _next_pending(tester, bank, marks, kind)
        while pending:
            height = bank.height[tester.pending[pending - 1]]
            width = own.height[slot] + height if kind == _NARROW else tester.dim
            if width != ready:
                _lay_probe(tester, own.root[slot], own.target[slot], width)
            _stack_pending(tester, bank, pending, own.trace[slot], height, width)
            _merge_with_probe(tester, height, width)
            _settle_pending(tester, own, slot, bank, pending, width, floors, marks)
            ready, pending = width, _next_pending(tester, bank, marks, kind)


@inline
def _fits(tester: Tester, bank: Bank, model: int, trial: np.ndarray, limit: float) -> bool:
    """Return whether a trial θ raises this model's RSS by less than `limit`."""
    root, target, excess = bank.root[model], bank.target[model], 0.0
    for row in range(bank.height[model]):
        products = filled(0.0)
        for col in range(diagonal_vector(row), at(tester.ends, row), LANES):
            products += load(root, row, col) * load(trial, col)
        excess += (total(products) - at(target, row)) ** 2
        if not excess < limit:
            return False
    return True


@kernel
def mark_alike(tester: Tester, own: Bank, slot: int, bank: Bank, count: int, floors: np.ndarray, marks: Marks) -> None:
    """Set marks.alike[k] for the first `count` models of `bank`, against own[slot].

    floors[slot, k] is an earlier RSS₁₂ of the pair, or zero. RSS₁₂ never falls, so it bounds the statistic from
    below. The trials θ = 0, θ₁ and θ₂ bound it from above. The ranks bound the degrees of freedom.
    """
    dim, rank = tester.dim, own.rank[slot]
    for other in range(count):
        its = at(bank.rank, other)
        lowest = at(tester.limits, max(rank + its - dim, 0)) * (1 - _SLACK)
        highest = at(tester.limits, min(rank, its)) * (1 + _SLACK)
        if at(floors, slot, other) * (1 - _SLACK) - own.rss[slot] - bank.rss[other] > highest:
            marks.alike[other] = False
        elif (
            min(rank, its) == 0
            or own.explained[slot] + bank.explained[other] < lowest
            or (rank == dim and _fits(tester, bank, other, own.solution[slot], lowest))
            or (its == dim and _fits(tester, own, slot, bank.solution[other], lowest))
        ):
            marks.alike[other] = True
        else:
            is_low = floors[slot, other] == 0 and own.height[slot] + bank.height[other] < dim
            _enqueue(tester, marks, _NARROW if is_low else _WHOLE, bank.height[other], other)
    _solve_queues(tester, own, slot, bank, floors, marks)
