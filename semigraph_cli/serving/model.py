"""What a recommender needs from a policy, and the adapter for the online policies."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from ..policies.base import Policy, taken_apart
from ..policies.parts.storage import Arrays, Header
from .context import Context, Value

UNSEEN_USER = ""  # a user of every policy who is never served, and so has the estimate for a cold start


class Visit(NamedTuple):
    """One occasion to choose, with its context as the user gave it."""

    user: str
    values: list[Value]  # one for each field of the context
    candidates: np.ndarray  # places among the items
    context: Context
    features: np.ndarray  # of all items

    def encoded(self) -> np.ndarray:
        """Return the candidates' contexts f ⊗ (1, x)."""
        return self.context.encoded(self.values, self.features, self.candidates)


class Model(Protocol):
    """A policy in service. The recommender checks the input and holds the lock."""

    @property
    def format(self) -> int:
        """The format of the recommender's file: the oldest that can hold this model."""

    def choose(self, visit: Visit) -> tuple[int, np.ndarray, np.ndarray]:
        """Return the chosen candidate, the probabilities of all, and the visit as the model encoded it."""

    def learn(self, visit: Visit, encoded: np.ndarray | None, arm: int, probs: np.ndarray, reward: float) -> None:
        """Learn from a decision's reward. `encoded` is from `choose`, if the ledger kept it."""

    def scores(self, visit: Visit) -> np.ndarray:
        """Return the candidates' expected rewards, up to a constant."""

    def knows(self, user: str) -> bool: ...

    def link(self, user: str, friends: Mapping[str, float]) -> None:
        """Add a user if it is new, and its edges to these known users."""

    def add_item(self, features: np.ndarray | None) -> None:
        """Add an item, with its scaled features if it has any. Raise ValueError if it would be unable to learn it."""

    def packed(self) -> tuple[Header, Arrays]:
        """Return the header and the arrays to save."""


class OnlineModel(NamedTuple):
    """A built-in policy that is linear in the encoded contexts, and learns from each reward as it comes."""

    policy: Policy

    @property
    def format(self) -> int:
        return 2

    def choose(self, visit: Visit) -> tuple[int, np.ndarray, np.ndarray]:
        contexts = visit.encoded()
        choice = self.policy.choose_unchecked(self.policy.position_of(visit.user), contexts)
        return choice.arm, np.asarray(choice.probs), contexts

    def learn(self, visit: Visit, encoded: np.ndarray | None, arm: int, probs: np.ndarray, reward: float) -> None:
        contexts = visit.encoded() if encoded is None else encoded
        self.policy.update_unchecked(self.policy.position_of(visit.user), contexts, arm, probs, reward)

    def scores(self, visit: Visit) -> np.ndarray:
        return visit.encoded() @ self.policy.estimate(visit.user if self.knows(visit.user) else UNSEEN_USER)

    def knows(self, user: str) -> bool:
        return user in self.policy

    def link(self, user: str, friends: Mapping[str, float]) -> None:
        if not self.knows(user):
            self.policy.add_user(user, friends)
            return
        for friend, weight in friends.items():
            self.policy.add_edge(user, friend, weight)

    def add_item(self, features: np.ndarray | None) -> None:
        if features is None:
            raise ValueError(
                f"{type(self.policy).__name__} cannot add an item that has no features. Fit with env.items and give "
                "the item's features, or fit with algo=additive"
            )

    def packed(self) -> tuple[Header, Arrays]:
        return taken_apart(self.policy)
