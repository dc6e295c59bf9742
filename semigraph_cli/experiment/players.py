"""One way to play a batch of rounds, whether the policy is compiled or a plug-in in plain Python."""

import copy
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..envs.base import Environment, Rounds
from ..errors import NumericalError, SemigraphError
from ..plugins import PluginError, is_builtin
from ..policies.base import NOT_FINITE
from ..policies.checks import checked_arm


class Player(NamedTuple):
    play: Callable[[Rounds, np.ndarray, np.ndarray, int], None]  # (batch, arms, notes, rounds played before)
    notes: tuple[str, ...]  # what the policy writes down in each round
    pause: Callable[[], None] = lambda: None  # before other policies play


def _compiled(name: str, policy: Any, rounds: int, diagnostics: bool) -> Player:
    def play(batch: Rounds, arms: np.ndarray, notes: np.ndarray, before: int) -> None:
        played = policy._play(batch.users, batch.contexts, batch.rewards, arms, notes)
        if played < len(arms):
            raise NumericalError(f"{name} stopped in round {before + played + 1}: {NOT_FINITE}.")

    policy._fit_rounds(rounds)  # at once, so that nothing is copied later; untouched pages cost nothing
    notes = policy._notes + (policy._diagnostics if diagnostics else ())
    # An empty batch compiles or loads the kernels outside the timed part.
    empty = Rounds(np.zeros(0, np.int64), np.zeros((0, 1, policy.dim)), np.zeros((0, 1)), np.zeros((0, 1)))
    play(empty, empty.users, np.zeros((0, len(notes))), 0)
    return Player(play, notes)


def _plain(name: str, policy: Any) -> Player:
    paused: list[Any] = []

    def pause() -> None:
        """A plug-in may seed the global generators, which its rivals in a race would then move."""
        paused[:] = random.getstate(), np.random.get_state()  # noqa: NPY002

    def play(batch: Rounds, arms: np.ndarray, notes: np.ndarray, before: int) -> None:
        if paused:
            np.random.set_state(paused.pop())  # noqa: NPY002
            random.setstate(paused.pop())
        for t, user in enumerate(batch.users.tolist()):
            contexts = batch.contexts[t].copy()  # the policy may keep it, and a view would lead to later rounds
            try:
                choice = policy.choose(user, contexts)
                arm = getattr(choice, "arm", choice)
            except (Exception, SystemExit) as error:
                raise PluginError(name, f"in round {before + t + 1}, in choose", error) from error
            try:
                arms[t] = checked_arm(arm, len(contexts))
            except ValueError as error:
                raise SemigraphError(f"{name} chose an invalid arm in round {before + t + 1}: {error}.") from None
            try:
                policy.update(user, contexts, choice, float(batch.rewards[t, arms[t]]))
            except (Exception, SystemExit) as error:
                raise PluginError(name, f"in round {before + t + 1}, in update", error) from error

    return Player(play, (), pause)


def new_player(
    name: str, target: type, arguments: dict[str, Any], env: Environment, rounds: int, diagnostics: bool = False
) -> Player:
    if is_builtin(target):
        return _compiled(name, target(env.graph, env.dim, **arguments), rounds, diagnostics)
    try:
        return _plain(name, target(env.graph.networkx, env.dim, **copy.deepcopy(arguments)))
    except (Exception, SystemExit) as error:
        raise PluginError(name, "in __init__", error) from error
