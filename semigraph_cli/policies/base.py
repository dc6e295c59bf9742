"""The Python interface of a compiled policy: checked calls, room for new users, and saving."""

import math
import os
import threading
import warnings
from collections.abc import Hashable, Iterable, Mapping
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from ..compiled.jit import compile_for
from ..compiled.limits import checked_count, checked_number, checked_share
from ..compiled.linalg import padded
from ..compiled.pinned import Pinned
from ..compiled.rng import new_stream
from ..data.logs.batches import LogRows
from ..errors import NumericalError
from ..graph import UserGraph
from . import FAMILIES
from .parts import storage
from .parts.checks import checked_arm, checked_batch, checked_contexts, checked_friends, checked_probs, checked_reward
from .parts.choice import Choice
from .parts.exploring import explored
from .parts.growth import GrowingGraph
from .parts.loops import Kernel, PolicyOutput, Selection, count_nothing, no_statistics, play_loop, replay_loop
from .parts.roster import Roster, check_roster, enlarged, leaves, with_capacity
from .parts.workspace import NO_ARM

NOT_FINITE = "the arms' scores are not finite: scale the features and rewards down, or raise lam"
_PATIENCE = 100  # certain choices in a row from a log, before a policy that has learnt from others says so


class Kernels:
    """The kernels of an algorithm, which are written once for the Python API and the compiled loops.

    `name` tells its loops from those of other algorithms in the store. `learn` replaces `update` straight after
    `choose`, where it can use what that left behind. A policy that may skip a row gives `rows_taken`, which counts the
    rows that its model holds. `choose_in_simulation` makes the same choice as `choose`, where no log needs its π.
    """

    def __init__(
        self,
        name: str,
        choose: Kernel,
        update: Kernel,
        estimate: Kernel,
        write_statistics: Kernel = no_statistics,
        learn: Kernel | None = None,
        rows_taken: Kernel = count_nothing,
        choose_in_simulation: Kernel | None = None,
    ) -> None:
        self.choose = choose  # (state, user, contexts) → arm, with π in state.work.probs
        self.update = update  # (state, user, contexts, arm, probs, reward)
        self.estimate = estimate  # (state, user), with μ̂ in state.work.estimate
        self.play = play_loop(name, choose_in_simulation or choose, learn or update, write_statistics)
        self.replay = replay_loop(name, choose, learn or update, write_statistics, rows_taken)


class Policy:
    """The base class of the built-in policies. A plug-in does not need it.

    Threads may share a policy. `copy`, `deepcopy` and `pickle` go through the saved format, and `user in policy` says
    whether it knows a user.

    Args:
        graph: A NetworkX graph, or a sparse or dense adjacency matrix whose users are 0 to n − 1.
        dim: The number of features of an arm's context.
        seed: The seed of the policy's random stream, or None for a fresh one.
        explore: The share e of uniform choice. The policy plays (1 − e)·π + e/N.

    Raises:
        ValueError: If an argument is out of range, or the graph is not a valid one.
    """

    # A subclass sets `_state`, a named tuple with `roster`, `models` (stacks with one entry a slot), `rng` and `work`.
    # Kernels check no index, so every method for users checks its input and holds the policy's lock.
    uses_graph: ClassVar[bool] = True  # whether the edges matter to it
    _kernels: ClassVar[Kernels]
    _needs_probs: ClassVar[bool] = False  # it centres the contexts on their mean under these
    _format: ClassVar[int] = 2  # of its file: the last in which its arrays changed
    _matrices: ClassVar[int] = 2  # d × d arrays for each user served
    _stored: ClassVar[tuple[str, ...]] = ("roster", "models", "rng")  # the fields that `save` writes
    _statistics: ClassVar[tuple[str, ...]] = ()  # that are tracked in each round, before the policy learns
    _diagnostics: ClassVar[tuple[str, ...]] = ()  # further ones, for diagnostics=true

    def __init__(self, graph: Any, dim: int, seed: int | None, explore: float = 0.0, **settings: Any) -> None:
        self._graph = UserGraph.of(graph) if self.uses_graph else UserGraph.of(graph).without_edges()
        self._settings = settings  # with the graph and dim, enough to build this policy again
        self.set_uniform_share(explore)
        self._arms = self._capacity = 1  # how many arms and models there is room for
        self._friends = self._graph.most_friends  # ... and how many friends of one user
        self._dim = checked_count("dim", dim)
        self._rng = new_stream(None if seed is None else checked_count("seed", seed, 0))
        self._lock = threading.RLock()
        self._grown = False  # the state may be too small for the graph
        self._certain = 0  # choices in a row that a log gave all the probability; −1 once that has been said

    @property
    def dim(self) -> int:
        return self._dim

    @dim.setter
    def dim(self, dim: int) -> None:
        if getattr(self, "_dim", dim) != dim:
            raise AttributeError("dim is fixed when a policy is made")

    @property
    def needs_all_probabilities(self) -> bool:
        """Whether `update` uses the probabilities of all arms, and not only that of the arm shown."""
        return self._needs_probs

    def choose(self, user: Hashable, contexts: Any) -> Choice:
        """Choose an arm for a user.

        Args:
            user: A user of the graph.
            contexts: An array of shape (arms, dim). The number of arms may change from call to call.

        Returns:
            The arm, and the probability that each arm had.

        Raises:
            ValueError: If the user is unknown, or the contexts have the wrong shape or are not finite.
            FloatingPointError: If the arms' scores overflow.
        """
        contexts = checked_contexts(contexts, self._dim)
        with self._lock:
            return self.choose_unchecked(self.position_of(user), contexts)

    def update(self, user: Hashable, contexts: Any, choice: Choice | int, reward: float) -> None:
        """Learn from the reward of a choice. It may come late, out of order, or from a log.

        Args:
            user: The user for whom the choice was made.
            contexts: The contexts that were offered.
            choice: What `choose` returned, or `Choice(arm, probs)` from a log. The arm alone is enough unless
                `needs_all_probabilities` is true.
            reward: The reward of that arm.

        Raises:
            ValueError: If an argument is invalid. The policy is then unchanged.
        """
        contexts = checked_contexts(contexts, self._dim)
        choice = choice if isinstance(choice, Choice) else Choice(choice)
        arm, reward = checked_arm(choice.arm, len(contexts)), checked_reward(reward)
        with self._lock:
            position = self.position_of(user)
            probs = self._state.work.probs
            if self._needs_probs:
                probs = checked_probs(self._probs_to_learn_with(choice), arm, len(contexts))
                if not choice._drawn and len(contexts) > 1:
                    self._watch_log(probs[arm] >= 1)
            self.update_unchecked(position, contexts, arm, probs, reward, choice._parts)

    def estimate(self, user: Hashable) -> np.ndarray:
        """Estimate a user's preferences μ.

        Args:
            user: A user of the graph.

        Returns:
            An array of `dim` numbers, without any intercept.

        Raises:
            ValueError: If the user is unknown.
        """
        with self._lock:
            position = self.position_of(user)
            self._kernels.estimate(self._pinned, position)
            return self._state.work.estimate[: self._dim].copy()

    def add_user(self, user: Hashable, friends: Iterable[Hashable] | Mapping[Hashable, float] = ()) -> None:
        """Add a user to the policy's copy of the graph.

        Args:
            user: A label that is not yet in the graph.
            friends: Known users to link it to with weight 1, or a dict with each friend's weight.

        Raises:
            ValueError: If the user is known already, a friend is not, or a weight is negative.
        """
        with self._lock:
            self._add_user(user, checked_friends(self._graph, user, friends))

    def add_edge(self, user: Hashable, friend: Hashable, weight: float = 1.0) -> None:
        """Link two users, or give their edge a new weight.

        Args:
            user: A user of the graph.
            friend: Another one.
            weight: The edge's weight. A weight of 0 removes it.

        Raises:
            ValueError: If a user is unknown, or the weight is negative.
        """
        with self._lock:
            one, other = self._graph.position(user), self._graph.position(friend)
            weight = checked_number("weight", weight, 0)
            if self.uses_graph:
                self._growing().link(one, {other: weight})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy atomically to one file, which `load_policy` opens.

        Args:
            path: Where to write the .npz file.

        Raises:
            TypeError: If the policy is of a subclass, or a user's label is not a string, a number or a tuple of them.
        """
        if type(self) is not self._built_in():
            raise TypeError(f"cannot save a {type(self).__name__}: load_policy rebuilds the built-in policies only")
        with self._lock:
            storage.write(path, *self._packed())

    def __contains__(self, user: Hashable) -> bool:
        return user in self._graph

    def __repr__(self) -> str:
        settings = "".join(f", {key}={value!r}" for key, value in self._settings.items() if np.isscalar(value))
        return f"{type(self).__name__}({self._graph.n_users} users, dim={self.dim}{settings})"

    # For the recommender, which holds a lock of its own, and passes only what it has made or checked

    def compile_kernels(self) -> None:
        """Compile all that a choice, an update and an estimate call, so that the first of them does not wait."""
        contexts, probs = np.zeros((1, self._dim)), np.ones(1)
        compile_for(self._kernels.choose, self._pinned, 0, contexts)
        compile_for(self._kernels.update, self._pinned, 0, contexts, 0, probs, 0.0)
        compile_for(self._kernels.estimate, self._pinned, 0)
        compile_for(explored, 0, probs, 1, self._explore, self._rng)

    def uniform_share(self) -> float:
        """Return `explore`. It is not a property, since users' subclasses may have an attribute of that name."""
        return self._explore

    def set_uniform_share(self, share: float) -> None:
        self._explore = checked_share("explore", share)
        self._settings.pop("explore", None)
        if self._explore > 0:
            self._settings["explore"] = self._explore

    def swap_stream(self, stream: int) -> int:
        """Put the random stream in this state, and return the state that it had."""
        before, self._rng[0] = int(self._rng[0]), stream
        return before

    def position_of(self, user: Hashable) -> int:
        """Return a user's position, having made room for new users. Call it before each of the two methods below."""
        self._fit_graph()
        return self._graph.position(user)

    def choose_unchecked(self, position: int, contexts: np.ndarray) -> Choice:
        arms = len(contexts)
        self._fit_arms(arms)
        arm = self._kernels.choose(self._pinned, position, contexts)
        if arm == NO_ARM:
            raise NumericalError(NOT_FINITE)
        choice = self._choice(arm, arms)
        if self._explore > 0:
            choice.arm = explored(arm, np.asarray(choice.probs), arms, self._explore, self._rng)
        return choice

    def update_unchecked(
        self, position: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float, parts: Any = None
    ) -> None:
        self._fit_arms(len(contexts))
        self._fit_rounds(1)
        self._recall(position, contexts, parts)
        self._kernels.update(self._pinned, position, contexts, arm, probs, reward)

    # For the runner

    @classmethod
    def memory_for(cls, n_users: int, dim: int, rounds: int) -> int:
        """Return about how many bytes this many rounds will take, the workspace included."""
        rows, cols = padded(dim + 1)
        return 8 * (rows + 2) * cols * (cls._matrices * (min(rounds, n_users) + 1) + 2) + 12 * n_users

    @classmethod
    def memory_for_visits(cls, visits: np.ndarray, dim: int) -> int:
        """Return `memory_for`, given how many rounds each user is expected to have."""
        return cls.memory_for(len(visits), dim, math.ceil(visits.sum()))

    @classmethod
    def check_size(cls, n_users: int, dim: int, **settings: Any) -> None:
        """Raise TooLargeError if these settings do not allow for so many users and features."""

    def reserve(self, rounds: int) -> None:
        """Make room for this many more rounds, so that nothing is copied later. Untouched pages cost nothing."""
        with self._lock:
            self._fit_graph()
            self._fit_rounds(checked_count("rounds", rounds, 0))

    def play_batch(
        self, users: Any, contexts: Any, rewards: Any, diagnostics: bool = False
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Play the fields of a `Rounds` in compiled code. Return the arms, and the tracked statistics of each round.

        It stops short before a round whose scores are not finite.
        """
        names = self._statistics + (self._diagnostics if diagnostics else ())
        with self._lock:
            users, contexts, rewards = checked_batch(users, contexts, rewards, self._graph.n_users, self._dim)
            arms, statistics = np.empty(len(users), np.int64), np.empty((len(users), len(names)))
            self.reserve(len(users))
            self._fit_users(users)
            self._fit_arms(contexts.shape[1])
            played = self._kernels.play(
                self._pinned, self._explore, self._rng, users, contexts, rewards, arms, statistics
            )
        return arms[:played], dict(zip(names, statistics[:played].T, strict=True))

    def replay_batch(
        self, rows: LogRows, selection: Selection, features: np.ndarray
    ) -> tuple[PolicyOutput, dict[str, np.ndarray]]:
        """Take the policy through a batch of the runner's log, whose indices are trusted.

        Return its output and its tracked statistics. Both stop short before a row whose scores are not finite.
        """
        arms, output = rows.items.shape[1], PolicyOutput.blank(rows)
        statistics = np.empty((len(rows.users), len(self._statistics)))
        with self._lock:
            self.reserve(len(rows.users))
            self._fit_users(rows.users)
            self._fit_arms(arms)
            replay, state = self._replayer()
            contexts, held = np.empty((arms, self._dim)), np.full(arms, -1)
            played = replay(
                state, self._explore, self._rng, rows, selection, features, contexts, held, output, statistics
            )
        output = PolicyOutput(*(array[:played] for array in output))
        return output, dict(zip(self._statistics, statistics[:played].T, strict=True))

    def _replayer(self) -> tuple[Kernel, Pinned]:
        return self._kernels.replay, self._pinned

    # Pickles and copies go through the saved format. So each has arrays of its own, and names no private class.

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            header, arrays = self._packed()
            arrays = {name: array.copy() for name, array in arrays.items()}
        ours = vars(_blank(header["policy"], np.zeros((1, 1)), 1))  # any other attribute is a subclass's or a caller's
        return {"header": header, "arrays": arrays, "own": {k: v for k, v in vars(self).items() if k not in ours}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["header"]["format"] > storage.FORMAT:
            raise storage.too_new("this pickle", state["header"])
        vars(self).update(vars(put_together(state["header"], state["arrays"])) | state["own"])

    @classmethod
    def _built_in(cls) -> type:
        return next(kind for kind in cls.__mro__ if kind.__module__ == f"{__package__}.{FAMILIES.get(kind.__name__)}")

    def _packed(self) -> tuple[storage.Header, storage.Arrays]:
        self._fit_graph()
        header, arrays = storage.packed(self._format, self._built_in().__name__, self._graph, self._dim, self._settings)
        return header, arrays | self._arrays()

    def _arrays(self) -> dict[str, np.ndarray]:
        """Return views of all that the policy has learnt, by their names in a saved file."""
        lengths = {"models": int(self._state.roster.used[0]), "roster": self._graph.n_users}
        return {"rng": self._rng} | {
            name: array[: lengths.get(field)]
            for field in self._stored
            for name, array in leaves(getattr(self._state, field), field)
        }

    def _unpacked(self, arrays: storage.Arrays, number: int) -> storage.Arrays:
        """Convert the arrays of a file of this format to the names and the shapes that `_arrays` has."""
        return arrays

    def _fit_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        """Resize the state so that `_arrays` has the sizes of these stored ones."""
        self._fit_slots(int(arrays["roster.used"][0]))
        self._state.roster.used[:] = arrays["roster.used"]

    def _added_since_format_1(self, arrays: storage.Arrays) -> storage.Arrays:
        """Return the arrays that a file of format 1 lacks. Policies that drew nothing had no random stream."""
        return {"rng": self._rng}

    def _check_indices(self) -> None:
        """Raise ValueError if what was loaded would lead a kernel outside an array."""
        check_roster(self._state.roster, self._capacity, getattr(self._state, "shared", False))

    def _resume(self) -> None:
        """Derive whatever is not stored from what was loaded."""

    # The state, and room in it

    @property
    def _state(self) -> Any:
        return self._pinned.value

    @_state.setter
    def _state(self, state: Any) -> None:
        self._pinned = Pinned(state)

    def _scratch(self, arms: int) -> dict[str, Any]:
        """Return the fields of the state whose size depends on the number of arms, or of a user's friends."""
        raise NotImplementedError

    def _choice(self, arm: int, arms: int) -> Choice:
        choice = Choice(arm, self._state.work.probs[:arms].copy())
        choice._drawn = self._needs_probs
        return choice

    def _probs_to_learn_with(self, choice: Choice) -> np.ndarray | None:
        return choice.probs

    def _recall(self, position: int, contexts: np.ndarray, parts: np.ndarray | None) -> None:
        """Put back what `update` needs from the moment of the choice, which a `Choice` keeps as its parts."""

    def _watch_log(self, certain: bool) -> None:
        if self._certain >= 0:
            self._certain = self._certain + 1 if certain else 0
            if certain and (self._state.roster.used[0] == 1 or self._certain >= _PATIENCE):
                self._certain = -1
                message = (
                    f"{type(self).__name__} was given a choice that had probability 1. A centred model learns nothing "
                    "from such rounds: log the probabilities of a policy that explores, or use GraphTS or LinTS."
                )
                warnings.warn(message, stacklevel=3)

    def _growing(self) -> GrowingGraph:
        if not isinstance(self._graph, GrowingGraph):  # other policies may share the first
            self._graph = GrowingGraph(self._graph)
        self._grown = True
        return self._graph

    def _add_user(self, user: Hashable, friends: dict[int, float]) -> None:
        graph = self._growing()
        position = graph.add_user(user)
        if friends and self.uses_graph:
            graph.link(position, friends)

    def _fit_graph(self) -> None:
        if self._grown:
            if changes := self._outgrown():
                self._state = self._state._replace(**changes)
            self._friends, self._grown = self._graph.most_friends, False

    def _outgrown(self) -> dict[str, Any]:
        """Return new values for the fields of the state that no longer fit the graph."""
        state, graph = self._state, self._graph
        changes: dict[str, Any] = {}
        if len(state.roster.slot) < graph.n_users:  # it bounds the models, which are dear to copy
            changes["roster"] = Roster(enlarged(state.roster.slot, 2 * graph.n_users), state.roster.used)
        if hasattr(state, "links") and (state.links is not graph.links or self._friends < graph.most_friends):
            changes |= {"links": graph.links, **self._scratch(self._arms)}
        return changes

    def _fit_arms(self, arms: int) -> None:
        if arms > self._arms:
            self._state = self._state._replace(**self._scratch(arms))
            self._arms = arms

    def _most_slots(self) -> int:
        return len(self._state.roster.slot) + 1

    def _fit_rounds(self, rounds: int) -> None:
        """Make room for the users that this many rounds could bring."""
        if (slots := self._state.roster.used.item() + rounds) > self._capacity:
            self._fit_slots(slots)

    def _fit_users(self, users: np.ndarray) -> None:
        """Make any further room that depends on whose rounds a batch has."""

    def _fit_slots(self, slots: int) -> None:
        if self._capacity < min(slots, self._most_slots()):
            capacity = min(max(slots, 2 * self._capacity), self._most_slots())
            self._state = self._state._replace(models=with_capacity(self._state.models, capacity))
            self._capacity = capacity


def _blank(name: str, graph: Any, dim: int, **settings: Any) -> Policy:
    return getattr(import_module(f"{__package__}.{FAMILIES[name]}"), name)(graph, dim, **settings)


def taken_apart(policy: Policy) -> tuple[storage.Header, storage.Arrays]:
    """Return the header and arrays to save. The arrays are views of the state, so copy them before it changes."""
    return policy._packed()


def put_together(header: storage.Header, arrays: storage.Arrays) -> Policy:
    """Build a policy from the header and arrays that `taken_apart` returned, in this or an earlier format."""
    if header["format"] > storage.FORMAT:
        raise storage.too_new("its policy", header)
    policy = _blank(header["policy"], storage.graph_of(header, arrays), header["dim"], **header["settings"])
    arrays = policy._unpacked(arrays, header["format"])
    policy._fit_arrays(arrays)
    if header["format"] == 1:
        arrays = policy._added_since_format_1(arrays) | arrays
    for name, array in policy._arrays().items():
        if arrays[name].shape != array.shape:
            raise ValueError(f"{name} has the wrong shape")
        array[...] = arrays[name]
    policy._check_indices()
    policy._resume()
    return policy


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Open a saved policy, which goes on exactly as if it had not stopped.

    Args:
        path: A file that `Policy.save` wrote, in this or an earlier release.

    Returns:
        The policy.

    Raises:
        ValueError: If the file is damaged, is not a saved policy, or has a newer format.
    """
    return storage.read(path, put_together)
