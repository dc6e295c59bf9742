"""Scratch arrays, and the steps of a round that policies share: read contexts, score arms, pick one."""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.jit import inline, kernel
from ...compiled.linalg import add_to, assign, clear, combine_rows, padded, whiten
from ...compiled.rng import below
from ...compiled.simd import LANES, at, filled, load, prefetch, put, square_root, store, transpose, zeros

NO_ARM = -1  # what a kernel chooses when its scores are not finite


class Work(NamedTuple):
    """A policy's scratch arrays. Nothing in them outlives a call."""

    matrix: np.ndarray
    root: np.ndarray
    estimate: np.ndarray  # of the user's preferences
    context: np.ndarray  # one arm's, padded
    centre: np.ndarray  # a mean of contexts, or of friends' estimates
    product: np.ndarray  # of a matrix and a vector
    panel: np.ndarray
    scores: np.ndarray
    probs: np.ndarray
    picks: np.ndarray  # a list of models to add up ...
    weights: np.ndarray  # ... and their weights


def new_work(dim: int, arms: int, picks: int) -> Work:
    rows, cols = padded(dim)
    width = padded(arms)[1]
    return Work(
        matrix=zeros(rows, cols),
        root=zeros(rows, cols),
        estimate=zeros(cols),
        context=zeros(cols),
        centre=zeros(cols),
        product=zeros(cols),
        panel=zeros(rows, width),
        scores=zeros(width),
        probs=zeros(width),
        picks=zeros(picks, dtype=np.int64),
        weights=zeros(picks),
    )


@inline
def read_context(out: np.ndarray, context: np.ndarray, intercept: bool) -> None:
    """Copy one arm's context into a padded vector."""
    whole = len(context) & -LANES
    for col in range(0, whole, LANES):
        store(load(context, col), out, col)
    for col in range(whole, len(out)):
        out[col] = context[col] if col < len(context) else 0.0
    if intercept:
        out[len(context)] = 1.0


@kernel
def centre_context(work: Work, contexts: np.ndarray, chosen: int, probs: np.ndarray) -> None:
    """Set work.centre = b̄ = Σπ_i·b_i and work.context = X = b_a − b̄."""
    centre, context = work.centre, work.context
    clear(centre)
    for arm in range(len(contexts)):
        if probs[arm] > 0:
            read_context(context, contexts[arm], False)
            add_to(centre, probs[arm], context)
    read_context(context, contexts[chosen], False)
    add_to(context, -1.0, centre)


@kernel
def read_contexts(panel: np.ndarray, contexts: np.ndarray, intercept: bool) -> None:
    arms, dim = contexts.shape
    for ahead in range(0, arms * dim, LANES):
        prefetch(contexts, arms, ahead)  # in a batch, the next round's contexts lie just beyond these
    for row in range(0, dim & -LANES, LANES):
        for arm in range(0, arms, LANES):
            transpose(panel, contexts, arms, arm, row)
    for row in range(dim & -LANES, dim):
        store(0.0, panel, row, (arms - 1) & -LANES)
        for arm in range(arms):
            put(at(contexts, arm, row), panel, row, arm)
    for row in range(dim, len(panel)):
        for col in range(0, arms, LANES):
            store(1.0 if intercept and row == dim else 0.0, panel, row, col)


@inline
def score_arms(work: Work, contexts: np.ndarray, intercept: bool) -> None:
    """Score the arms by work.estimate, and leave their contexts in the panel, whitened by work.root."""
    read_contexts(work.panel, contexts, intercept)
    combine_rows(work.scores, work.estimate, work.panel, len(contexts))
    whiten(work.root, work.panel, len(contexts))


@kernel
def add_widths(scores: np.ndarray, scale: float, panel: np.ndarray, arms: int) -> None:
    """Raise each score by `scale` times the length of its whitened context."""
    for col in range(0, arms, LANES):
        squares = filled(0.0)
        for row in range(len(panel)):
            squares += load(panel, row, col) * load(panel, row, col)
        store(load(scores, col) + scale * square_root(squares), scores, col)


@inline
def first_best(scores: np.ndarray, arms: int) -> int:
    """Return the first arm with the highest score."""
    best = 0
    for arm in range(arms):
        if not math.isfinite(scores[arm]):
            return NO_ARM
        if scores[arm] > scores[best]:
            best = arm
    return best


@inline
def _count_ties(scores: np.ndarray, arms: int, first: int) -> int:
    """Return how many arms have the score of this one, which is the first to have it."""
    count = 0
    for arm in range(first, arms):
        count += scores[arm] == scores[first]
    return count


@inline
def best_arm(scores: np.ndarray, arms: int, rng: np.ndarray) -> int:
    """Return an arm with the highest score. If several have it, each is equally likely."""
    best = first_best(scores, arms)
    ties = 0 if best == NO_ARM else _count_ties(scores, arms, best)
    if ties < 2:
        return best
    highest, to_pass = scores[best], below(rng, ties)
    while to_pass > 0:
        best += 1
        to_pass -= scores[best] == highest
    return best


@inline
def play_best(work: Work, arms: int, rng: np.ndarray) -> int:
    """Return a greedy choice, and write its probabilities, which are equal among the arms with the highest score."""
    best = best_arm(work.scores, arms, rng)
    if best == NO_ARM:
        return NO_ARM
    clear(work.probs)
    for arm in range(arms):
        work.probs[arm] = work.scores[arm] == work.scores[best]
    assign(work.probs, 1 / work.probs.sum(), work.probs)
    return best
