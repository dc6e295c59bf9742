"""The Python face of a compiled policy: checked calls, room for new users, saving."""

import os
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..compiled.pinned import Pinned
from ..compiled.rng import new_stream
from ..errors import NumericalError
from ..graph import UserGraph
from .checks import checked_arm, checked_contexts, checked_count, checked_probs, checked_reward
from .choice import Choice
from .linalg import padded
from .roster import leaves, with_capacity
from .workspace import ESTIMATE, NO_ARM

NOT_FINITE = "the arms' scores are not finite: scale the features and rewards down, or raise lam"


class Kernels(NamedTuple):
    """An algorithm, written once for the Python API and the compiled loop.

    Each algorithm has its own short `play`: a shared one would take kernels as arguments, which Numba cannot cache.
    """

    choose: Callable[..., int]  # (state, user, contexts) → arm, with π in state.work.probs
    update: Callable[..., Any]  # (state, user, contexts, arm, probs, reward)
    estimate: Callable[..., Any]  # (state, user), with μ̂ in the ESTIMATE vector
    play: Callable[..., int]  # (state, users, contexts, rewards, arms, notes) → rounds played


class Policy:
    """Base of the built-in policies. A plug-in does not need it.

    A subclass sets `_state`, a named tuple with `roster`, `models` (stacks with one entry a slot), `rng`
    and `work`. A policy is not safe to call from two threads at once.
    """

    uses_graph: ClassVar[bool] = True  # do the edges matter to it?
    _kernels: ClassVar[Kernels]
    _needs_probs: ClassVar[bool] = False
    _matrices: ClassVar[int] = 2  # d × d arrays for each user served
    _stored: ClassVar[tuple[str, ...]] = ("roster", "models", "rng")  # the fields that `save` writes
    _notes: ClassVar[tuple[str, ...]] = ()  # what `play` writes down in each round
    _diagnostics: ClassVar[tuple[str, ...]] = ()  # ... and what it adds when there are columns for it

    def __init__(self, graph: Any, dim: int, seed: int | None, **settings: Any) -> None:
        self._graph = UserGraph.of(graph) if self.uses_graph else UserGraph.of(graph).without_edges()
        self._settings = settings  # with the graph and dim, enough to build this policy again
        self._arms = self._capacity = 1  # how many arms and models there is room for
        self.dim = checked_count("dim", dim)
        self._rng = new_stream(None if seed is None else checked_count("seed", seed, 0))

    def choose(self, user: Hashable, contexts: Any) -> Choice:
        """Choose among the rows of `contexts` (arms × dim) for this user."""
        position, contexts = self._graph.position(user), checked_contexts(contexts, self.dim)
        self._fit_arms(len(contexts))
        arm = self._kernels.choose(self._pinned, position, contexts)
        if arm == NO_ARM:
            raise NumericalError(NOT_FINITE)
        return self._choice(arm, len(contexts))

    def update(self, user: Hashable, contexts: Any, choice: Choice | int, reward: float) -> None:
        """Learn from the reward of a choice. It may come late, out of order, or from a log."""
        position, contexts = self._graph.position(user), checked_contexts(contexts, self.dim)
        choice = choice if isinstance(choice, Choice) else Choice(choice)
        arm, reward = checked_arm(choice.arm, len(contexts)), checked_reward(reward)
        probs = checked_probs(choice.probs, arm, len(contexts)) if self._needs_probs else self._state.work.probs
        self._fit_arms(len(contexts))
        self._fit_rounds(1)
        self._recall(position, contexts, choice)
        self._kernels.update(self._pinned, position, contexts, arm, probs, reward)

    def estimate(self, user: Hashable) -> np.ndarray:
        """The user's current preferences μ̂: `dim` numbers, without any intercept."""
        self._kernels.estimate(self._pinned, self._graph.position(user))
        return self._state.work.vectors[ESTIMATE, : self.dim].copy()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy to one file, atomically, for `load_policy`."""
        from .storage import save_policy

        save_policy(self, path)

    def __repr__(self) -> str:
        settings = "".join(f", {key}={value!r}" for key, value in self._settings.items() if np.isscalar(value))
        return f"{type(self).__name__}({self._graph.n_users} users, dim={self.dim}{settings})"

    @property
    def _state(self) -> Any:
        return self._pinned.value

    @_state.setter
    def _state(self, state: Any) -> None:
        self._pinned = Pinned(state)

    def _scratch(self, arms: int) -> dict[str, Any]:
        """The fields of the state whose size depends on the number of arms."""
        raise NotImplementedError

    def _choice(self, arm: int, arms: int) -> Choice:
        return Choice(arm, self._state.work.probs[:arms].copy())

    def _recall(self, position: int, contexts: np.ndarray, choice: Choice) -> None:
        """Put back whatever `update` needs from the moment of the choice."""

    def _fit_arms(self, arms: int) -> None:
        if arms > self._arms:
            self._state = self._state._replace(**self._scratch(arms))
            self._arms = arms

    def _most_slots(self) -> int:
        return self._graph.n_users + 1

    def _fit_rounds(self, rounds: int) -> None:
        """Make room for the users that this many rounds could bring."""
        self._fit_slots(int(self._state.roster.used[0]) + rounds)

    def _fit_slots(self, slots: int) -> None:
        if self._capacity < min(slots, self._most_slots()):
            capacity = min(max(slots, 2 * self._capacity), self._most_slots())
            self._state = self._state._replace(models=with_capacity(self._state.models, capacity))
            self._capacity = capacity

    def _arrays(self) -> dict[str, np.ndarray]:
        """Views of all that the policy has learnt."""
        used = int(self._state.roster.used[0])
        return {
            name: array[:used] if field == "models" else array
            for field in self._stored
            for name, array in leaves(getattr(self._state, field), field)
        }

    def _fit_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        """Make `_arrays` the size of these stored ones."""
        self._fit_slots(int(arrays["roster.used"][0]))
        self._state.roster.used[:] = arrays["roster.used"]

    @classmethod
    def _bytes_for(cls, n_users: int, dim: int, rounds: int) -> int:
        """About how much memory this many rounds will take, the workspace included."""
        rows, cols = padded(dim + 1)
        return 8 * (rows + 2) * cols * (cls._matrices * (min(rounds, n_users) + 1) + 2) + 12 * n_users

    def _play(
        self, users: np.ndarray, contexts: np.ndarray, rewards: np.ndarray, arms: np.ndarray, notes: np.ndarray
    ) -> int:
        """Play a batch of trusted rounds in compiled code; return how many before a score was not finite."""
        self._fit_arms(contexts.shape[1])
        self._fit_rounds(len(users))
        return self._kernels.play(self._pinned, users, contexts, rewards, arms, notes)
