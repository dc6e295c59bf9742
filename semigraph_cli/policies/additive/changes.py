"""Detect that a coefficient has changed since it was learnt, by a sequential score test on the prediction errors.

A coefficient's score is the sum of its regressor times the error, which has mean 0 while the coefficient is right. It
is divided by the sum of its realised and its expected variance, which makes the test valid for skewed rewards such as
rare clicks (Bercu and Touati 2008).
"""

from dataclasses import dataclass

import numpy as np

_MEMORIES = np.array([30.0, 120.0, 480.0, 1920.0])  # in rows of information; a small change needs a long one
_THRESHOLD = 9.0  # of the squared score over that variance, which is about 4.2 standard deviations


@dataclass
class ChangeDetector:
    scores: np.ndarray  # (memories, rows of the coefficients, terms)
    variances: np.ndarray

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "ChangeDetector":
        return cls(np.zeros((len(_MEMORIES), *shape)), np.zeros((len(_MEMORIES), *shape)))

    def changes(
        self, places: np.ndarray, regressors: np.ndarray, error: float, noise: float
    ) -> list[tuple[int, float]]:
        """Add a reward's error. Return the place of each coefficient that has changed, and the variance of its change.

        That variance is of the least change that the test could have seen, in units of the noise's.
        """
        places, regressors = places.ravel(), regressors.ravel()
        everywhere = places + self.scores[0].size * np.arange(len(_MEMORIES))[:, None]
        information = regressors**2
        kept = np.exp(information / -_MEMORIES[:, None])
        scores = kept * self.scores.take(everywhere) + error * regressors
        variances = kept**2 * self.variances.take(everywhere) + (error**2 + noise) * information
        self.scores.put(everywhere, scores)
        self.variances.put(everywhere, variances)
        has_changed = scores**2 > _THRESHOLD * variances
        if not has_changed.any():  # nearly always
            return []
        memories, entries = np.nonzero(has_changed)
        return [
            (places[entry], _THRESHOLD / _MEMORIES[memory]) for memory, entry in zip(memories, entries, strict=True)
        ]

    def restart(self, row: int) -> None:
        self.scores[:, row] = self.variances[:, row] = 0.0

    def take_terms(self, terms: np.ndarray) -> None:
        self.scores, self.variances = self.scores.take(terms, axis=2), self.variances.take(terms, axis=2)

    def add_row(self) -> None:
        padding = (0, 0), (0, 1), (0, 0)
        self.scores, self.variances = np.pad(self.scores, padding), np.pad(self.variances, padding)
