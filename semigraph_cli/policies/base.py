"""The Python interface of a compiled policy. Kernels trust their input, so all of it is checked here."""

import math
import os
import warnings
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..compiled.jit import compile_for, kernel
from ..compiled.limits import LARGEST, as_float, checked_count, checked_number, checked_share
from ..compiled.linalg import in_range, padded
from ..compiled.pinned import Pinned
from ..data.logs.encoder import LogRows
from ..errors import NumericalError
from ..graph import UserGraph
from .choice import Choice
from .parts.loops import Kernel, Kernels, PolicyOutput, Selection, explored
from .parts.workspace import NO_ARM
from .saving import Saveable, write_policy

_PLAIN_REWARDS = (float, bool, np.bool_)

if TYPE_CHECKING:
    from ..config.schemas import RunConfig

NOT_FINITE = "the arms' scores are not finite: scale the features and rewards down, or raise lam"
_PATIENCE = 100  # certain choices in a row from a log, before a policy that has learnt from others says so


@kernel
def _is_distribution(probs: np.ndarray, arm: int) -> bool:
    sound, mass = probs[arm] > 0, 0.0
    for prob in probs:
        sound &= prob >= 0
        mass += prob
    return sound and abs(mass - 1) <= 1e-3  # logs often round


def kernel_ready(array: np.ndarray) -> np.ndarray:
    """Return a contiguous, writable array, since Numba would compile every kernel again for any other."""
    return array if array.flags.carray else array.copy()


def checked_contexts(contexts: Any, dim: int) -> np.ndarray:
    try:
        array = np.asarray(contexts)
        if array.dtype != np.float64:
            array = array.astype(np.float64, casting="unsafe" if array.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise ValueError(f"contexts must be an array of real numbers with shape (arms, {dim})") from None
    if array.ndim != 2 or array.shape[1] != dim or len(array) == 0:
        raise ValueError(f"contexts must have shape (arms, {dim}) with at least one arm, not {array.shape}")
    array = kernel_ready(array)
    if not in_range(array):
        raise ValueError(f"contexts must be finite, with no NaN and nothing beyond ±{LARGEST:g}")
    return array


def checked_arm(arm: Any, arms: int) -> int:
    whole = type(arm) is int or (isinstance(arm, Integral) and not isinstance(arm, bool))
    if not whole or not 0 <= int(arm) < arms:
        raise ValueError(f"the arm must be an integer from 0 to {arms - 1}, not {arm!r}")
    return int(arm)


def checked_probs(probs: np.ndarray | None, arm: int, arms: int) -> np.ndarray:
    if probs is None:
        raise ValueError("this policy learns from the probabilities of the arms: pass Choice(arm, probs)")
    probs = kernel_ready(np.asarray(probs, float))
    if probs.shape != (arms,) or not _is_distribution(probs, arm):
        raise ValueError(f"probs must be {arms} probabilities that sum to 1, with the chosen arm's above 0")
    return probs


def checked_reward(reward: Any) -> float:
    value = float(reward) if isinstance(reward, _PLAIN_REWARDS) else as_float(reward)
    if not abs(value) <= LARGEST:
        raise ValueError(f"the reward must be a finite number within ±{LARGEST:g}, not {reward!r}")
    return value


def checked_friends(graph: UserGraph, newcomer: Any, friends: Any) -> dict[int, float]:
    """Return the weights of a new user's edges, by the position of the friend."""
    try:
        hash(newcomer)
    except TypeError:
        raise ValueError(f"cannot add the user {newcomer!r}: name it by a string, a number or a tuple") from None
    if newcomer in graph:
        raise ValueError(f"the user {newcomer!r} is there already. Give it more friends with add_edge")
    if isinstance(friends, str | bytes) or not isinstance(friends, Iterable):
        raise ValueError(f"friends must be a list of users, such as [{friends!r}]")
    pairs = friends.items() if isinstance(friends, Mapping) else ((friend, 1.0) for friend in friends)
    return {graph.position(each): checked_number("weight", weight, 0) for each, weight in pairs if each != newcomer}


def checked_batch(users: Any, contexts: Any, rewards: Any, n_users: int, dim: int) -> list[np.ndarray]:
    """Check only what could lead a kernel outside an array. A value that is not finite stops the batch later."""
    users, contexts, rewards = np.array(users), np.asarray(contexts, float), np.asarray(rewards, float)
    if users.ndim != 1 or users.dtype.kind not in "iu" or ((users < 0) | (users >= n_users)).any():
        raise ValueError(f"users must be a vector of positions from 0 to {n_users - 1}")
    arms = max((1, *rewards.shape[1:]))
    if rewards.shape != (len(users), arms) or contexts.shape != (len(users), arms, dim):
        raise ValueError(f"rewards must have shape (rounds, arms), and contexts (rounds, arms, {dim})")
    return [kernel_ready(array) for array in (users.astype(np.int64), contexts, rewards)]


class Policy(Saveable):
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

    # Kernels check no index, so every method for users checks its input and holds the policy's lock.
    has_theory_v: ClassVar[bool] = False  # whether algo.v=theory means something for it
    _kernels: ClassVar[Kernels]
    _needs_probs: ClassVar[bool] = False  # it centres the contexts on their mean under these
    _matrices: ClassVar[int] = 2  # d × d arrays for each user served
    _diagnostics: ClassVar[tuple[str, ...]] = ()  # what diagnostics=true adds up over each user's rounds

    def __init__(self, graph: Any, dim: int, seed: int | None, explore: float = 0.0, **settings: Any) -> None:
        super().__init__(graph, dim, seed)
        self._settings = settings  # with the graph and dim, enough to build this policy again
        self.set_uniform_share(explore)
        self._certain = 0  # choices in a row that a log gave all the probability; −1 once that has been said

    @property
    def dim(self) -> int:
        return self._dim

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
            write_policy(path, *self._packed())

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
    def checked_job(cls, config: "RunConfig") -> "RunConfig":
        """Return a job's config, or raise InputError if this policy cannot do that job."""
        return config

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
        """Play the fields of a `Rounds` in compiled code. Return the arms, and any diagnostics of each round.

        It stops short before a round whose scores are not finite.
        """
        names = self._diagnostics if diagnostics else ()
        with self._lock:
            users, contexts, rewards = checked_batch(users, contexts, rewards, self._graph.n_users, self._dim)
            arms, values = np.empty(len(users), np.int64), np.empty((len(users), len(names)))
            self.reserve(len(users))
            self._fit_users(users)
            self._fit_arms(contexts.shape[1])
            played = self._kernels.play(self._pinned, self._explore, self._rng, users, contexts, rewards, arms, values)
        return arms[:played], dict(zip(names, values[:played].T, strict=True))

    def replay_batch(self, rows: LogRows, selection: Selection, features: np.ndarray) -> PolicyOutput:
        """Take the policy through a batch of the runner's log, whose indices are trusted.

        The output stops short before a row whose scores are not finite.
        """
        arms, output = rows.items.shape[1], PolicyOutput.blank(rows)
        with self._lock:
            self.reserve(len(rows.users))
            self._fit_users(rows.users)
            self._fit_arms(arms)
            replay, state = self._replayer()
            contexts, held = np.empty((arms, self._dim)), np.full(arms, -1)
            played = replay(state, self._explore, self._rng, rows, selection, features, contexts, held, output)
        return PolicyOutput(*(array[:played] for array in output))

    def _replayer(self) -> tuple[Kernel, Pinned]:
        return self._kernels.replay, self._pinned

    # For subclasses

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
