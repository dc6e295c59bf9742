"""Detect change points in the preferences, and say how much of the past to keep.

While the model is right, nothing predicts its errors. So quick learners, each with a window of its own, try to predict
the error from the chosen arm's features, and each drives a test martingale that grows if it succeeds. A martingale that
exceeds e^THRESHOLD marks a change point, which is placed where that martingale last restarted.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.linalg import add_to, assign, clear, dot, padded
from ...compiled.simd import zeros
from ..parts.jit import inline, kernel

POPULATION_LEARNERS, USER_LEARNERS = 3, 2
_FIRST_WINDOW, _WINDOW_RATIO = 5.0, 8.0  # the first is in rounds for each feature
_THRESHOLD = 9.0
_LEAST_FACTOR = 0.1  # by which one round may multiply a martingale
_MOST_KEPT = 0.5  # after a change point
_CONTRAST_RATE, _STEADY_CONTRAST = 1 / 50, 0.5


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


def new_detectors(dim: int, learners: int) -> Detectors:
    return Detectors(zeros(1), zeros(1), zeros(1, learners, padded(dim)[1]), zeros(1, learners), zeros(1, learners))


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
def follow_contrast(recent_contrast: np.ndarray, contrast: Contrast) -> None:
    """Update the moving average of the contrast, which is put in the features' own units and cut to length 1."""
    features, direction = contrast.features, contrast.direction
    for col in range(len(recent_contrast)):
        unit = math.copysign(math.sqrt(features[col] * direction[col]), features[col])
        recent_contrast[col] += _CONTRAST_RATE * (unit - recent_contrast[col])


@inline
def is_steady(recent_contrast: np.ndarray) -> bool:
    """Return whether the same kind of arm is chosen every time, so that a change of preferences looks like drift."""
    return dot(recent_contrast, recent_contrast) > _STEADY_CONTRAST


@inline
def clear_learners(detectors: Detectors, slot: int) -> None:
    for learner in range(detectors.runs.shape[1]):
        clear(detectors.trends[slot, learner])
        detectors.log_martingales[slot, learner] = 0.0
        detectors.runs[slot, learner] = 0.0


@kernel
def share_to_keep(detectors: Detectors, slot: int, contrast: Contrast, dim: int, residual: float) -> float:
    """Update the martingales with a standardised residual. Return 1, or at a change point the share of rounds since."""
    trends, log_martingales, runs = detectors.trends[slot], detectors.log_martingales[slot], detectors.runs[slot]
    window = _FIRST_WINDOW * dim
    for learner in range(len(runs)):
        expected = dot(trends[learner], contrast.features)
        log_martingales[learner] += math.log(max(1 + residual * expected / (1 + expected**2), _LEAST_FACTOR))
        runs[learner] += 1
        if log_martingales[learner] > _THRESHOLD:
            keep = min(_MOST_KEPT, runs[learner] / detectors.weight[slot])
            clear_learners(detectors, slot)
            return keep
        if log_martingales[learner] <= 0:
            log_martingales[learner] = 0.0
            runs[learner] = 0.0
        add_to(trends[learner], (residual - expected) / window, contrast.direction)
        window *= _WINDOW_RATIO
    return 1.0
