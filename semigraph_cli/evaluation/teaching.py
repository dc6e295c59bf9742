"""Under env.learn=all, the probabilities on which a centred policy centres a row.

They must be those with which the rows that it is given show their items, and so be fixed before the item is drawn.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..data.logs.log import Columns
from .scores import acceptance_rate

_ROUNDING = 0.02  # by which constant chances may fail to add up to 1


class Centring(NamedTuple):
    chances: np.ndarray  # of each item, if they never change; otherwise empty
    floor: float  # where they are not known, a row is kept with the probability floor/(N·p), to look uniform


def centring_of(log: Columns, n_items: int, quantile: float) -> Centring:
    many = log.counts > 2
    if not many.any():
        return Centring(np.zeros(0), 1.0)
    shown, propensities, counts = log.shown()[many], log.propensities[many], log.counts[many]
    chances = np.zeros(n_items)
    chances[shown] = propensities
    if (counts == n_items).all() and (chances[shown] == propensities).all() and abs(chances.sum() - 1) < _ROUNDING:
        return Centring(chances / chances.sum(), 1.0)
    return Centring(np.zeros(0), acceptance_rate(propensities * counts, np.ones(len(counts)), quantile))


@kernel
def centre(centring: Centring, count: int, arm: int, propensity: float, out: np.ndarray) -> float:
    """Write a row's probabilities, and return the chance that a centred policy is given it."""
    if count <= 2:
        out[:count].fill(1 - propensity)
        out[arm] = propensity if count == 2 else 1.0
        return 1.0
    for place in range(count):
        out[place] = centring.chances[place] if len(centring.chances) else 1 / count
    return 1.0 if len(centring.chances) else min(1.0, centring.floor / (count * propensity))
