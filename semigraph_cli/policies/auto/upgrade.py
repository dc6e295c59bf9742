"""Migrate an AutoGraphTS that was saved in an earlier format. Its estimates do not change."""

import math

import numpy as np
from scipy.linalg import solve_triangular

from ..parts.storage import Arrays
from .fits import first_preference
from .history import NO_ROW
from .outliers import PROBATION
from .state import NOISE, ORIGIN, ROUNDS


def _played(arrays: Arrays, dim: int) -> np.ndarray:
    """Return the preferences' diagonal of Σφφᵀ = UᵀU − Λ, summed over all users."""
    root, precision, kappa = (arrays[f"models.fits.{name}"] for name in ("root", "precision", "kappa"))
    preferences = slice(first_preference(dim), first_preference(dim) + dim)
    prior = precision[:, preferences] + kappa[:, None] ** 2 * precision[:, dim : 2 * dim]
    squares = (root[:, :, preferences] ** 2).sum(axis=1)
    return np.maximum(squares - prior, 0).sum(axis=0)


def added_since_format_1(arrays: Arrays, dim: int) -> Arrays:
    """Return the arrays that can be derived from a file of format 1. The others start as in a new policy."""
    totals, rounds = arrays["tally"], arrays["models.fits.rounds"].astype(float)
    if totals[ROUNDS] == 0:
        return {}
    # The rewards' range is unknown. If this guess is too narrow, a reward waits for the next one like it.
    reach = 3 * math.sqrt(totals[NOISE])
    return {
        "memory.weight": np.array([totals[ROUNDS]]),
        "models.memories.weight": rounds,
        "played": _played(arrays, dim),
        "squared_rounds": np.array([rounds @ rounds]),
        "gate.rewards.highest": np.full(2, totals[ORIGIN] + reach),
        "gate.rewards.lowest": np.full(2, totals[ORIGIN] - reach),
        "gate.rewards.judged": np.array([True]),
        "gate.peaks.seen": np.array([PROBATION + 1]),
        "gate.peaks.recent": arrays["units.squares"],
    }


def as_format_3(arrays: Arrays) -> Arrays:
    """Convert the arrays of an earlier format, in which every user had a factor in its own slot. They keep those."""
    fits = {name.removeprefix("models."): array for name, array in arrays.items() if name.startswith("models.fits.")}
    count, cols = fits["fits.precision"].shape
    histories = {name: fits[f"fits.{name}"] for name in ("rounds", "precision", "kappa")}
    histories |= {"place": np.arange(count), "latest": np.full(count, NO_ROW)}
    rows = {"rows.features": np.zeros((1, cols)), "rows.response": np.zeros(1), "rows.earlier": np.full(1, NO_ROW)}
    added = {f"models.histories.{name}": array for name, array in histories.items()}
    root, mean = arrays["crowd.root"][0], np.zeros(cols)
    mean[: len(root)] = solve_triangular(root[:, : len(root)], arrays["crowd.target"][0, : len(root)])
    return arrays | fits | rows | added | {"used": np.array([count, 1]), "shared_mean": mean}
