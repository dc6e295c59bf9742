"""One way to play a batch of rounds, whether the policy is compiled or a plug-in in plain Python."""

import copy
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..config.plugins import PluginError, is_builtin
from ..envs.base import Environment, Rounds
from ..errors import NumericalError, SemigraphError
from ..policies.base import NOT_FINITE, Policy
from ..policies.parts.checks import checked_arm

Played = tuple[np.ndarray, dict[str, np.ndarray]]  # the arms, and what the policy noted in each round


class Player(NamedTuple):
    play: Callable[[Rounds, int], Played]  # (batch, rounds played before)
    notes: tuple[str, ...]
    pause: Callable[[], None] = lambda: None  # before other policies play


def _compiled(name: str, policy: Policy, rounds: int, diagnostics: bool) -> Player:
    def play(batch: Rounds, before: int) -> Played:
        arms, notes = policy.play_batch(batch.users, batch.contexts, batch.rewards, diagnostics)
        if len(arms) < len(batch.users):
            raise NumericalError(f"{name} stopped in round {before + len(arms) + 1}: {NOT_FINITE}.")
        return arms, notes

    policy.reserve(rounds)
    # An empty batch compiles or loads the kernels outside the timed part.
    empty = Rounds(np.zeros(0, np.int64), np.zeros((0, 1, policy.dim)), np.zeros((0, 1)), np.zeros((0, 1)))
    return Player(play, tuple(play(empty, 0)[1]))


def _plain(name: str, policy: Any) -> Player:
    paused: list[Any] = []

    def pause() -> None:
        """A plug-in may seed the global generators, which its rivals in a race would then move."""
        paused[:] = random.getstate(), np.random.get_state()  # noqa: NPY002

    def play(batch: Rounds, before: int) -> Played:
        arms = np.empty(len(batch.users), np.int64)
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
        return arms, {}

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
