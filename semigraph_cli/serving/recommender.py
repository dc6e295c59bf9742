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
from ..envs.reward_scale import RewardScale
from ..graph import UserGraph
from ..policies.auto import AutoGraphTS
from ..policies.parts import storage
from ..policies.parts.checks import checked_reward
from .context import Context, Value, declared_fields, text_of
from .items import Items
from .ledger import Entry
from .log import log_table
from .model import UNSEEN_USER, OnlineModel, Visit
from .state import FORMAT, KIND, MOST_OPEN, Rewards, State, Users, packed, unpacked

Friends = Iterable[Any] | Mapping[Any, float]


class Decision(NamedTuple):
    """What `Recommender.choose` returns.

    Attributes:
        id: The id under which to report the reward.
        item: The item to show.
        propensity: The probability that this item had.
    """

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
    """Label a graph's users with their ids as text, and add the unseen user last."""
    if graph is None:
        return UserGraph(sparse.csr_array((1, 1)), [UNSEEN_USER])
    graph = UserGraph.of(graph)
    labels = [text_of("a user of the graph", label) for label in graph.labels or range(graph.n_users)]
    if len(set(labels)) < len(labels):
        raise ValueError("graph has two users that are written alike, such as 1 and '1'. Relabel one")
    return UserGraph(sparse.block_diag([graph.weights, sparse.csr_array((1, 1))], "csr"), [*labels, UNSEEN_USER])


class Recommender:
    """Chooses items for users, learns from rewards that may come late, and writes a log that `env=log` reads.

    `fit` makes one from a log, and this constructor makes one with no history. Threads may share it. Bad input changes
    nothing.

    Args:
        items: A list of items, or a DataFrame of their features with the items for its index.
        context: The columns of a visit, each declared as float, bool or a list of categories.
        traits: The columns that describe a user, declared in the same way.
        graph: A NetworkX graph or an adjacency matrix of the users.
        explore: The share of uniform choice, which lets the log be used for off-policy evaluation.
        minimise: Whether the rewards are costs.
        seed: The seed of the random stream.
        max_open: The most decisions that may wait for their rewards.
        default_reward: The reward with which the oldest decision is closed beyond that number.

    Raises:
        ValueError: If an argument is invalid, or the items and context make too many features.

    Examples:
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
        self._start(
            State(OnlineModel(policy), offered, columns, Users(), Rewards(RewardScale(size=-1.0 if minimise else 1.0)))
        )
        self.max_open, self.default_reward = max_open, default_reward

    def _start(self, state: State) -> None:
        self._state, self._lock = state, threading.RLock()

    @classmethod
    def of(cls, state: State) -> "Recommender":
        """Build a recommender from a ready state, skipping the checks of `__init__`."""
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
        """Choose an item, and open a decision that waits for its reward.

        Args:
            user: The user's id. An unseen user is added. Ids are compared as text, so 7 and "7" are one user.
            context: A raw value for every column, with None for a missing one. A category or a tag that the fit never
                saw counts as missing. Tags are a list, or text as in the log.
            candidates: The items to choose among, or None for all.
            friends: As in `add_user`.
            traits: As in `add_user`.

        Returns:
            The decision, with its id, item and propensity.

        Raises:
            ValueError: If a value is invalid, or `max_open` decisions are open and there is no `default_reward`.
        """
        with self._lock:
            state, user = self._state, _user_text(user)
            known = state.context.traits(traits, state.users.traits.get(user))
            values, places = state.context.values(context, known), state.items.among(candidates)
            ties = {} if friends is None else _ties(friends)
            self._make_room()
            self._register(user, ties, None if traits is None else known)
            if state.context.unmeasured:
                state.context.measure(values)
            arm, probs, encoded = state.model.choose(self._visit(user, values, places))
            id, time = state.ledger.stamp(user, encoded, arm)
            offered = len(places) if candidates is None else places.tolist()
            state.ledger.add(Entry(id, time, user, values, offered, arm, probs.tolist()), encoded)
            return Decision(id, state.items.names[places[arm]], float(probs[arm]))

    def reward(self, id: str, reward: float) -> None:
        """Learn from an open decision's reward, and close it. Rewards may come late, and in any order.

        Args:
            id: The decision's id.
            reward: Its reward, or its cost if the recommender minimises.

        Raises:
            ValueError: If no open decision has this id, or the reward is not a finite number.
        """
        with self._lock:
            self._learn(id, reward)

    def settle(self, older_than: float | timedelta = 0, reward: float | None = None) -> int:
        """Close the decisions that have had no reward.

        Args:
            older_than: For how long a decision must have been open, in seconds or as a timedelta.
            reward: What each gets. None means `default_reward`, or 0 if there is none.

        Returns:
            The number of decisions closed.

        Raises:
            ValueError: If an argument is not a finite number, or `older_than` is negative.
        """
        seconds = older_than.total_seconds() if isinstance(older_than, timedelta) else older_than
        seconds = checked_number("older_than", seconds, 0)
        with self._lock:
            reward = (self._state.default_reward or 0.0) if reward is None else checked_reward(reward)
            ids = self._state.ledger.older_than(seconds)
            for id in ids:
                self._learn(id, reward)
            return len(ids)

    def scores(
        self, user: Any = None, context: Mapping[str, Any] | None = None, candidates: Iterable[Any] | None = None
    ) -> pd.Series:
        """Rank the items, without changing anything.

        A list that is made from these scores has no propensities, so it can be neither rewarded nor evaluated.

        Args:
            user: The user's id. An unseen user gets the population's estimate.
            context: As in `choose`.
            candidates: The items to rank, or None for all.

        Returns:
            What each item is expected to earn, or to save, up to a constant. The best comes first.

        Raises:
            ValueError: If a value is invalid.
        """
        with self._lock:
            state, user = self._state, _user_text(user)
            values = state.context.values(context, state.context.traits(None, state.users.traits.get(user)))
            places = state.items.among(candidates)
            scores = state.model.scores(self._visit(user, values, places)) * abs(state.rewards.scale.size)
            items = pd.Index([state.items.names[place] for place in places], name="item")
        return pd.Series(scores, items, name="score").sort_values(ascending=False, kind="stable")

    def take_log(self) -> pd.DataFrame:
        """Hand over the decisions that were rewarded or settled since the last call. Until then they take memory.

        Returns:
            A row for each decision, with its context and traits, in the form that `env=log` reads.
        """
        with self._lock:
            state = self._state
            log = log_table(
                state.ledger.closed(), state.context.fields, state.items.texts, state.rewards.scale.size < 0
            )
            state.ledger.drop_closed()
            return log

    # Users and items

    def add_user(self, user: Any, friends: Friends = (), traits: Mapping[str, Any] | None = None) -> None:
        """Add a user, or give a known one more friends and other traits.

        Args:
            user: The user's id. One who is in the fit's `env.users` or `env.graph` has those traits and friends
                already.
            friends: Users to link it to, or a dict with each friend's weight.
            traits: Values for some or all of the traits.

        Raises:
            ValueError: If a value is invalid.
        """
        with self._lock:
            state, user = self._state, _user_text(user)
            known = None if traits is None else state.context.traits(traits, state.users.traits.get(user))
            self._register(user, _ties(friends), known)

    def add_item(self, item: Any, features: Mapping[str, Any] | Iterable[float] | None = None) -> None:
        """Add an item. Its features are scaled as the first items' were.

        Args:
            item: The new item.
            features: Its raw features, by name or in order. Only the additive policy can do without them.

        Raises:
            ValueError: If the item is known already, or its features are invalid or are needed.
        """
        with self._lock:
            items = self._state.items.with_item(item, features)
            self._state.model.add_item(None if features is None else items.features[-1])
            self._state.items = items

    @property
    def items(self) -> list[Any]:
        """The items that it may show."""
        return list(self._state.items.names)

    # Open decisions

    @property
    def n_decisions(self) -> int:
        """The number of decisions that it has ever made."""
        return self._state.ledger.count

    @property
    def n_open(self) -> int:
        """The number of decisions that wait for their rewards."""
        return self._state.ledger.n_open

    @property
    def max_open(self) -> int:
        """The most open decisions. Beyond it, `choose` closes the oldest with `default_reward`, or else raises."""
        return self._state.max_open

    @max_open.setter
    def max_open(self, count: int) -> None:
        self._state.max_open = checked_count("max_open", count)

    @property
    def default_reward(self) -> float | None:
        """The reward of a decision that is closed without one, or None. It can be set, as can `max_open`."""
        return self._state.default_reward

    @default_reward.setter
    def default_reward(self, reward: float | None) -> None:
        with self._lock:
            self._state.default_reward = None if reward is None else checked_reward(reward)

    # Saving. Pickles and copies go through the same format.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the recommender atomically to one file, with its users' ids and traits, open decisions and log.

        Args:
            path: Where to write the .npz file.
        """
        with self._lock:
            storage.write_archive(path, *packed(self._state))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recommender":
        """Open a saved recommender, which goes on exactly as if it had not stopped.

        Args:
            path: A file from `save` or `fit`, of this or an earlier release.

        Returns:
            The recommender.

        Raises:
            ValueError: If the file is damaged, is not a saved recommender, or has a newer format.
        """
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

    def _visit(self, user: str, values: list[Value], candidates: np.ndarray) -> Visit:
        state = self._state
        return Visit(EVERYONE if state.users.as_one else user, values, candidates, state.context, state.items.features)

    def _register(self, user: str, ties: dict[str, float], traits: list[Value] | None) -> None:
        """Record a user's traits and edges. An edge to a user whom the model does not know waits until it does."""
        model, users = self._state.model, self._state.users
        if traits is not None:
            users.traits[user] = traits
        if users.as_one:
            return
        if not model.knows(user):
            earlier = users.ties.pop(user, {})
            model.link(user, {friend: weight for friend, weight in earlier.items() if model.knows(friend)})
        for friend, weight in ties.items():
            if model.knows(friend):
                model.link(user, {friend: weight})
            else:
                users.ties.setdefault(friend, {})[user] = weight

    def _make_room(self) -> None:
        state = self._state
        while state.ledger.n_open >= state.max_open:
            if state.default_reward is None:
                raise ValueError(
                    f"{state.ledger.n_open:,} decisions are open, and max_open is {state.max_open:,}. Reward or "
                    "settle some, raise max_open, or set default_reward so that the oldest are settled with it"
                )
            self._learn(state.ledger.oldest(), state.default_reward)

    def _learn(self, id: str, reward: Any) -> None:
        state = self._state
        (entry, encoded), reward = state.ledger.find(id), checked_reward(reward)
        scaled = checked_reward(state.rewards.for_policy(state.items.texts[entry.item], reward))
        visit = self._visit(entry.user, entry.values, entry.places())
        state.model.learn(visit, encoded, entry.arm, np.array(entry.probs, float), scaled)
        state.ledger.close(entry, reward)


Recommender.__module__, __test__ = "semigraph_cli", {"Recommender": Recommender.__doc__}
