"""Rounds made from a record of who chose what: LastFM, and users' own data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compiled.jit import inline, kernel
from ..compiled.rng import below, new_stream
from ..data.dataset import Dataset
from ..data.features import scaled
from ..errors import InputError
from .base import Environment, Rounds, blank_batch

_TRIES = 200  # rejections before an arm is drawn by a scan


class Record(NamedTuple):
    users: np.ndarray  # one entry for each interaction, sorted by user and then by item
    items: np.ndarray
    start: np.ndarray  # of each user's interactions
    listeners: np.ndarray  # by item
    features: np.ndarray
    hidden: np.ndarray  # the items that made the features, which are never offered to the user who chose them
    hidden_start: np.ndarray  # of each user's


@inline
def _interacted(record: Record, user: int, item: int) -> bool:
    low, count = record.start[user], record.start[user + 1] - record.start[user]
    while count > 1:
        half = count // 2
        low += half if record.items[low + half] <= item else 0
        count -= half
    return record.items[low] == item


@kernel
def _another_item(record: Record, rng: np.ndarray, shown: np.ndarray) -> int:
    """An item not yet shown, in proportion to its listeners: the item of a random interaction."""
    for _ in range(_TRIES):
        item = record.items[below(rng, len(record.items))]
        if not shown[item]:
            return item
    left = 0
    for item in range(len(shown)):
        left += 0 if shown[item] else record.listeners[item]
    left, item = below(rng, left), -1
    while left >= 0:
        item += 1
        left -= 0 if shown[item] else record.listeners[item]
    return item


@kernel
def _fill(record: Record, rng: np.ndarray, batch: Rounds, items: np.ndarray, shown: np.ndarray) -> None:
    for t in range(len(batch.users)):
        interaction = below(rng, len(record.users))
        user = batch.users[t] = record.users[interaction]
        hidden = record.hidden[record.hidden_start[user] : record.hidden_start[user + 1]]
        for item in hidden:
            shown[item] = True
        for arm in range(len(items)):
            item = _another_item(record, rng, shown) if arm else record.items[interaction]
            shown[item] = True
            place = below(rng, arm + 1)  # shuffles as it goes
            items[arm] = items[place]
            items[place] = item
        for item in hidden:
            shown[item] = False
        for arm, item in enumerate(items):
            shown[item] = False
            context, features = batch.contexts[t, arm], record.features[item]
            for col in range(len(features)):
                context[col] = features[col]
            batch.rewards[t, arm] = batch.means[t, arm] = 1.0 if _interacted(record, user, item) else 0.0


def too_many_arms(dataset: Dataset, n_arms: int) -> str:
    items = len(dataset.features)
    cure = f"Set env.n_arms={max(min(items, 2), items // 2)}, or any number up to {items}."
    return f"env.n_arms={n_arms}: only {items} items have features and interactions. {cure}" * (n_arms > items)


class Catalog(Environment):
    """One interaction gives the user and one arm; the rest are drawn by popularity. A known item pays 1."""

    positive_rewards = intercept = True

    def __init__(self, dataset: Dataset, n_arms: int, scale: str) -> None:
        if problem := too_many_arms(dataset, n_arms):
            raise InputError(problem)
        users, hidden = np.divmod(dataset.set_aside, len(dataset.features))
        can_hide = np.bincount(users)[users] <= len(dataset.features) - n_arms  # or else too few items would be left
        self.graph, self.account = dataset.graph, dataset.account
        self.n_arms, self.dim = n_arms, dataset.features.shape[1]
        self.record = Record(
            users=dataset.users,
            items=dataset.items,
            start=np.searchsorted(dataset.users, np.arange(self.graph.n_users + 1)),
            listeners=np.bincount(dataset.items),
            features=np.ascontiguousarray(scaled(dataset.features, scale)),
            hidden=hidden[can_hide],
            hidden_start=np.searchsorted(users[can_hide], np.arange(self.graph.n_users + 1)),
        )

    def rounds(self, seed: int) -> Iterator[Rounds]:
        rng, batch = new_stream(seed), blank_batch(self.n_arms, self.dim)
        items, shown = np.zeros(self.n_arms, np.int64), np.zeros(len(self.record.features), np.bool_)
        while True:
            _fill(self.record, rng, batch, items, shown)
            yield batch
