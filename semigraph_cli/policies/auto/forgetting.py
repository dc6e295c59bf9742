"""Detect change points in the preferences, and say how much of the past to keep.

While the model is right, nothing predicts its errors. So two learners, each with a window of its own, try to predict
the error from the chosen arm's features, and each drives a test martingale that grows if it succeeds. A martingale that
exceeds its threshold marks a change point, which is placed where that martingale last restarted.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.jit import inline, kernel
from ...compiled.linalg import add_to, assign, clear, dot, padded
from ...compiled.simd import zeros
from .constants import CONSTANTS, Constants

LEARNERS = len(CONSTANTS.learner_windows)


class Detectors(NamedTuple):
    """Change-point detectors, one for each fit."""

    weight: np.ndarray  # how many rounds the fit is worth, after what it has forgotten
    faded: np.ndarray  # ln of the share kept through the population's change points; for a user, those applied so far
    trends: np.ndarray  # each learner's weights
    log_martingales: np.ndarray  # ln of each learner's martingale, which restarts when it falls below 1
    runs: np.ndarray  # ... and the rounds since then


class Contrast(NamedTuple):
    """Scratch arrays for the features from which errors are predicted."""

    features: np.ndarray  # the chosen arm's less the candidates' mean, so that a drifting baseline is no change point
    direction: np.ndarray  # the least change of weights that raises a prediction by 1, in the features' own units


def new_detectors(dim: int) -> Detectors:
    return Detectors(zeros(1), zeros(1), zeros(1, LEARNERS, padded(dim)[1]), zeros(1, LEARNERS), zeros(1, LEARNERS))


def new_contrast(dim: int) -> Contrast:
    return Contrast(zeros(padded(dim)[1]), zeros(padded(dim)[1]))


@kernel
def read_contrast(contrast: Contrast, chosen: np.ndarray, z: np.ndarray, arms: int, squares: np.ndarray) -> None:
    """Compute the chosen arm's contrast. z is the sum of the arms' features over √N."""
    features, direction, scale = contrast.features, contrast.direction, 1 / math.sqrt(arms)
    for col in range(len(squares)):
        features[col] = chosen[col] - scale * z[col]
        direction[col] = features[col] / squares[col] if squares[col] > 0 else 0.0
    assign(direction, 1 / (dot(features, direction) + 1e-9), direction)


@kernel
def follow_contrast(constants: Constants, recent_contrast: np.ndarray, contrast: Contrast) -> None:
    """Update the moving average of the contrast, which is put in the features' own units and cut to length 1."""
    features, direction, rate = contrast.features, contrast.direction, 1 / constants.contrast_window
    for col in range(len(recent_contrast)):
        unit = math.copysign(math.sqrt(features[col] * direction[col]), features[col])
        recent_contrast[col] += rate * (unit - recent_contrast[col])


@inline
def clear_learners(detectors: Detectors, slot: int) -> None:
    for learner in range(LEARNERS):
        clear(detectors.trends[slot, learner])
        detectors.log_martingales[slot, learner] = 0.0
        detectors.runs[slot, learner] = 0.0


@inline
def _log_factor(residual: float, expected: float, tolerated: float) -> float:
    """Return ln of the factor by which a round multiplies a martingale.

    The null hypothesis is that the residual's mean lies between 0 and `tolerated`.
    """
    nearest = min(max(expected, min(tolerated, 0.0)), max(tolerated, 0.0))
    excess = expected - nearest
    factor = 1 + (residual - nearest) * excess / (1 + excess**2)
    return math.log(factor) if factor > 0 else -math.inf


@kernel
def share_to_keep(
    constants: Constants,
    detectors: Detectors,
    slot: int,
    contrast: Contrast,
    dim: int,
    residual: float,
    advantage: float,
) -> float:
    """Update the martingales. Return 1, or at a change point the share of the rounds to keep.

    `advantage` is the chosen arm's estimated reward less the candidates' mean. It and the residual are in units of σ.
    A model that shrinks its estimates always understates that advantage, which changes no choice and is tolerated.
    """
    trends, log_martingales, runs = detectors.trends[slot], detectors.log_martingales[slot], detectors.runs[slot]
    for learner in range(LEARNERS):
        expected = dot(trends[learner], contrast.features)
        log_martingales[learner] += _log_factor(residual, expected, constants.tolerance * advantage)
        runs[learner] += 1
        if log_martingales[learner] > constants.threshold:
            # A short run has had many chances to get there by accident, so it needs more evidence.
            share = runs[learner] / detectors.weight[slot]
            if log_martingales[learner] + math.log(share) > constants.threshold or not constants.raises_threshold:
                clear_learners(detectors, slot)
                return min(share, 1.0)
        if log_martingales[learner] <= 0:
            log_martingales[learner] = 0.0
            runs[learner] = 0.0
        add_to(trends[learner], (residual - expected) / (constants.learner_windows[learner] * dim), contrast.direction)
    return 1.0
