"""AutoGraphTS's arrays in a saved file. It leaves out the roots' zeros, and the rows that factors replaced."""

import numpy as np

from ..parts.roster import PRIOR
from ..parts.storage import Arrays
from .fits import fit_shape
from .history import NO_FACTOR, NO_ROW

_ROOTS = ("fits.root", "population.root")
_LATEST = "models.histories.latest"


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
