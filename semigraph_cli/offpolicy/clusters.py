"""Group the rows of a log that may depend on each other: those of one user, and those close in time."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy.special import fdtrc

_MOST = 100  # blocks, and groups of users. More would hardly narrow an interval
_FEWEST_BLOCKS = 10  # of equal size. With fewer, a t interval is much wider than a normal one
_MANY_USERS = 20  # from here on, a t interval over users is hardly wider than a normal one
_FEWEST_USERS = 4  # with fewer, it is too wide to be of use
_UNLIKE = 0.02  # the share of the rewards' variance that lies between users, if they plainly differ
_BY_CHANCE = 0.001


def _block_ends(same_timestamp: np.ndarray) -> np.ndarray:
    """Return where each block of time ends. Blocks have about equal length, and rows with one timestamp stay together.

    If that leaves too few blocks for a useful interval, a timestamp with more rows than a block is split after all.
    """
    rows = len(same_timestamp)
    count = min(_MOST, round(math.sqrt(rows)))
    even = np.arange(1, count + 1) * rows // count
    boundaries = np.append(np.flatnonzero(~same_timestamp), rows)
    whole = boundaries[np.searchsorted(boundaries, even)]
    shares = np.diff(np.unique(whole), prepend=0) / rows
    if round(1 / float(shares @ shares)) >= _FEWEST_BLOCKS:
        return np.unique(whole)
    return np.where(whole - even < rows // count, whole, even)


def _differ(users: np.ndarray, counts: np.ndarray, rewards: np.ndarray) -> bool:
    """Return whether the users' mean rewards lie far apart, by a one-way analysis of variance."""
    centred, people = rewards - rewards.mean(), np.count_nonzero(counts)
    total, between = centred @ centred, (np.bincount(users, centred) ** 2 / np.maximum(counts, 1)).sum()
    if between <= _UNLIKE * total or len(users) == people:
        return False
    within = (total - between) / (len(users) - people)
    return within <= 0 or fdtrc(people - 1, len(users) - people, between / (people - 1) / within) < _BY_CHANCE


def _stand_for_others(users: np.ndarray, counts: np.ndarray, rewards: np.ndarray) -> bool:
    """Return whether the users should be treated as a sample from a population.

    That is so if they are many, or if a few plainly differ, since an interval for those alone would mislead.
    """
    worth = len(users) ** 2 / (counts @ counts)  # as many equally active users would tell as much
    return bool(worth >= _MANY_USERS or (worth >= _FEWEST_USERS and _differ(users, counts, rewards)))


def _groups(counts: np.ndarray) -> np.ndarray:
    """Return each user's group. Users are dealt out in order of activity, so that groups are about equal in size."""
    groups = np.empty_like(counts)
    groups[np.argsort(-counts, kind="stable")] = np.arange(len(counts)) % _MOST
    return groups


class Clusters:
    """Two-way clusters: rows fall into cells, by their block of time and their user's group.

    There is only one group if the users are too few to stand for a population. `same_timestamp` says of each row
    whether it has the time of the one before.
    """

    def __init__(self, users: np.ndarray, rewards: np.ndarray, same_timestamp: np.ndarray) -> None:
        counts = np.bincount(users)
        self.n_users, self.by_user = np.count_nonzero(counts), _stand_for_others(users, counts, rewards)
        self.ends, self.groups = _block_ends(same_timestamp), _groups(counts) if self.by_user else np.zeros_like(counts)
        self.n_times, self.splits_times = (
            np.count_nonzero(~same_timestamp[1:]) + 1,
            bool(same_timestamp[self.ends[:-1]].any()),
        )
        self.variance = float(rewards.var())
        self.rows = self.totals(users, np.broadcast_to(1.0, len(users))).astype(np.int64)
        self.rewards = self.totals(users, rewards)

    def blank(self) -> np.ndarray:
        """Return a total of 0 for each cell."""
        return np.zeros((len(self.ends), self.groups.max() + 1))

    def blocks(self, first: int, count: int) -> np.ndarray:
        """Return the blocks of so many rows from `first` on."""
        return self.ends.searchsorted(np.arange(first, first + count), side="right")

    def add(self, totals: np.ndarray, first: int, users: np.ndarray, values: np.ndarray) -> None:
        """Add the values of these users' rows, which follow each other from `first` on."""
        blocks = self.blocks(first, len(users))
        np.add.at(totals.reshape(-1), blocks * totals.shape[1] + self.groups[users], values)

    def totals(self, users: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return each cell's total of a value that is given for every row."""
        totals = self.blank()
        for first, end in itertools.pairwise([0, *self.ends]):  # a block at a time, to spare memory
            self.add(totals, first, users[first:end], values[first:end])
        return totals

    def table(self, **totals: np.ndarray) -> pd.DataFrame:
        """Return these totals for each cell that has rows."""
        blocks, groups = self.rows.nonzero()
        columns = {name: its[blocks, groups] for name, its in ({"rows": self.rows} | totals).items()}
        return pd.DataFrame({"block": blocks, "group": groups} | columns)

    def population(self) -> str:
        """Describe the users to whom the intervals apply."""
        if self.by_user:
            return f"users like the log's {self.n_users:,}"
        return "the log's one user alone" if self.n_users == 1 else f"the log's {self.n_users:,} users alone"
