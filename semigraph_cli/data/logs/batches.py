"""A log's rows in batches, as policies and reward models read them."""

from typing import NamedTuple

import numpy as np


class LogRows(NamedTuple):
    """Consecutive rows of a log. A matrix has a column for each candidate, and a row uses its first `counts`."""

    positions: np.ndarray  # in the log, where the rows' context columns can be looked up
    users: np.ndarray
    counts: np.ndarray
    items: np.ndarray  # (rows, candidates): places in the table of features
    x: np.ndarray  # (rows, features of the context), each beginning with a 1
    arms: np.ndarray  # the place of the candidate that was shown
    rewards: np.ndarray
    propensities: np.ndarray

    @property
    def is_candidate(self) -> np.ndarray:
        """Which cells of a matrix are in use."""
        return np.arange(self.items.shape[1]) < self.counts[:, None]

    @property
    def is_shown(self) -> np.ndarray:
        """Which cells of a matrix belong to the candidate that was shown."""
        return np.arange(self.items.shape[1]) == self.arms[:, None]

    @property
    def uniform(self) -> np.ndarray:
        """The probabilities of uniform choice."""
        return self.is_candidate / self.counts[:, None]

    def with_remainder_spread(self, of_shown: np.ndarray) -> np.ndarray:
        """Return probabilities that give the item shown `of_shown`, and spread the rest evenly over the others."""
        of_others = (1 - of_shown) / np.maximum(self.counts - 1, 1)
        return np.where(self.is_shown, of_shown[:, None], self.is_candidate * of_others[:, None])
