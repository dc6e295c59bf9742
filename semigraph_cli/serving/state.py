"""The state of a recommender, and the changes that can be made to it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.logs.log import EVERYONE
from ..data.source import cell_text
from ..data.tables.cells import FLOAT_ID
from ..envs.base import RewardScale
from ..errors import NumericalError
from ..policies.base import checked_reward
from .context import Context
from .items import Items
from .ledger import Entry, Ledger
from .model import Model, Visit
from .values import Value, text_of

MOST_OPEN = 100_000


@dataclass
class Users:
    traits: dict[str, list[Value]] = field(default_factory=dict)
    ties: dict[str, dict[str, float]] = field(default_factory=dict)  # of those whom the policy has yet to meet
    as_one: bool = False  # the log named none, so one model serves all


@dataclass
class Rewards:
    """How the caller's rewards or costs become the policy's rewards."""

    scale: RewardScale = field(default_factory=RewardScale)  # its size is below 0 for costs
    item_costs: dict[str, float] = field(default_factory=dict)

    @property
    def are_costs(self) -> bool:
        return self.scale.size < 0

    def for_policy(self, item: str, reward: float) -> float:
        return self.scale.of(reward) - self.item_costs.get(item, 0.0) / abs(self.scale.size)


@dataclass
class State:
    """All that a recommender knows.

    Only the methods that `CHANGES` names change it. Their arguments have been checked, and JSON can hold them. Workers
    that share a store make the same changes in the same order, and so have the same state.
    """

    model: Model
    items: Items
    context: Context
    users: Users
    rewards: Rewards
    ledger: Ledger = field(default_factory=Ledger)
    max_open: int = MOST_OPEN
    default_reward: float | None = None
    wait: float | None = None  # seconds
    salt: int = 0  # of the decisions' ids, which tells apart those of recommenders with different random streams

    @property
    def explore(self) -> float:
        return self.model.explore

    @explore.setter
    def explore(self, share: float) -> None:
        self.model.explore = share

    def user_text(self, what: str, user: Any) -> str:
        """Return a user's id as text. "7.0" is 7, as a log's reader has it, unless a user is known by that spelling."""
        text = text_of(what, user)
        if "." not in text or not FLOAT_ID.fullmatch(text):
            return text
        is_known = text in self.users.traits or text in self.users.ties or self.model.knows(text)
        return text if is_known else cell_text(float(text))

    def is_new(self, user: str) -> bool:
        """Return whether the model has to add this user before it can choose for it."""
        return self.model.has_users and not self.users.as_one and not self.model.knows(user)

    def visit(self, user: str, values: list[Value], candidates: np.ndarray) -> Visit:
        return Visit(EVERYONE if self.users.as_one else user, values, candidates, self.context, self.items.features)

    def _visit_of(self, entry: Entry) -> Visit:
        has_all_items = entry.candidates == len(self.items.names)
        return self.visit(entry.user, entry.values, self.items.every if has_all_items else entry.places())

    def check_reward(self, entry: Entry, reward: float) -> None:
        """Raise ValueError unless the model can learn this reward. One that it could not would hold up all others."""
        checked_reward(self.rewards.for_policy(self.items.texts[entry.item], reward))
        if entry.id not in self.ledger.encoded:
            self.model.check(self._visit_of(entry))

    def _learn(self, entry: Entry, reward: float) -> None:
        visit, encoded = self._visit_of(entry), self.ledger.encoded.get(entry.id)
        scaled = self.rewards.for_policy(self.items.texts[entry.item], reward)
        self.model.learn(visit, encoded, entry.arm, entry.probabilities(), scaled)

    def _learn_pending(self) -> None:
        while row := self.ledger.next_due():
            self._learn(*row)
            self.ledger.drop_due()

    # The changes

    def add_user(self, user: str, ties: dict[str, float], traits: list[Value] | None) -> None:
        """Record a user's traits and edges. An edge to a user whom the model does not know waits until it does."""
        model, users = self.model, self.users
        if traits is not None:
            users.traits[user] = traits
        if users.as_one or not model.has_users:
            return
        if not model.knows(user):
            earlier = users.ties.get(user, {})
            model.link(user, {friend: weight for friend, weight in earlier.items() if model.knows(friend)})
            users.ties.pop(user, None)
        for friend, weight in ties.items():
            if model.knows(friend):
                model.link(user, {friend: weight})
            else:
                users.ties.setdefault(friend, {})[user] = weight

    def add_item(self, item: Any, features: list[float] | None) -> None:
        items = self.items.with_item(item, features)
        self.model.add_item(None if features is None else items.features[-1])
        self.items = items

    def set(self, name: str, value: float | None) -> None:
        setattr(self, name, value)

    def measure(self, values: list[Value]) -> None:
        """Add a visit's values to the samples of the numbers that have no scale yet."""
        for cell, sample in self.context.measure(values).items():
            self.model.start_column(cell, sample)
            self.ledger.encoded.clear()

    def rehearse(self, user: str, values: list[Value], candidates: list[int] | None) -> None:
        """Make a choice and discard it, for what choosing does to the model."""
        places = self.items.every if candidates is None else np.array(candidates)
        with suppress(ValueError, NumericalError):  # the real choice raises the same, in the worker that makes it
            self.model.choose(self.visit(user, values, places))

    def open(self, entry: Sequence[Any]) -> None:
        self.ledger.add(Entry(*entry))

    def close(self, ids: list[str], reward: float) -> None:
        """Give these decisions a reward, and learn all rewards that are then due. It can be repeated after an error."""
        ledger = self.ledger
        for id in ids:
            if entry := ledger.open.get(id):
                if ledger.is_due(entry):
                    self._learn(entry, reward)
                ledger.close(entry, reward)
        self._learn_pending()

    def pass_over(self) -> None:
        """Learn the rewards that wait for overdue decisions."""
        self._learn_pending()
        while self.ledger.is_overdue():
            self.ledger.pass_over()
            self._learn_pending()


CHANGES = frozenset(["add_user", "add_item", "set", "measure", "rehearse", "open", "close", "pass_over"])
