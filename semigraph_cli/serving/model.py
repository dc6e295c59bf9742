"""What a recommender needs from a policy, and the adapter for the online policies."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..compiled.rng import new_stream
from ..policies.base import Policy, taken_apart
from ..policies.parts.storage import Arrays, Header
from .context import Context
from .values import Value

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

    has_users: ClassVar[bool]  # it tells users apart by their ids
    is_changed_by_choosing: ClassVar[bool]  # as by updates that are put off until they are needed; once for each state
    explore: float

    def choose(self, visit: Visit, rng: np.random.Generator | None = None) -> tuple[int, np.ndarray, np.ndarray]:
        """Return the chosen candidate, the probabilities of all, and the visit as the model encoded it.

        Given `rng`, it draws from that, and leaves its own random stream as it was.
        """

    def check(self, visit: Visit) -> None:
        """Raise ValueError if it could not learn from this visit, as from one in a damaged file."""

    def learn(self, visit: Visit, encoded: np.ndarray | None, arm: int, probs: np.ndarray, reward: float) -> None:
        """Learn from a decision's reward. `encoded` is from `choose`, if the ledger kept it."""

    def scores(self, visit: Visit) -> np.ndarray:
        """Return the candidates' expected rewards, up to a constant."""

    def knows(self, user: str) -> bool: ...

    def link(self, user: str, friends: Mapping[str, float]) -> None:
        """Add a user if it is new, and its edges to these known users."""

    def check_item(self, has_features: bool) -> None:
        """Raise ValueError if it would be unable to learn such a new item."""

    def add_item(self, features: np.ndarray | None) -> None:
        """Add an item, with its scaled features if it has any."""

    def start_column(self, cell: int, sample: np.ndarray) -> None:
        """Prepare to learn from a cell of the context that has been 0 so far, and will be like this sample."""

    def reseed(self, seed: int) -> None: ...

    def draw_seed(self) -> int:
        """Return a number that depends on the state of its random stream, which is about to be replaced."""

    def compile_kernels(self, context: Context) -> None:
        """Do now whatever would delay its first choice or reward."""

    def packed(self) -> tuple[Header, Arrays]:
        """Return the header and the arrays to save."""


class OnlineModel:
    """A built-in policy that is linear in the encoded contexts, and learns from each reward as it comes."""

    has_users: ClassVar[bool] = True
    is_changed_by_choosing: ClassVar[bool] = True

    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    @property
    def explore(self) -> float:
        return self.policy.uniform_share()

    @explore.setter
    def explore(self, share: float) -> None:
        self.policy.set_uniform_share(share)

    def choose(self, visit: Visit, rng: np.random.Generator | None = None) -> tuple[int, np.ndarray, np.ndarray]:
        if rng is not None:
            own = self.policy.swap_stream(rng.bit_generator.random_raw())
            try:
                return self.choose(visit)
            finally:
                self.policy.swap_stream(own)
        contexts = visit.encoded()
        choice = self.policy.choose_unchecked(self.policy.position_of(visit.user), contexts)
        return choice.arm, np.asarray(choice.probs), contexts

    def check(self, visit: Visit) -> None:
        self.policy.position_of(visit.user)
        visit.encoded()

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

    def check_item(self, has_features: bool) -> None:
        if not has_features:
            raise ValueError(
                f"{type(self.policy).__name__} cannot add an item that has no features. Fit with env.items and give "
                "the item's features, or fit with algo=additive"
            )

    def add_item(self, features: np.ndarray | None) -> None:
        """Do nothing, since the policy sees an item only as its features."""

    def start_column(self, cell: int, sample: np.ndarray) -> None:
        """Do nothing, since the weights of a feature that has been 0 still have their prior."""

    def reseed(self, seed: int) -> None:
        self.policy.swap_stream(new_stream(seed).item())

    def draw_seed(self) -> int:
        return self.policy.swap_stream(0)

    def compile_kernels(self, context: Context) -> None:
        context.compile_kernels()
        self.policy.compile_kernels()

    def packed(self) -> tuple[Header, Arrays]:
        return taken_apart(self.policy)
