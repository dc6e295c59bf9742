"""The state of AutoGraphTS: all that it knows, and its scratch arrays."""

from typing import NamedTuple

import numpy as np

from ...graph import Links
from ..parts.thompson import Sampler
from ..parts.workspace import Work
from ..state import Roster
from .constants import Constants
from .fits import FeatureScale, Fits, Histories, Rows, Workspace
from .floor import Floor
from .forgetting import Contrast, Detectors
from .hyperparameters import Hyperparameters, Optimiser
from .outliers import OutlierFilter

ROUNDS, ORIGIN, NOISE = range(3)  # places in the totals; the origin is the first reward, and the noise is σ²


class Vectors(NamedTuple):
    """Scratch vectors, each as long as φ."""

    # Of the round's user, from `prepare`
    prior_mean: np.ndarray  # g's mean, and what the friends add
    whitened: np.ndarray  # U times the posterior mean
    # Of its observation
    features: np.ndarray  # φ
    theta: np.ndarray  # the posterior mean
    gain: np.ndarray  # B⁻¹φ
    pull: np.ndarray  # ΛB⁻¹φ, which is what g sees of φ
    shared_gain: np.ndarray  # P times that
    spent: np.ndarray  # within one solve


class Users(NamedTuple):
    histories: Histories
    published: np.ndarray  # μ̂ less g's, after the user's last observation: what its friends' priors use
    levels: np.ndarray
    detectors: Detectors
    changed: np.ndarray  # whether the user has had a change point of its own


class State(NamedTuple):
    roster: Roster
    models: Users
    fits: Fits  # the one that users without a factor share, and those of users with many rounds
    rows: Rows
    used: np.ndarray  # how many fits, and how many rows
    population: Fits  # of g
    shared_mean: np.ndarray  # g's, which follows each round as in Kalman's filter, and is solved for with each new Λ
    levels: np.ndarray
    hyperparameters: Hyperparameters
    feature_scale: FeatureScale
    totals: np.ndarray
    detector: Detectors  # the population's
    recent_contrast: np.ndarray  # what kind of arm has been chosen of late
    played: np.ndarray  # each feature's sum of squares over the arms chosen
    squared_rounds: np.ndarray  # Σn², over the users' rounds n
    outlier_filter: OutlierFilter
    constants: Constants
    rng: np.ndarray
    links: Links
    first: int  # the place of the preferences in φ
    most_rows: int  # of one user
    # Scratch
    work: Work
    sampler: Sampler
    noise_panel: np.ndarray  # the whitened contexts behind the scores' covariance: the user's part above g's
    vectors: Vectors
    log_lams: np.ndarray  # one user's
    spare: Fits
    workspace: Workspace
    optimiser: Optimiser
    latest: np.ndarray  # this round's mean squares
    contrast: Contrast
    floor: Floor
