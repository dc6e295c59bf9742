"""Thompson sampling's arm probabilities π, by Monte Carlo.

Only each arm's score relative to the leader's decides a draw, so we draw those differences and not
the d features: one normal for each arm that is still in contention, in float32, across vector lanes.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ...compiled.jit import inline, kernel
from ...compiled.linalg import clear, dot, padded
from ...compiled.rng import below, uniform
from ...compiled.simd import DRAW_LANES, LANES, at, filled, if_above, load, store, total, zeros
from .workspace import NO_ARM, Work, first_best

TABLE = 2**15  # normals in the table; a power of two, so that odd strides never repeat an offset
CHUNK = 1024  # draws that are read from one set of offsets
OUT_OF_REACH = 6.5  # standard deviations behind the leader: such an arm wins 4 draws in 10¹¹
_DEPENDENT = 1e-10  # a difference with less than this share of its variance left adds no dimension


class Sampler(NamedTuple):
    draws: int  # M
    normals: np.ndarray
    rivals: np.ndarray  # arms that may beat the leader
    variances: np.ndarray
    differences: np.ndarray  # a rival's whitened context less the leader's, one rival a row
    loadings: np.ndarray  # a rival's score less the leader's is its gap plus loadings·normals
    offsets: np.ndarray
    winners: np.ndarray  # for each draw, 0 for the leader or 1 + the rival's place
    twins: np.ndarray  # for each arm, one that stands for all that tie with it in every draw


@cache
def _normals() -> np.ndarray:
    """Return evenly spaced normal quantiles in a fixed random order, with the start repeated to wrap round.

    Reusing them changes π by no more than Monte Carlo error, and the arm is drawn from that same π.
    """
    table = np.random.RandomState(0).permutation(ndtri((np.arange(TABLE) + 0.5) / TABLE))
    return np.concatenate([table, table[:CHUNK]]).astype(np.float32)


def new_sampler(dim: int, arms: int, draws: int) -> Sampler:
    rows, cols = padded(dim)
    return Sampler(
        draws=draws,
        normals=_normals(),
        rivals=zeros(arms, dtype=np.int64),
        variances=zeros(padded(arms)[1]),
        differences=zeros(arms, cols),
        loadings=zeros(arms, cols),
        offsets=zeros(rows, dtype=np.int64),
        winners=zeros(CHUNK, dtype=np.float32),
        twins=zeros(arms, dtype=np.int64),
    )


@kernel
def _find_rivals(sampler: Sampler, scores: np.ndarray, panel: np.ndarray, arms: int, leader: int, v: float) -> int:
    for col in range(0, arms, LANES):
        squares = filled(0.0)
        for row in range(len(panel)):
            difference = load(panel, row, col) - at(panel, row, leader)
            squares += difference * difference
        store(v * v * squares, sampler.variances, col)
    count = 0
    for arm in range(arms):
        if not math.isfinite(sampler.variances[arm]):
            return NO_ARM
        if (scores[leader] - scores[arm]) ** 2 < OUT_OF_REACH**2 * sampler.variances[arm]:
            sampler.rivals[count] = arm
            for row in range(len(panel)):
                sampler.differences[count, row] = v * (at(panel, row, arm) - at(panel, row, leader))
            count += 1
    return count


@kernel
def _factorise_differences(sampler: Sampler, count: int) -> None:
    """Compute the lower Cholesky factor of the differences' covariance, which may be singular."""
    differences, loadings = sampler.differences, sampler.loadings
    for j in range(count):
        variance = left = sampler.variances[sampler.rivals[j]]
        for k in range(j):
            left -= at(loadings, j, k) ** 2
        scale = 1 / math.sqrt(left) if left > _DEPENDENT * variance else 0.0
        loadings[j, j] = left * scale
        for i in range(j + 1, count):
            covariance = dot(differences[i], differences[j])
            for k in range(j):
                covariance -= at(loadings, i, k) * at(loadings, j, k)
            loadings[i, j] = covariance * scale


@kernel
def _draw_winners(sampler: Sampler, scores: np.ndarray, leader: int, count: int, rank: int, draws: int) -> None:
    triangular = rank == count
    loadings = sampler.loadings if triangular else sampler.differences
    unit = 1 / math.sqrt(sampler.variances[sampler.rivals[0]])  # keeps any scale within float32's range
    for draw in range(0, draws, DRAW_LANES):
        highest = winner = filled(np.float32(0))
        for i in range(count):
            score = filled(np.float32(unit * (at(scores, at(sampler.rivals, i)) - at(scores, leader))))
            for k in range(i + 1 if triangular else rank):
                score += unit * at(loadings, i, k) * load(sampler.normals, at(sampler.offsets, k) + draw)
            winner = if_above(score, highest, i + 1, winner)
            highest = if_above(score, highest, score, highest)
        store(winner, sampler.winners, draw)
    for draw in range(draws, draws + -draws % DRAW_LANES):
        sampler.winners[draw] = 0


@kernel
def _count_wins(sampler: Sampler, wins: np.ndarray, leader: int, count: int, draws: int) -> None:
    later = 0.0  # draws won by the rivals after this one
    for i in range(count - 1, -1, -1):
        tally = filled(np.float32(0))
        for draw in range(0, draws, DRAW_LANES):
            tally = if_above(load(sampler.winners, draw), i, tally + 1, tally)
        wins[sampler.rivals[i]] += total(tally) - later
        later = total(tally)
    wins[leader] += draws - later


@inline
def _estimate_wins(
    sampler: Sampler, scores: np.ndarray, leader: int, count: int, rank: int, rng: np.ndarray, probs: np.ndarray
) -> None:
    """Put in `probs` the shares of the draws that the leader and its `count` rivals win."""
    if rank == count:
        _factorise_differences(sampler, count)
    for done in range(0, sampler.draws, CHUNK):
        start, stride = below(rng, TABLE), 2 * below(rng, TABLE // 2) + 1
        for k in range(rank):
            sampler.offsets[k] = (start + k * stride) % TABLE
        draws = min(CHUNK, sampler.draws - done)
        _draw_winners(sampler, scores, leader, count, rank, draws)
        _count_wins(sampler, probs, leader, count, draws)
    for arm in range(len(probs)):
        probs[arm] /= sampler.draws


@inline
def _have_same_noise(panel: np.ndarray, arm: int, other: int) -> bool:
    row = 0
    while row < len(panel) and at(panel, row, arm) == at(panel, row, other):
        row += 1
    return row == len(panel)


@kernel
def _share_ties(sampler: Sampler, scores: np.ndarray, panel: np.ndarray, arms: int, v: float, probs: Any) -> None:
    """Divide the wins equally among arms that tie in every draw, which have the same mean and the same noise."""
    twins = sampler.twins
    twins[:arms] = NO_ARM
    for arm in range(arms):
        if probs[arm] == 0 or twins[arm] != NO_ARM:
            continue
        wins, count = 0.0, 0
        for other in range(arms):
            if at(scores, other) == scores[arm] and (other == arm or v == 0 or _have_same_noise(panel, arm, other)):
                twins[other] = arm
                wins, count = wins + probs[other], count + 1
        if count > 1:
            for other in range(arms):
                if twins[other] == arm:
                    probs[other] = wins / count


@kernel
def win_probabilities(
    sampler: Sampler, scores: np.ndarray, panel: np.ndarray, arms: int, v: float, rng: np.ndarray, probs: np.ndarray
) -> bool:
    """Estimate π for scores with mean `scores` and covariance v²·panelᵀpanel. Return false if they are not finite."""
    leader = first_best(scores, arms)
    count = NO_ARM if leader == NO_ARM else _find_rivals(sampler, scores, panel, arms, leader, v)
    clear(probs)
    if count == NO_ARM:
        return False
    if count == 0:
        probs[leader] = 1.0
    else:
        _estimate_wins(sampler, scores, leader, count, min(count, len(panel)), rng, probs)
    _share_ties(sampler, scores, panel, arms, v, probs)
    return True


@kernel
def probabilities_after_draw(
    sampler: Sampler, means: np.ndarray, panel: np.ndarray, arms: int, winner: int, v: float, rng: Any, probs: Any
) -> None:
    """Estimate π once a draw has been made. That draw counts as one, so its winner never gets 0."""
    clear(probs)
    if sampler.draws:
        win_probabilities(sampler, means, panel, arms, v, rng, probs)
    for arm in range(arms):
        probs[arm] = (probs[arm] * sampler.draws + (arm == winner)) / (sampler.draws + 1)
    _share_ties(sampler, means, panel, arms, v, probs)


@inline
def draw_arm(probs: np.ndarray, arms: int, rng: np.ndarray) -> int:
    left, chosen = uniform(rng), NO_ARM
    for arm in range(arms):
        if probs[arm] > 0 and left >= 0:
            chosen = arm
            left -= probs[arm]
    return chosen


@inline
def sample_arm(sampler: Sampler, work: Work, arms: int, v: float, rng: np.ndarray) -> int:
    """Put π in work.probs, and draw the arm from it."""
    if not win_probabilities(sampler, work.scores, work.panel, arms, v, rng, work.probs):
        return NO_ARM
    return draw_arm(work.probs, arms, rng)
