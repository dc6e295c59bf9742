"""Rounds made from a record of who chose what, such as a user's own tables."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ..cache import Cache
from ..compiled.jit import batch_kernel, inline
from ..compiled.rng import below, new_stream
from ..config.schemas import ProtocolConfig, RunConfig
from ..data.dataset import Dataset, load_dataset
from ..data.describe import Say, feature_lines, read_aloud, spread_lines, summary_text
from ..data.features import scaled
from ..data.loading import Inputs, cached_join, table_sources, with_scale_warnings
from ..data.source import Source
from ..data.tables.reader import Table, read_table
from ..errors import InputError
from .base import Environment, blank_batch, edges_of, fingerprint

_TRIES = 200  # rejections before an arm is drawn by a scan
NO_INTERACTION = -1


class Record(NamedTuple):
    users: np.ndarray  # one entry for each interaction, sorted by user and then by item
    items: np.ndarray
    start: np.ndarray  # of each user's interactions
    popularity: np.ndarray  # by item
    features: np.ndarray
    hidden: np.ndarray  # the items that made the features, which are never offered to the user who chose them
    hidden_start: np.ndarray  # of each user's
    repeats: bool


class Offers(NamedTuple):
    """A batch of `Rounds`, which also tells why an arm pays."""

    users: np.ndarray
    contexts: np.ndarray
    rewards: np.ndarray
    means: np.ndarray
    interactions: np.ndarray  # (rounds, arms): the place in the record of this user's with this item, or NO_INTERACTION


@inline
def _interaction_of(record: Record, user: int, item: int) -> int:
    low, count = record.start[user], record.start[user + 1] - record.start[user]
    while count > 1:
        half = count // 2
        low += half if record.items[low + half] <= item else 0
        count -= half
    return low if record.items[low] == item else NO_INTERACTION


@inline
def _may_join(record: Record, shown: np.ndarray, user: int, item: int) -> bool:
    return not shown[item] and (record.repeats or _interaction_of(record, user, item) == NO_INTERACTION)


@batch_kernel
def _another_item(record: Record, rng: np.ndarray, shown: np.ndarray, user: int) -> int:
    """Draw an item that may join the round in proportion to its popularity, as the item of a random interaction."""
    for _ in range(_TRIES):
        item = record.items[below(rng, len(record.items))]
        if _may_join(record, shown, user, item):
            return item
    left = 0
    for item in range(len(shown)):
        left += record.popularity[item] if _may_join(record, shown, user, item) else 0
    left, item = below(rng, left), -1
    while left >= 0:
        item += 1
        left -= record.popularity[item] if _may_join(record, shown, user, item) else 0
    return item


@batch_kernel
def _fill(
    record: Record, rng: np.ndarray, due: np.ndarray, batch: Offers, items: np.ndarray, shown: np.ndarray
) -> None:
    """Fill a batch of rounds. Without repeats, `due` has each round's interaction."""
    for t in range(len(batch.users)):
        interaction = below(rng, len(record.users)) if record.repeats else due[t]
        user = batch.users[t] = record.users[interaction]
        hidden = record.hidden[record.hidden_start[user] : record.hidden_start[user + 1]]
        for item in hidden:
            shown[item] = True
        for arm in range(len(items)):
            item = _another_item(record, rng, shown, user) if arm else record.items[interaction]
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
            batch.interactions[t, arm] = _interaction_of(record, user, item)
            batch.rewards[t, arm] = batch.means[t, arm] = 0.0 if batch.interactions[t, arm] == NO_INTERACTION else 1.0


def _playable_once(dataset: Dataset, n_arms: int) -> tuple[np.ndarray, list[str]]:
    """Return the interactions of users who left enough items unchosen to fill a round, and a warning of the rest."""
    items, n_users = len(dataset.features), dataset.graph.n_users
    chosen = np.bincount(dataset.users, minlength=n_users) + np.bincount(dataset.set_aside // items, minlength=n_users)
    most_arms = 1 + items - chosen[dataset.users]
    playable = np.flatnonzero(most_arms >= n_arms)
    if len(playable) == len(most_arms):
        return playable, []
    problem = f"env.repeats=false fills a round with {n_arms - 1} items that its user never chose"
    if not len(playable):
        advice = f"env.n_arms={most_arms.max()} or less" if most_arms.max() > 1 else "env.repeats=true"
        raise InputError(f"{problem}, and no user has so many. Set {advice}.")
    users = len(np.unique(dataset.users[most_arms < n_arms]))
    left_out = f"{users:,} users lack them, so their {len(most_arms) - len(playable):,} interactions are not played"
    return playable, [f"{problem}. {left_out}. A lower env.n_arms keeps more."]


class Catalog(Environment):
    """An environment made of interactions, in which an arm pays 1 if the user has interacted with it.

    One interaction gives the user and one arm, and the other arms are drawn by popularity. Without `repeats`, each
    interaction comes once, among items that its user never chose, so nothing pays twice.
    """

    positive_rewards = intercept = True

    def __init__(self, dataset: Dataset, n_arms: int, scale: str, repeats: bool = True) -> None:
        if n_arms > (items := len(dataset.features)):
            advice = f"Set env.n_arms={max(min(items, 2), items // 2)}, or any number up to {items}."
            raise InputError(f"env.n_arms={n_arms}: only {items} items have features and interactions. {advice}")
        users, hidden = np.divmod(dataset.set_aside, items)
        can_hide = np.bincount(users)[users] <= items - n_arms  # or else too few items would be left
        self.graph, self.account = dataset.graph, dataset.account
        self.n_arms, self.dim, self.repeats = n_arms, dataset.features.shape[1], repeats
        self.record = Record(
            users=dataset.users,
            items=dataset.items,
            start=np.searchsorted(dataset.users, np.arange(self.graph.n_users + 1)),
            popularity=np.bincount(dataset.items),
            features=np.ascontiguousarray(scaled(dataset.features, scale)),
            hidden=hidden[can_hide],
            hidden_start=np.searchsorted(users[can_hide], np.arange(self.graph.n_users + 1)),
            repeats=repeats,
        )
        if not repeats:
            self.playable, warnings = _playable_once(dataset, n_arms)
            self.account = self.account | {"warnings": self.account.get("warnings", []) + warnings}
            self.most_rounds = len(self.playable)

    @staticmethod
    def sources(config: Any, given: dict[str, pa.Table]) -> dict[str, Source]:
        sources = table_sources(config, given)
        if "interactions" in sources:
            sources["interactions"].min_rating = config.min_rating
        if "items" in sources:
            sources["items"].categories = config.categories
        return sources

    @staticmethod
    def join(config: Any, tables: dict[str, Table]) -> Dataset:
        return load_dataset(tables, config)

    @classmethod
    def open(cls, config: Any, cache: Cache, given: dict[str, pa.Table]) -> tuple[Self, Inputs]:
        sources = cls.sources(config, given)

        def read_and_join() -> Dataset:
            return cls.join(config, {kind: read_table(source) for kind, source in sources.items()})

        inputs = Inputs.of(config, sources)
        dataset = cached_join(Dataset, read_and_join, config, inputs.digests, cache)
        return cls(dataset, config.n_arms, config.scale, config.repeats), inputs

    @classmethod
    def describe(cls, config: RunConfig, say: Say) -> None:
        keys: Any = config.env
        tables = read_aloud(cls.sources(keys, {}), say)
        dataset = with_scale_warnings(keys, cls.join(keys, tables))
        try:
            account = cls(dataset, keys.n_arms, keys.scale, keys.repeats).account_for(config.protocol)
        except InputError as problem:  # a run would stop here, and the description may show why
            account = dataset.account | {"warnings": [*dataset.account["warnings"], str(problem)]}
        account["kept"] |= {what: account["kept"].get(what, 0) for what in ("tags", "tag assignments")}
        lines = feature_lines(dataset.features, dataset.feature_names, keys.scale)
        lines += spread_lines("Interactions of a user", np.bincount(dataset.users))
        lines += spread_lines("Interactions of an item", np.bincount(dataset.items))
        say(summary_text(account, lines, dataset.graph, tables))

    def identity(self, config: Any) -> dict[str, Any]:
        rounds = [fingerprint(self.record.users, self.record.items), self.n_arms, self.repeats]
        return {"graph": edges_of(self.graph), "rounds": rounds, "features": [self.dim, config.scale]}

    def account_for(self, protocol: ProtocolConfig) -> dict[str, Any]:
        if self.most_rounds >= protocol.T:
            return self.account
        note = f"With env.repeats=false there are only {self.most_rounds:,} rounds, so those are played in place of"
        return self.account | {"notes": [*self.account["notes"], f"{note} T={protocol.T}."]}

    def activity(self) -> np.ndarray:
        users = self.record.users if self.repeats else self.record.users[self.playable]
        return np.bincount(users, minlength=self.graph.n_users)

    def _batches(self, seed: int) -> Iterator[tuple[Offers, np.ndarray]]:
        """Yield room for each batch, with the interactions that are due in it."""
        blank = blank_batch(self.n_arms, self.dim)
        room, size = Offers(*blank, np.zeros(blank.rewards.shape, np.int64)), len(blank.users)
        while self.repeats:
            yield room, np.zeros(0, np.int64)
        order = np.random.RandomState([seed, 1]).permutation(self.playable)
        for start in range(0, len(order), size):
            due = order[start : start + size]
            yield Offers(*(array[: len(due)] for array in room)), due

    def rounds(self, seed: int) -> Iterator[Any]:
        rng, items = new_stream(seed), np.zeros(self.n_arms, np.int64)
        shown = np.zeros(len(self.record.features), np.bool_)
        for batch, due in self._batches(seed):
            _fill(self.record, rng, due, batch, items, shown)
            yield batch
