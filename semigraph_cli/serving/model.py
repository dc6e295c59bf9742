"""What a recommender needs from a policy, and the adapters for the online policies and the additive one."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ..compiled.limits import LARGEST, checked_share
from ..compiled.rng import new_stream
from ..policies.additive.model import DRAWS, AdditiveModel, ChangeDetector, Winsoriser
from ..policies.additive.terms import Design, Terms
from ..policies.base import Policy
from ..policies.saving import Arrays, Header, taken_apart
from .context import Context
from .values import Value

UNSEEN_USER = ""  # a user of every policy who is never served, and so has the estimate for a cold start

NAME = "Additive"
_NOW = np.array([LARGEST])  # as a cell of time, which the terms clip to the end of the log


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


# The additive policy in service, and its arrays in a saved recommender.


def _arrays(prefix: str, record: Any) -> Arrays:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {
        prefix + name: np.asarray(value) for name, value in values.items() if not isinstance(value, Terms | Winsoriser)
    }


def _record(kind: type, prefix: str, arrays: Arrays, **parts: Any) -> Any:
    stored = {field.name: arrays[prefix + field.name] for field in fields(kind) if field.name not in parts}
    return kind(**parts, **{name: array if array.ndim else array.item() for name, array in stored.items()})


@dataclass
class ServedAdditive:
    """Thompson sampling on a fitted additive model, which goes on learning. It makes no use of who the user is."""

    has_users: ClassVar[bool] = False
    is_changed_by_choosing: ClassVar[bool] = False

    model: AdditiveModel
    detector: ChangeDetector
    explore: float
    rng: np.random.Generator

    @classmethod
    def starting(cls, model: AdditiveModel, explore: float, seed: int) -> "ServedAdditive":
        return cls(model, ChangeDetector.blank(model.means.shape), explore, np.random.default_rng(seed))

    def _design(self, visit: Visit) -> Design:
        return self.model.terms.of(np.concatenate([_NOW, visit.context.cells(visit.values)])[None])

    def choose(self, visit: Visit, rng: np.random.Generator | None = None) -> tuple[int, np.ndarray, np.ndarray]:
        design, count, rng = self._design(visit), len(visit.candidates), rng or self.rng
        normals = rng.standard_normal((DRAWS, self.model.n_features + count))
        (shares,) = self.model.probabilities(design, visit.candidates[None], np.array([count]), normals)
        probs = (1 - self.explore) * shares + self.explore / count
        ends = probs.cumsum()  # the arm is drawn from these very probabilities, so they are its true propensities
        return int(ends.searchsorted(rng.random() * ends[-1], "right")), probs, np.array(design)

    def check(self, visit: Visit) -> None:
        """Accept any visit, since the terms clip every number."""

    def learn(self, visit: Visit, encoded: np.ndarray | None, arm: int, probs: np.ndarray, reward: float) -> None:
        design = self._design(visit) if encoded is None else Design(encoded[0].astype(np.int64), encoded[1])
        self.model.learn(design, visit.candidates, arm, probs, reward, self.detector)

    def scores(self, visit: Visit) -> np.ndarray:
        return self.model.predict(self._design(visit), visit.candidates[None])[0]

    def knows(self, user: str) -> bool:
        return False

    def link(self, user: str, friends: Mapping[str, float]) -> None:
        """Ignore the graph."""

    def check_item(self, has_features: bool) -> None:
        """Accept any item, since each has an effect of its own."""

    def add_item(self, features: np.ndarray | None) -> None:
        self.model.add_item(features)
        self.detector.add_row()

    def start_column(self, cell: int, sample: np.ndarray) -> None:
        self.model.start_column(len(_NOW) + cell, sample, self.detector)

    def reseed(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def draw_seed(self) -> int:
        return int(self.rng.integers(2**63))

    def compile_kernels(self, context: Context) -> None:
        """Do nothing, since it has no kernels."""

    def packed(self) -> tuple[Header, Arrays]:
        parts = {"": self.model, "terms.": self.model.terms, "winsoriser.": self.model.winsoriser}
        parts["detector."] = self.detector
        arrays = {name: array for prefix, part in parts.items() for name, array in _arrays(prefix, part).items()}
        return {"policy": NAME, "explore": self.explore, "rng": self.rng.bit_generator.state}, arrays

    @classmethod
    def unpacked(cls, header: Header, arrays: Arrays, n_items: int, n_cells: int) -> "ServedAdditive":
        """Build it from what `packed` returned. Raise ValueError unless it fits so many items and cells of context."""
        terms, winsoriser = _record(Terms, "terms.", arrays), _record(Winsoriser, "winsoriser.", arrays)
        model = _record(AdditiveModel, "", arrays, terms=terms, winsoriser=winsoriser)
        detector, shape = _record(ChangeDetector, "detector.", arrays), (model.own.max() + 1, terms.count)
        shapes = {model.means.shape, model.variances.shape, detector.scores.shape[1:], detector.variances.shape[1:]}
        if shapes != {shape} or {len(model.own), len(model.loadings)} != {n_items} or len(terms.sizes) != 1 + n_cells:
            raise ValueError("its policy does not match the items and the context")
        rng = np.random.default_rng()
        rng.bit_generator.state = header["rng"]
        return cls(model, detector, checked_share("explore", header["explore"]), rng)
