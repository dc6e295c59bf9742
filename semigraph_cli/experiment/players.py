"""A player takes a policy through a batch of rounds, whether it is built in or a plug-in in plain Python."""

import copy
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..config.plugins import PluginError, is_builtin
from ..errors import NumericalError, SemigraphError
from ..graph import UserGraph
from ..policies.base import NOT_FINITE
from ..policies.parts.checks import checked_arm, checked_probs

Played = tuple[Any, dict[str, np.ndarray]]  # the output for the accumulator, and the policy's statistics in each round
Play = Callable[[Any, int], Played]  # (batch, position of its first round in the stream)


class Player(NamedTuple):
    play: Play
    tracked: tuple[str, ...] = ()  # the names of the statistics
    pause: Callable[[], None] = lambda: None  # called before other policies play


class PolicySpec(NamedTuple):
    """What is needed to build a policy."""

    name: str  # for error messages
    target: type
    arguments: dict[str, Any]

    def build(self, graph: UserGraph, dim: int) -> Any:
        if is_builtin(self.target):
            return self.target(graph, dim, **self.arguments)
        try:
            return self.target(graph.networkx, dim, **copy.deepcopy(self.arguments))
        except (Exception, SystemExit) as error:
            raise PluginError(self.name, "in __init__", error) from error


def check_finished(name: str, played: int, due: int, position: int) -> None:
    """Raise if a compiled loop stopped short, which it does before a round whose scores are not finite."""
    if played < due:
        raise NumericalError(f"{name} stopped in round {position + played + 1}: {NOT_FINITE}.")


class CheckedPolicy:
    """A policy called through its Python methods, with its answers checked and its errors given the round."""

    def __init__(self, name: str, policy: Any) -> None:
        self.name, self.policy, self.round = name, policy, 0
        self.needs_all_probabilities = bool(getattr(policy, "needs_all_probabilities", False))

    def choose(self, user: int, contexts: np.ndarray) -> tuple[Any, int]:
        """Return the policy's choice, and the arm in it."""
        try:
            choice = self.policy.choose(user, contexts)
            arm = getattr(choice, "arm", choice)
        except (Exception, SystemExit) as error:
            raise PluginError(self.name, f"in round {self.round}, in choose", error) from error
        try:
            return choice, checked_arm(arm, len(contexts))
        except ValueError as error:
            raise SemigraphError(f"{self.name} chose an invalid arm in round {self.round}: {error}.") from None

    def probabilities(self, choice: Any, arm: int, arms: int) -> np.ndarray:
        """Return a choice's probabilities, which are one-hot if it has none."""
        try:
            probs = getattr(choice, "probs", None)
            probs = np.eye(1, arms, arm)[0] if probs is None else checked_probs(probs, arm, arms)
        except Exception as error:
            raise PluginError(self.name, f"in round {self.round}, in its choice's probs", error) from error
        return probs / probs.sum()

    def update(self, user: int, contexts: np.ndarray, choice: Any, reward: float) -> None:
        try:
            self.policy.update(user, contexts, choice, float(reward))
        except (Exception, SystemExit) as error:
            raise PluginError(self.name, f"in round {self.round}, in update", error) from error


def plugin_player(play: Play) -> Player:
    """Return a player that keeps the global random generators' states while it is paused.

    A plug-in may seed those generators, and other grid points would move them between its stages of tuning.
    """
    saved: list[Any] = []

    def pause() -> None:
        saved[:] = random.getstate(), np.random.get_state()  # noqa: NPY002

    def resume_and_play(batch: Any, position: int) -> Played:
        if saved:
            np.random.set_state(saved.pop())  # noqa: NPY002
            random.setstate(saved.pop())
        return play(batch, position)

    return Player(resume_and_play, (), pause)
