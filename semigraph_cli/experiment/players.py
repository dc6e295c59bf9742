"""A player takes a policy through a batch of rounds, whether it is built in or a plug-in in plain Python."""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from ..config.plugins import Plugin, Scope, failure_text, is_builtin
from ..errors import NumericalError, PolicyError
from ..graph import UserGraph
from ..policies.base import NOT_FINITE
from ..policies.parts.checks import checked_arm, checked_probs
from ..policies.parts.choice import stated_probs

Played = tuple[Any, dict[str, np.ndarray]]  # the output for the accumulator, and the policy's statistics in each round
Play = Callable[[Any, int], Played]  # (batch, position of its first round in the stream)


class Player(NamedTuple):
    play: Play
    tracked: tuple[str, ...] = ()  # the names of the statistics


class PolicySpec(NamedTuple):
    """What is needed to build a policy."""

    name: str  # for error messages
    plugin: Plugin
    arguments: dict[str, Any]

    @property
    def is_builtin(self) -> bool:
        return is_builtin(self.plugin.target)

    def build(self, graph: UserGraph, dim: int) -> Any:
        """Return a built-in `Policy`, or a plug-in as a `CheckedPolicy`."""
        if self.is_builtin:
            return self.plugin.target(graph, dim, **self.arguments)
        scope, networkx = Scope(self.plugin.own_reads, self.arguments["seed"]), graph.networkx
        try:
            with scope():
                return CheckedPolicy(
                    self.name, self.plugin.target(networkx, dim, **copy.deepcopy(self.arguments)), scope
                )
        except (Exception, SystemExit) as error:
            raise PolicyError(failure_text(self.name, "in __init__", error)) from error


def check_finished(name: str, played: int, due: int, position: int) -> None:
    """Raise if a compiled loop stopped short, which it does before a round whose scores are not finite."""
    if played < due:
        raise NumericalError(f"{name} stopped in round {position + played + 1}: {NOT_FINITE}.")


class CheckedPolicy:
    """A policy called through its Python methods, with its answers checked and its errors given the round.

    Call them within `scope()`.
    """

    def __init__(self, name: str, policy: Any, scope: Callable[[], AbstractContextManager[None]] = nullcontext) -> None:
        self.name, self.policy, self.scope, self.round = name, policy, scope, 0
        self.needs_all_probabilities = bool(getattr(policy, "needs_all_probabilities", False))

    def _failure(self, where: str, error: BaseException) -> PolicyError:
        return PolicyError(failure_text(self.name, f"in round {self.round}, in {where}", error))

    def choose(self, user: int, contexts: np.ndarray) -> tuple[Any, int]:
        """Return the policy's choice, and the arm in it."""
        try:
            choice = self.policy.choose(user, contexts)
            arm, probs = getattr(choice, "arm", choice), stated_probs(choice)
        except (Exception, SystemExit) as error:
            raise self._failure("choose", error) from error
        try:
            arm = checked_arm(arm, len(contexts))
        except ValueError as error:
            raise PolicyError(f"{self.name} chose an invalid arm in round {self.round}: {error}.") from None
        if probs is not None:
            self._checked(probs, arm, len(contexts))
        return choice, arm

    def _checked(self, probs: Any, arm: int, arms: int) -> np.ndarray:
        try:
            return checked_probs(probs, arm, arms)
        except (TypeError, ValueError) as error:
            raise PolicyError(f"{self.name} gave invalid probs in round {self.round}: {error}.") from None

    def probabilities(self, choice: Any, arm: int, arms: int) -> np.ndarray:
        """Return a choice's probabilities, which are one-hot if it has none."""
        try:
            probs = getattr(choice, "probs", None)
        except Exception as error:
            raise self._failure("its choice's probs", error) from error
        probs = np.eye(1, arms, arm)[0] if probs is None else self._checked(probs, arm, arms)
        return probs / probs.sum()

    def update(self, user: int, contexts: np.ndarray, choice: Any, reward: float) -> None:
        try:
            self.policy.update(user, contexts, choice, float(reward))
        except (Exception, SystemExit) as error:
            raise self._failure("update", error) from error
