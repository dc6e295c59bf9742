"""AutoGraphTS's arrays in a saved file. It leaves out the roots' zeros, and the rows that factors replaced."""

import math

import numpy as np
from scipy.linalg import solve_triangular

from ..saving import Arrays
from ..state import PRIOR
from .constants import CONSTANTS
from .fits import NO_FACTOR, NO_ROW, first_preference, fit_shape
from .forgetting import LEARNERS
from .hyperparameters import COUNT
from .state import NOISE, ORIGIN, ROUNDS

_ROOTS = ("fits.root", "population.root")
_LATEST = "models.histories.latest"

_NAMES_BEFORE_FORMAT_4 = {
    "crowd": "population",
    "dials": "hyperparameters",
    "units": "feature_scale",
    "tally": "totals",
    "memory": "detector",
    "memories": "detectors",
    "winnings": "log_martingales",
    "habit": "recent_contrast",
    "gate": "outlier_filter",
}


def shrunk(arrays: Arrays) -> Arrays:
    earlier, rows = arrays["rows.earlier"], arrays[_LATEST]
    live = np.arange(len(earlier)) == NO_ROW
    while len(rows := rows[rows != NO_ROW]):
        live[rows] = True
        rows = earlier[rows]
    places = np.cumsum(live) - 1
    changed = {name: arrays[name][live] for name in ("rows.features", "rows.response")}
    changed |= {"rows.earlier": places[earlier[live]], _LATEST: places[arrays[_LATEST]]}
    changed["used"] = np.array([len(arrays["fits.rounds"]), live.sum()])
    upper = np.triu_indices(arrays["population.root"].shape[1])
    return arrays | changed | {name: arrays[name][:, *upper] for name in _ROOTS}


def unshrunk(arrays: Arrays, dim: int) -> Arrays:
    shape, roots = fit_shape(dim), {}
    for name in _ROOTS:
        roots[name] = np.zeros((len(arrays[name]), *shape))
        roots[name][:, *np.triu_indices(shape[0])] = arrays[name]
    return arrays | roots


def check_histories(arrays: Arrays) -> None:
    """Raise ValueError if the loaded histories would lead a kernel outside an array, or round a circle."""
    place, rounds, latest = (arrays[f"models.histories.{name}"] for name in ("place", "rounds", "latest"))
    fits, earlier = np.sort(place[place != NO_FACTOR]), arrays["rows.earlier"]
    sound = arrays["used"].tolist() == [len(fits) + 1, len(earlier)] and place[PRIOR] == NO_FACTOR
    sound = sound and (fits == np.arange(1, len(fits) + 1)).all() and (rounds >= 0).all()
    sound = sound and ((latest >= 0) & (latest < len(earlier))).all() and (earlier >= 0).all()
    if not sound or (earlier[1:] >= np.arange(1, len(earlier))).any():
        raise ValueError("a user points to no fit and no rows of its own")


# Migrate an AutoGraphTS that was saved in an earlier format. Its estimates do not change.


def upgraded(arrays: Arrays, number: int, dim: int) -> Arrays:
    """Convert the arrays of a file of format 1, 2 or 3. Format 1 also needs `added_since_format_1`."""
    arrays = {
        ".".join(_NAMES_BEFORE_FORMAT_4.get(part, part) for part in name.split(".")): array
        for name, array in arrays.items()
    }
    return _as_format_4(unshrunk(arrays, dim) if number == 3 else _as_format_3(arrays))


def _played(arrays: Arrays, dim: int) -> np.ndarray:
    """Return the preferences' diagonal of Σφφᵀ = UᵀU − Λ, summed over all users."""
    root, precision, kappa = (arrays[f"models.fits.{name}"] for name in ("root", "precision", "kappa"))
    preferences = slice(first_preference(dim), first_preference(dim) + dim)
    prior = precision[:, preferences] + kappa[:, None] ** 2 * precision[:, dim : 2 * dim]
    squares = (root[:, :, preferences] ** 2).sum(axis=1)
    return np.maximum(squares - prior, 0).sum(axis=0)


def added_since_format_1(arrays: Arrays, dim: int) -> Arrays:
    """Return the arrays that can be derived from a file of format 1. The others start as in a new policy."""
    totals, rounds = arrays["totals"], arrays["models.fits.rounds"].astype(float)
    if totals[ROUNDS] == 0:
        return {}
    # The rewards' range is unknown. If this guess is too narrow, a reward waits for the next one like it.
    reach = 3 * math.sqrt(totals[NOISE])
    return {
        "detector.weight": np.array([totals[ROUNDS]]),
        "models.detectors.weight": rounds,
        "played": _played(arrays, dim),
        "squared_rounds": np.array([rounds @ rounds]),
        "outlier_filter.rewards.highest": np.full(2, totals[ORIGIN] + reach),
        "outlier_filter.rewards.lowest": np.full(2, totals[ORIGIN] - reach),
        "outlier_filter.rewards.judged": np.array([True]),
        "outlier_filter.peaks.seen": np.array([CONSTANTS.probation + 1]),
        "outlier_filter.peaks.recent": arrays["feature_scale.squares"],
    }


def _as_format_3(arrays: Arrays) -> Arrays:
    """Convert the arrays of an earlier format, in which every user had a factor in its own slot. They keep those."""
    fits = {name.removeprefix("models."): array for name, array in arrays.items() if name.startswith("models.fits.")}
    count, cols = fits["fits.precision"].shape
    histories = {name: fits[f"fits.{name}"] for name in ("rounds", "precision", "kappa")}
    histories |= {"place": np.arange(count), "latest": np.full(count, NO_ROW)}
    rows = {"rows.features": np.zeros((1, cols)), "rows.response": np.zeros(1), "rows.earlier": np.full(1, NO_ROW)}
    added = {f"models.histories.{name}": array for name, array in histories.items()}
    root, mean = arrays["population.root"][0], np.zeros(cols)
    mean[: len(root)] = solve_triangular(root[:, : len(root)], arrays["population.target"][0, : len(root)])
    return arrays | fits | rows | added | {"used": np.array([count, 1]), "shared_mean": mean}


def _as_format_4(arrays: Arrays) -> Arrays:
    """Drop the level's last term, which was the arms' total score, and restart the martingales."""
    values, information = arrays["hyperparameters.values"].copy(), arrays["hyperparameters.information"].copy()
    values[COUNT:] = information[:, COUNT:] = 0.0
    changed = {"hyperparameters.values": values, "hyperparameters.information": information}
    changed["outlier_filter.counts"] = np.zeros(2, np.int64)
    for name, array in arrays.items():
        if name.endswith((".trends", ".log_martingales", ".runs")):
            changed[name] = np.zeros_like(array[:, :LEARNERS])
    return arrays | changed
