"""What a policy saved in an earlier format lacks, worked out from what it has. Its estimates do not change."""

import math

import numpy as np
from scipy.linalg import solve_triangular

from ..parts.storage import Arrays
from .fits import first_preference
from .gate import PROBATION
from .history import NO_ROW
from .state import NOISE, ORIGIN, ROUNDS


def _played(arrays: Arrays, dim: int) -> np.ndarray:
    """The preferences' diagonal of Σφφᵀ = UᵀU − Λ, over all users."""
    root, precision, kappa = (arrays[f"models.fits.{name}"] for name in ("root", "precision", "kappa"))
    preferences = slice(first_preference(dim), first_preference(dim) + dim)
    prior = precision[:, preferences] + kappa[:, None] ** 2 * precision[:, dim : 2 * dim]
    squares = (root[:, :, preferences] ** 2).sum(axis=1)
    return np.maximum(squares - prior, 0).sum(axis=0)


def added_since_format_1(arrays: Arrays, dim: int) -> Arrays:
    """Whatever is not here starts as in a new policy."""
    tally, rounds = arrays["tally"], arrays["models.fits.rounds"].astype(float)
    if tally[ROUNDS] == 0:
        return {}
    # The rewards' range is unknown. If this guess is too narrow, a reward waits for the next one like it.
    reach = 3 * math.sqrt(tally[NOISE])
    return {
        "memory.weight": np.array([tally[ROUNDS]]),
        "models.memories.weight": rounds,
        "played": _played(arrays, dim),
        "squared_rounds": np.array([rounds @ rounds]),
        "gate.rewards.highest": np.full(2, tally[ORIGIN] + reach),
        "gate.rewards.lowest": np.full(2, tally[ORIGIN] - reach),
        "gate.rewards.judged": np.array([True]),
        "gate.peaks.seen": np.array([PROBATION + 1]),
        "gate.peaks.recent": arrays["units.squares"],
    }


def as_format_3(arrays: Arrays) -> Arrays:
    """Before it, each user had the fit in its own slot, and no rows. Users who had one keep it."""
    fits = {name.removeprefix("models."): array for name, array in arrays.items() if name.startswith("models.fits.")}
    count, cols = fits["fits.precision"].shape
    histories = {name: fits[f"fits.{name}"] for name in ("rounds", "precision", "kappa")}
    histories |= {"place": np.arange(count), "latest": np.full(count, NO_ROW)}
    rows = {"rows.features": np.zeros((1, cols)), "rows.response": np.zeros(1), "rows.earlier": np.full(1, NO_ROW)}
    added = {f"models.histories.{name}": array for name, array in histories.items()}
    root, mean = arrays["crowd.root"][0], np.zeros(cols)
    mean[: len(root)] = solve_triangular(root[:, : len(root)], arrays["crowd.target"][0, : len(root)])
    return arrays | fits | rows | added | {"used": np.array([count, 1]), "shared_mean": mean}
