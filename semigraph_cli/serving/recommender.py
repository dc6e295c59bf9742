"""The recommender joins a context's encoder, a policy and a ledger of open decisions."""

import json
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..compiled.limits import checked_count, checked_number, checked_share
from ..data.logs.log import EVERYONE
from ..data.source import show
from ..files import user_path
from ..policies.auto import AutoGraphTS
from ..policies.base import checked_reward
from ..policies.saving import Arrays, Header, read_archive, too_new, write_archive
from .journal import Journal
from .ledger import MOST_PENDING, Entry, log_table
from .model import OnlineModel
from .saved import FORMAT, KIND, Declaration, fingerprint, mark_as_serving, packed, unpacked
from .shared import SharedJournal
from .state import State

FilePath = str | os.PathLike[str]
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


_FIXED = frozenset(["context", "traits", "graph", "minimise", "seed", "store"])  # arguments that cannot be set later


def _user_text(state: State, user: Any) -> str:
    return EVERYONE if user is None else state.user_text("user", user)


def _ties(state: State, friends: Any) -> dict[str, float]:
    if isinstance(friends, str | bytes) or not isinstance(friends, Iterable):
        raise ValueError(f"friends must be a list of users, such as [{show(friends)}]")
    pairs = friends.items() if isinstance(friends, Mapping) else ((friend, 1.0) for friend in friends)
    return {state.user_text("a friend", each): checked_number("a friend's weight", weight, 0) for each, weight in pairs}


def _seconds(name: str, duration: float | timedelta) -> float:
    return checked_number(name, duration.total_seconds() if isinstance(duration, timedelta) else duration, 0)


def _store_path(store: Any) -> Path:
    if not isinstance(store, str | os.PathLike) or store in ("", ":memory:"):
        raise ValueError(f"store must be the path of a file, such as 'decisions.db', not {show(store)}")
    return user_path(store)


class Recommender:
    """Chooses items for users, learns from rewards that may come late, and writes a log that `env=log` reads.

    `fit` makes one from a log, and this constructor makes one with no history. Threads may share it, and so may
    processes if it has a store. Bad input changes nothing.

    Rewards are learnt in the order of their decisions, whatever the order in which they come. So close the decisions
    that get no reward, with `wait` or `settle`.

    Args:
        items: A list of items, or a DataFrame of their features with the items for its index.
        context: The columns of a visit, each declared as float, bool or a list of categories.
        traits: The columns that describe a user, declared in the same way.
        graph: A NetworkX graph or an adjacency matrix of the users.
        explore: The share of uniform choice, which lets the log be used for off-policy evaluation. The default is 0.1.
        minimise: Whether the rewards are costs.
        seed: The seed of the random stream.
        max_open: The most decisions that may wait for their rewards. The default is 100,000.
        default_reward: The reward of a decision that is closed without one.
        wait: For how long a decision stays open, in seconds or as a timedelta.
        store: The SQLite file that the workers share, as in `load`. If it exists, the recommender goes on from there,
            and keeps the store's `explore`, `max_open`, `default_reward` and `wait` unless they are given.

    Raises:
        ValueError: If an argument is invalid, the items and context make too many features, or the store is another
            recommender's.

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
        explore: float | None = None,
        minimise: bool = False,
        seed: int | None = None,
        max_open: int | None = None,
        default_reward: float | None = None,
        wait: float | timedelta | None = None,
        store: FilePath | None = None,
    ) -> None:
        settings = {"explore": explore, "max_open": max_open, "default_reward": default_reward, "wait": wait}
        settings = {name: value for name, value in settings.items() if value is not None}
        declaration = Declaration(items, context, traits, graph, minimise)
        self._start(Journal(declaration.state(seed)))
        self._configure(settings)  # which checks them before a store is made
        if store is not None:
            self._start(SharedJournal.joining(_store_path(store), self._state, declaration.fingerprint(), None, seed))
            self._configure(settings)
        self._get_ready()

    def _start(self, journal: Journal) -> None:
        self._journal, self._state = journal, journal.state
        self._has_warned_of_backlog = False

    def _configure(self, settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            setattr(self, name, value)

    def _get_ready(self) -> None:
        """Compile the kernels and catch up with any store, so that the first calls do not wait for that."""
        self._state.model.compile_kernels(self._state.context)
        with self._journal:
            pass

    @classmethod
    def of(cls, state: State) -> "Recommender":
        """Build a recommender from a ready state, skipping the checks of `__init__`."""
        recommender = cls.__new__(cls)
        recommender._start(Journal(state))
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
                saw counts as missing. Tags are a list, or text as in the log. After a fit on a log of Vowpal Wabbit,
                a feature may be left out, and is then 0.
            candidates: The items to choose among, or None for all.
            friends: As in `add_user`.
            traits: As in `add_user`.

        Returns:
            The decision, with its id, item and propensity.

        Raises:
            ValueError: If a value is invalid, or `max_open` decisions are open and there is no `default_reward`.
            OSError: If the store cannot be written. No decision has then been made.
        """
        journal = self._journal
        with journal as state:
            self._bring_up_to_date()
            with journal.transaction():
                user = _user_text(state, user)
                known = state.context.traits(traits, state.users.traits.get(user))
                values, places = state.context.values(context, known), state.items.among(candidates)
                ties = {} if friends is None else _ties(state, friends)
                state.context.monitor.observe(values)
                if len(state.ledger.open) >= state.max_open:
                    self._make_room()
                if ties or traits is not None or state.is_new(user):
                    journal.record("add_user", user, ties, None if traits is None else known)
                if state.context.samples:
                    journal.record("measure", values)
                visit = state.visit(user, values, places)
                journal.announce(visit)
            entry, probs = journal.decide(user, visit, offers_all=candidates is None)
            return Decision(entry.id, state.items.names[places[entry.arm]], float(probs[entry.arm]))

    def reward(self, id: str, reward: float) -> None:
        """Close an open decision with its reward, which is learnt once the decisions before it are closed.

        Args:
            id: The decision's id. With a store, any worker may have made the decision.
            reward: Its reward, or its cost if the recommender minimises.

        Raises:
            ValueError: If no open decision has this id, as when it has had a reward or its `wait` is over, or if the
                reward is not a finite number.
            OSError: If the store cannot be written. The decision then stays open.
        """
        with self._journal as state:
            self._close_expired()
            with self._journal.transaction():
                self._close([state.ledger.find(id)], checked_reward(reward))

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
        seconds, reward = _seconds("older_than", older_than), None if reward is None else checked_reward(reward)
        with self._journal:
            self._close_expired()
            return self._settle(seconds, reward)

    def scores(
        self, user: Any = None, context: Mapping[str, Any] | None = None, candidates: Iterable[Any] | None = None
    ) -> pd.Series:
        """Rank the items, without making a decision or adding the user.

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
        with self._journal as state:
            self._bring_up_to_date()
            user = _user_text(state, user)
            values = state.context.values(context, state.context.traits(None, state.users.traits.get(user)))
            places = state.items.among(candidates)
            scores = state.model.scores(state.visit(user, values, places)) * abs(state.rewards.scale.size)
            items = pd.Index([state.items.names[place] for place in places], name="item")
        return pd.Series(scores, items, name="score").sort_values(ascending=False, kind="stable")

    def take_log(self) -> pd.DataFrame:
        """Hand over the decisions that were closed since the last call. Without a store, they take memory until then.

        As in learning, those after an open decision wait for it, since they would be the clicks without the silences.
        Call `settle` first to get them all. With a store, each row goes to one worker, and stays there for `env.log`.

        Returns:
            A row for each decision, with its context and traits, in the form that `env=log` reads.
        """
        with self._journal as state:
            self._bring_up_to_date()
            with self._journal.transaction():
                before = state.ledger.first_unlearnt()
                rows = self._journal.untaken(before)
                log = log_table(rows, state.context.fields, state.items.texts, state.rewards.are_costs)
                self._journal.mark_taken(before)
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
        with self._journal as state, self._journal.transaction():
            user = _user_text(state, user)
            known = None if traits is None else state.context.traits(traits, state.users.traits.get(user))
            self._journal.record("add_user", user, _ties(state, friends), known)

    def add_item(self, item: Any, features: Mapping[str, Any] | Iterable[float] | None = None) -> None:
        """Add an item. Its features are scaled as the first items' were.

        Args:
            item: The new item.
            features: Its raw features, by name or in order. Only the additive policy can do without them.

        Raises:
            ValueError: If the item is known already, or its features are invalid or are needed.
        """
        with self._journal as state, self._journal.transaction():
            items = state.items.with_item(item, features)
            state.model.check_item(features is not None)
            self._journal.record("add_item", items.names[-1], None if features is None else items.values[-1].tolist())

    @property
    def items(self) -> list[Any]:
        """The items that it may show."""
        with self._journal as state:
            return list(state.items.names)

    # Counts

    @property
    def n_decisions(self) -> int:
        """The number of decisions that it has ever made."""
        with self._journal as state:
            return state.ledger.count

    @property
    def n_open(self) -> int:
        """The number of decisions that wait for their rewards."""
        with self._journal as state:
            self._close_expired()
            return len(state.ledger.open)

    @property
    def n_pending(self) -> int:
        """The number of rewards that have not been learnt yet, because earlier decisions are still open."""
        with self._journal as state:
            self._close_expired()
            return state.ledger.n_pending

    def _read_auto(self, read: Callable[[AutoGraphTS], Any]) -> Any:
        with self._journal as state:
            self._close_expired()
            policy = state.model.policy if isinstance(state.model, OnlineModel) else None
            return read(policy) if isinstance(policy, AutoGraphTS) else None

    @property
    def n_held_back(self) -> int | None:
        """The number of outlying rewards that `auto` has held back. It is None for any other policy."""
        return self._read_auto(lambda policy: policy.outlier_counts().held_back)

    @property
    def n_let_in(self) -> int | None:
        """The number of outlying rewards that `auto` has learnt from, since they confirmed each other, or None."""
        return self._read_auto(lambda policy: policy.outlier_counts().let_in)

    @property
    def forgotten(self) -> float | None:
        """The share of its past rewards that `auto` has discounted at change points, or None."""
        return self._read_auto(lambda policy: policy.forgotten)

    # Settings. They can be set at any time, are saved, and hold for all the workers of a store.

    def _setting(self, name: str) -> Any:
        with self._journal as state:
            return getattr(state, name)

    def _set(self, name: str, value: float | None) -> None:
        with self._journal as state, self._journal.transaction():
            if value != getattr(state, name):
                self._journal.record("set", name, value)

    @property
    def wait(self) -> float | None:
        """The seconds after which a decision closes with `default_reward`, or 0. Set a number, a timedelta or None.

        No thread runs for this: such decisions are closed by the next call.
        """
        return self._setting("wait")

    @wait.setter
    def wait(self, duration: float | timedelta | None) -> None:
        self._set("wait", None if duration is None else _seconds("wait", duration))

    @property
    def explore(self) -> float:
        """The share of uniform choice. It can be set."""
        return self._setting("explore")

    @explore.setter
    def explore(self, share: float) -> None:
        self._set("explore", checked_share("explore", share))

    @property
    def max_open(self) -> int:
        """The most open decisions. Beyond it, `choose` closes the oldest with `default_reward`, or else raises."""
        return self._setting("max_open")

    @max_open.setter
    def max_open(self, count: int) -> None:
        self._set("max_open", checked_count("max_open", count))

    @property
    def default_reward(self) -> float | None:
        """The reward of a decision that is closed without one, or None. It can be set, as can `max_open`."""
        return self._setting("default_reward")

    @default_reward.setter
    def default_reward(self, reward: float | None) -> None:
        self._set("default_reward", None if reward is None else checked_reward(reward))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED:
            warnings.warn(
                f"setting {name} has no effect. Give it when the recommender is made or loaded.", stacklevel=2
            )
        super().__setattr__(name, value)

    # Saving. Pickles and copies go through the same format.

    def _packed(self) -> tuple[Header, Arrays]:
        header, arrays = packed(self._state)
        return header | self._journal.bookmark(), arrays

    def save(self, path: FilePath) -> None:
        """Write the recommender atomically to one file, with its users' ids and traits, open decisions and log.

        With a store, the log stays there, and any worker may save. A restart then has less to catch up with.

        Args:
            path: Where to write the .npz file. Only its owner may read a new one. An existing file keeps its
                permissions, and a link is followed.
        """
        with self._journal:
            write_archive(path, *self._packed())

    @classmethod
    def load(
        cls, path: FilePath | None = None, *, store: FilePath | None = None, seed: int | None = None
    ) -> "Recommender":
        """Open a saved recommender. Without a store or a seed, it goes on exactly as if it had not stopped.

        Args:
            path: A file from `save` or `fit`, of this or an earlier release. A store that exists needs none.
            store: An SQLite file on a local disk, which is made if it does not exist. Every decision and reward is in
                it before its call returns, and all the processes that open it hold the same model. The recommender
                first catches up with all that has happened since it was saved.
            seed: The seed of a new random stream. With a store each process has a stream of its own, even if they
                give the same seed.

        Returns:
            The recommender.

        Raises:
            ValueError: If a file is damaged, is of another kind or has a newer format, or if the store is another
                recommender's.
            OSError: If a file cannot be read, or the store cannot be written.
        """
        seed = None if seed is None else checked_count("seed", seed, 0)
        journal: Journal
        if store is not None and path is None:
            journal = SharedJournal.of_store(_store_path(store), seed)
        elif path is None:
            raise ValueError("give the path of a saved recommender, or a store")
        elif store is not None:
            saved = read_archive(path, KIND, FORMAT, _with_origin)
            journal = SharedJournal.joining(_store_path(store), *saved, seed)
            mark_as_serving(user_path(path), journal.store.path)
        else:
            journal = Journal(read_archive(path, KIND, FORMAT, unpacked))
            if seed is not None:
                journal.reseed(seed)
        recommender = cls.__new__(cls)
        recommender._start(journal)
        recommender._get_ready()
        return recommender

    def prune(self, older_than: float | timedelta) -> int:
        """Shrink the store by deleting old closed decisions. What was learnt from them stays, and the workers go on.

        Args:
            older_than: The age from which a decision is deleted, in seconds or as a timedelta.

        Returns:
            The number of decisions deleted. `env.log` and `take_log` no longer have them.

        Raises:
            ValueError: If there is no store, or `older_than` is not a duration.
            OSError: If the store cannot be written. Pruning first needs room for a copy of the model.
        """
        with self._journal:
            return self._journal.prune(_seconds("older_than", older_than))

    def close(self) -> None:
        """Close the connection to any store, as before you move its file.

        A later call opens it again, and raises ValueError if another store has taken its place.
        """
        with self._journal.lock:
            self._journal.disconnect()

    def __getstate__(self) -> dict[str, Any]:
        with self._journal:
            header, arrays = self._packed()
            return {"header": json.dumps(header), "arrays": {name: array.copy() for name, array in arrays.items()}}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        """Restore a pickle or a copy. One that had a store is another worker of it."""
        header = json.loads(pickled["header"])
        if header["format"] > FORMAT:
            raise too_new("this pickle", header, FORMAT)
        state, mark = unpacked(header, pickled["arrays"]), header.get("store")
        if mark and os.path.isfile(mark["path"]):
            self._start(SharedJournal.joining(Path(mark["path"]), state, "", mark, None))
        else:
            if mark:
                warnings.warn(f"the store {mark['path']} is gone, so this recommender goes on without.", stacklevel=2)
            self._start(Journal(state))
        self._get_ready()

    def __repr__(self) -> str:
        state = self._state
        columns, n_open = [field.name for field in state.context.fields], len(state.ledger.open)
        return f"Recommender(items={show(state.items.names)}, context={show(columns)}, {n_open:,} open decisions)"

    # Closing decisions, under the journal's lock

    def _close(self, entries: list[Entry], reward: float) -> None:
        for entry in entries:
            self._state.check_reward(entry, reward)
        self._journal.close_decisions(entries, reward)

    def _settle(self, seconds: float, reward: float | None) -> int:
        with self._journal.transaction():
            if entries := self._state.ledger.older_than(seconds):
                self._close(entries, (self._state.default_reward or 0.0) if reward is None else reward)
        return len(entries)

    def _close_expired(self) -> None:
        wait = self._state.wait
        if wait is not None and self._state.ledger.older_than(wait):
            self._settle(wait, None)

    def _bring_up_to_date(self) -> None:
        """Learn all that can be learnt before the model is used. Under `wait`, no decision is ever abandoned."""
        state = self._state
        if state.wait is not None:
            self._close_expired()
        elif state.ledger.n_pending:
            if state.ledger.n_pending >= MOST_PENDING and not self._has_warned_of_backlog:
                self._has_warned_of_backlog = True
                warnings.warn(
                    f"{state.ledger.n_pending:,} rewards have not been learnt, because earlier decisions are still "
                    "open. Set wait, or call settle more often.",
                    stacklevel=3,
                )
            if state.ledger.is_overdue():
                with self._journal.transaction():
                    self._journal.record("pass_over")

    def _make_room(self) -> None:
        state, waiting = self._state, self._state.ledger.open
        if state.default_reward is None:
            raise ValueError(
                f"{len(waiting):,} decisions are open, and max_open is {state.max_open:,}. Reward or settle some, "
                "raise max_open, or set default_reward so that the oldest are settled with it"
            )
        self._close(list(islice(waiting.values(), len(waiting) - state.max_open + 1)), state.default_reward)


def _with_origin(header: Header, arrays: Arrays) -> tuple[State, str, Header | None]:
    origin = fingerprint(header, arrays)
    return unpacked(header, arrays), origin, header.get("store")


Recommender.__module__, __test__ = "semigraph_cli", {"Recommender": Recommender.__doc__}
