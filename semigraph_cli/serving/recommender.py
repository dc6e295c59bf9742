"""The recommender joins a context's encoder, a policy and a ledger of open decisions."""

import json
import os
import threading
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..compiled.limits import checked_count, checked_number
from ..data.logs.context import MOST_FEATURES
from ..data.logs.log import EVERYONE
from ..data.source import show
from ..envs.unit import RewardUnit
from ..graph import UserGraph
from ..policies.auto import AutoGraphTS
from ..policies.parts import storage
from ..policies.parts.checks import checked_reward
from .context import Context, Value, declared_fields, text_of
from .items import Items
from .ledger import Entry
from .state import FORMAT, KIND, MOST_OPEN, STRANGER, Rewards, State, Users, packed, unpacked

Friends = Iterable[Any] | Mapping[Any, float]


class Decision(NamedTuple):
    """The item to show, the probability that it had, and the id under which to report its reward."""

    id: str
    item: Any
    propensity: float


# Decisions wait in queues for their rewards, so a pickle names the class by the address that will not change.
Decision.__module__ = "semigraph_cli"


def _user_text(user: Any) -> str:
    return EVERYONE if user is None else text_of("user", user)


def _ties(friends: Any) -> dict[str, float]:
    if isinstance(friends, str | bytes) or not isinstance(friends, Iterable):
        raise ValueError(f"friends must be a list of users, such as [{show(friends)}]")
    pairs = friends.items() if isinstance(friends, Mapping) else ((friend, 1.0) for friend in friends)
    return {text_of("a friend", each): checked_number("a friend's weight", weight, 0) for each, weight in pairs}


def _named_graph(graph: Any) -> UserGraph:
    """Its users by their ids as text, and the stranger last."""
    if graph is None:
        return UserGraph(sparse.csr_array((1, 1)), [STRANGER])
    graph = UserGraph.of(graph)
    labels = [text_of("a user of the graph", label) for label in graph.labels or range(graph.n_users)]
    if len(set(labels)) < len(labels):
        raise ValueError("graph has two users that are written alike, such as 1 and '1'. Relabel one")
    return UserGraph(sparse.block_diag([graph.weights, sparse.csr_array((1, 1))], "csr"), [*labels, STRANGER])


class Recommender:
    """Choose items for users, learn from rewards that may come late, and write a log that `env=log` reads.

    `fit` makes one from a log. With no history, list the `items`, or give their features in a DataFrame, and declare
    each column of the `context`, and each of the users' `traits`, as float, bool or a list of categories. Bad input
    raises ValueError and changes nothing. Threads may share one. See docs/serving.md.

    >>> recommender = Recommender(["mail", "none"], context={"age": float, "city": ["Oslo", "Lima"]}, seed=0)
    >>> decision = recommender.choose("ann", {"age": 41, "city": "Lima"})
    >>> recommender.reward(decision.id, 1.0)
    >>> recommender.take_log()[["user", "reward", "city"]].to_numpy().tolist()
    [['ann', 1.0, 'Lima']]
    """

    def __init__(
        self,
        items: Any,
        context: Mapping[str, Any] | None = None,
        *,
        traits: Mapping[str, Any] | None = None,
        graph: Any = None,
        explore: float = 0.1,
        minimise: bool = False,
        seed: int | None = None,
        max_open: int = MOST_OPEN,
        default_reward: float | None = None,
    ) -> None:
        offered, of_users = Items.declared(items), declared_fields("traits", traits)
        fields = declared_fields("context", context) + of_users
        numbers = [field.name for field in fields if field.levels is None and not field.is_boolean]
        columns = Context(fields, len(of_users), dict.fromkeys(numbers))
        if (dim := offered.features.shape[1] * columns.width) > MOST_FEATURES:
            raise ValueError(f"items times context make {dim:,} features, and {MOST_FEATURES:,} fit. Drop some")
        policy = AutoGraphTS(_named_graph(graph), dim, seed=seed, explore=explore)
        self._start(State(policy, offered, columns, Users(), Rewards(RewardUnit(size=-1.0 if minimise else 1.0))))
        self.max_open, self.default_reward = max_open, default_reward

    def _start(self, state: State) -> None:
        self._state, self._lock = state, threading.RLock()

    @classmethod
    def of(cls, state: State) -> "Recommender":
        """For `fit` and `load`."""
        recommender = cls.__new__(cls)
        recommender._start(state)
        return recommender

    # Serving

    def choose(
        self,
        user: Any = None,
        context: Mapping[str, Any] | None = None,
        candidates: Iterable[Any] | None = None,
        *,
        friends: Friends | None = None,
        traits: Mapping[str, Any] | None = None,
    ) -> Decision:
        """Choose among the candidates, or among all items. `friends` and `traits` are as in `add_user`."""
        with self._lock:
            state, user = self._state, _user_text(user)
            known = state.context.traits(traits, state.users.traits.get(user))
            values, places = state.context.values(context, known), state.items.among(candidates)
            ties = {} if friends is None else _ties(friends)
            self._make_room()
            self._meet(user, ties, None if traits is None else known)
            if state.context.unmeasured:
                state.context.measure(values)
            contexts = state.context.encoded(values, state.items.features, places)
            choice = state.policy.choose_unchecked(state.policy.position_of(self._model_of(user)), contexts)
            probs, offered = np.asarray(choice.probs).tolist(), len(places) if candidates is None else places.tolist()
            id, time = state.ledger.stamp(user, contexts, choice.arm)
            state.ledger.enter(Entry(id, time, user, values, offered, choice.arm, probs), contexts)
            return Decision(id, state.items.names[places[choice.arm]], probs[choice.arm])

    def reward(self, id: str, reward: float) -> None:
        """Learn from an open decision's reward, and close it. Rewards may come late, and in any order."""
        with self._lock:
            self._learn(self._state.ledger.find(id), checked_reward(reward))

    def settle(self, older_than: float | timedelta = 0, reward: float | None = None) -> int:
        """Close the decisions that have been open for so many seconds, and return how many there were.

        Each gets this reward; or else `default_reward`, or else 0.
        """
        seconds = older_than.total_seconds() if isinstance(older_than, timedelta) else older_than
        seconds = checked_number("older_than", seconds, 0)
        with self._lock:
            reward = (self._state.default_reward or 0.0) if reward is None else checked_reward(reward)
            entries = self._state.ledger.older_than(seconds)
            for entry in entries:
                self._learn(entry, reward)
            return len(entries)

    def scores(
        self, user: Any = None, context: Mapping[str, Any] | None = None, candidates: Iterable[Any] | None = None
    ) -> pd.Series:
        """What each item is expected to earn, or to save, up to a constant; the best comes first. It changes nothing.

        A list that is made from these has no propensities, so it can neither be rewarded nor evaluated.
        """
        with self._lock:
            state, user = self._state, _user_text(user)
            values = state.context.values(context, state.context.traits(None, state.users.traits.get(user)))
            places, model = state.items.among(candidates), self._model_of(user)
            estimate = state.policy.estimate(model if model in state.policy else STRANGER)
            scores = (
                state.context.encoded(values, state.items.features, places) @ estimate * abs(state.rewards.unit.size)
            )
            items = pd.Index([state.items.names[place] for place in places], name="item")
        return pd.Series(scores, items, name="score").sort_values(ascending=False, kind="stable")

    def take_log(self) -> pd.DataFrame:
        """The decisions that were rewarded or settled since the last call. The recommender keeps no copy."""
        with self._lock:
            state = self._state
            log = state.ledger.table(state.context.fields, state.items.texts, state.rewards.unit.size < 0)
            state.ledger.rewarded.clear()
            return log

    # Users and items

    def add_user(self, user: Any, friends: Friends = (), traits: Mapping[str, Any] | None = None) -> None:
        """Add a user, or give a known one more friends and other traits. A dict of friends gives their weights."""
        with self._lock:
            state, user = self._state, _user_text(user)
            known = None if traits is None else state.context.traits(traits, state.users.traits.get(user))
            self._meet(user, _ties(friends), known)

    def add_item(self, item: Any, features: Mapping[str, Any] | Iterable[float]) -> None:
        """Add an item with raw features, by name or in order. They are scaled as the first items' were."""
        with self._lock:
            self._state.items = self._state.items.with_item(item, features)

    @property
    def items(self) -> list[Any]:
        return list(self._state.items.names)

    # Open decisions

    @property
    def n_decisions(self) -> int:
        """How many it has ever made."""
        return self._state.ledger.count

    @property
    def n_open(self) -> int:
        return len(self._state.ledger.open)

    @property
    def max_open(self) -> int:
        """With this many open, `choose` settles the oldest with `default_reward`, or if that is None, refuses."""
        return self._state.max_open

    @max_open.setter
    def max_open(self, count: int) -> None:
        self._state.max_open = checked_count("max_open", count)

    @property
    def default_reward(self) -> float | None:
        return self._state.default_reward

    @default_reward.setter
    def default_reward(self, reward: float | None) -> None:
        with self._lock:
            self._state.default_reward = None if reward is None else checked_reward(reward)

    # Saving. Pickles and copies go through the same format.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, atomically. It holds users' ids and traits, the open decisions and the log not yet taken."""
        with self._lock:
            storage.write_archive(path, *packed(self._state))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recommender":
        """Open a file from `save` or `fit`. It goes on exactly as if it had not stopped."""
        return cls.of(storage.read_archive(path, KIND, FORMAT, unpacked))

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            header, arrays = packed(self._state)
            return {"header": json.dumps(header), "arrays": {name: array.copy() for name, array in arrays.items()}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        header = json.loads(state["header"])
        if header["format"] > FORMAT:
            raise storage.too_new("this pickle", header, FORMAT)
        self._start(unpacked(header, state["arrays"]))

    def __repr__(self) -> str:
        columns = [field.name for field in self._state.context.fields]
        return f"Recommender(items={show(self.items)}, context={show(columns)}, {self.n_open:,} open decisions)"

    # The steps, under the lock

    def _model_of(self, user: str) -> str:
        return EVERYONE if self._state.users.as_one else user

    def _meet(self, user: str, ties: dict[str, float], traits: list[Value] | None) -> None:
        """A tie to someone whom the policy has not met waits until it does."""
        policy, users = self._state.policy, self._state.users
        if traits is not None:
            users.traits[user] = traits
        if users.as_one:
            return
        if user not in policy:
            earlier = users.ties.pop(user, {})
            policy.add_user(user, {friend: weight for friend, weight in earlier.items() if friend in policy})
        for friend, weight in ties.items():
            if friend in policy:
                policy.add_edge(user, friend, weight)
            else:
                users.ties.setdefault(friend, {})[user] = weight

    def _make_room(self) -> None:
        state = self._state
        while len(state.ledger.open) >= state.max_open:
            if state.default_reward is None:
                raise ValueError(
                    f"{len(state.ledger.open):,} decisions are open, and max_open is {state.max_open:,}. Reward or "
                    "settle some, raise max_open, or set default_reward so that the oldest are settled with it"
                )
            self._learn(next(iter(state.ledger.open.values())), state.default_reward)

    def _learn(self, entry: Entry, reward: float) -> None:
        state = self._state
        told = checked_reward(state.rewards.told(state.items.texts[entry.item], reward))
        contexts = state.ledger.encoded.get(entry.id)
        if contexts is None:
            contexts = state.context.encoded(entry.values, state.items.features, entry.places())
        position = state.policy.position_of(self._model_of(entry.user))
        state.policy.update_unchecked(position, contexts, entry.arm, np.array(entry.probs, float), told)
        state.ledger.close(entry, reward)


Recommender.__module__, __test__ = "semigraph_cli", {"Recommender": Recommender.__doc__}
