"""Clip the few rewards that are far beyond all others, since least squares would follow a single typo anywhere."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_FEW = 5  # once so many rewards are large, they are taken to be real
_FAR = 3.0  # times the distance of the least of those


@dataclass
class Winsoriser:
    median: float
    distances: np.ndarray  # the few largest from the median, in ascending order; none is 0

    @classmethod
    def fitting(cls, rewards: np.ndarray) -> "Winsoriser":
        winsoriser = cls(float(np.median(rewards)), np.zeros(0))
        winsoriser.note(rewards)
        return winsoriser

    def note(self, rewards: Any) -> None:
        """Take account of one or more further rewards."""
        distances = np.append(self.distances, np.abs(rewards - self.median))
        self.distances = np.sort(distances[distances > 0])[-_FEW:].copy()

    @property
    def reach(self) -> float:
        """The distance from the median within which a reward is not among the largest."""
        return float(self.distances[0]) if len(self.distances) == _FEW else 0.0

    def clipped(self, rewards: Any) -> Any:
        limit = _FAR * self.distances[0] if len(self.distances) else 0.0
        return np.minimum(np.maximum(rewards, self.median - limit), self.median + limit)
