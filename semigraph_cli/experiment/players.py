"""One way to play a batch of rounds, whether the policy is compiled or a plug-in in plain Python."""

import copy
import math
import random
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..config.plugins import PluginError, is_builtin
from ..envs.base import Environment, Logged, Rounds, blank_batch, blank_logged
from ..envs.log import Replay
from ..errors import NumericalError, SemigraphError
from ..graph import UserGraph
from ..policies.base import NOT_FINITE, Policy
from ..policies.parts.checks import checked_arm, checked_probs
from ..policies.parts.choice import Choice
from .column import Column, answer

Played = tuple[np.ndarray, dict[str, np.ndarray]]  # the arms, and what the policy noted in each round
_PATIENCE = 20  # times as many tries as a plug-in should need, by its own probabilities, to choose the log's arm


class Player(NamedTuple):
    play: Callable[[Any, int], Played]  # (batch, rounds played before)
    notes: tuple[str, ...]
    pause: Callable[[], None] = lambda: None  # before other policies play


def compiled_player(name: str, policy: Policy, env: Environment, rounds: int, diagnostics: bool) -> Player:
    def play(batch: Any, before: int) -> Played:
        if isinstance(env, Replay):
            arms, notes = policy.replay_batch(batch, env.features)
        else:
            arms, notes = policy.play_batch(batch.users, batch.contexts, batch.rewards, diagnostics)
        if len(arms) < len(batch.users):
            raise NumericalError(f"{name} stopped in round {before + len(arms) + 1}: {NOT_FINITE}.")
        return arms, notes

    policy.reserve(math.ceil((env.head_start + rounds) * env.learnt_share))
    # An empty batch compiles or loads the kernels outside the timed part.
    blank: Any = blank_logged(1) if isinstance(env, Replay) else blank_batch(1, policy.dim)
    return Player(play, tuple(play(type(blank)(*(array[:0] for array in blank)), 0)[1]))


class Guarded:
    """A policy through its Python methods. Whatever goes wrong in it is told with the round."""

    def __init__(self, name: str, policy: Any) -> None:
        self.name, self.policy, self.round = name, policy, 0
        self.needs_all_probabilities = bool(getattr(policy, "needs_all_probabilities", False))

    def choose(self, user: int, contexts: np.ndarray) -> tuple[Any, int]:
        """Its answer, and the arm in that."""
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
        """One-hot for an answer that has none."""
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


def _play_round(policy: Guarded, batch: Rounds, t: int, user: int) -> int:
    contexts = batch.contexts[t].copy()  # the policy may keep it, and a view would lead to later rounds
    choice, arm = policy.choose(user, contexts)
    policy.update(user, contexts, choice, batch.rewards[t, arm])
    return arm


def _logged_probabilities(env: Replay, rows: Logged, t: int) -> np.ndarray:
    """Return the logging policy's probabilities. Where only the propensity is known, the rest is spread evenly."""
    count = rows.counts[t]
    if count <= 2 or len(env.centring.chances):
        return rows.centres[t, :count].copy()
    probs = np.full(count, (1 - rows.propensities[t]) / (count - 1))
    probs[rows.arms[t]] = rows.propensities[t]
    return probs


def _teach_row(env: Replay, policy: Guarded, rows: Logged, t: int, user: int) -> int:
    """Under env.learn=all, update a plug-in with the log's choice, in the form that its own choices have.

    One that needs all the probabilities gets only the rows for which `centres` holds the true ones.
    """
    count, shown = rows.counts[t], int(rows.arms[t])
    choice, arm = policy.choose(user, contexts := env.contexts(rows, t))
    rows.probs[t, :count] = policy.probabilities(choice, arm, count)
    rows.learnt[t] = rows.matched[t] if policy.needs_all_probabilities else rows.bars[t] < 0
    if not rows.learnt[t]:
        return arm
    if policy.needs_all_probabilities:
        logged: Any = Choice(shown, rows.centres[t, :count].copy())
    elif getattr(choice, "probs", None) is not None:
        logged = Choice(shown, _logged_probabilities(env, rows, t))
    else:
        logged = Choice(shown, None) if hasattr(choice, "arm") else shown
    policy.update(user, contexts, logged, rows.rewards[t])
    return arm


def _replay_row(env: Replay, policy: Guarded, rows: Logged, t: int, user: int) -> int:
    """A plug-in may rely on being updated with its own latest choice, so it is asked until it makes the log's."""
    items, shown = rows.items[t, : rows.counts[t]], rows.arms[t]
    choice, arm = policy.choose(user, contexts := env.contexts(rows, t))
    probs = rows.probs[t, : len(items)] = policy.probabilities(choice, arm, len(items))
    wanted = probs[shown] > rows.bars[t]
    # Unless it was certain, the first choice is set aside: its π has already favoured this row once.
    for _ in range(int(_PATIENCE * max(1 / probs[shown], len(items))) if wanted and probs[shown] < 1 else 0):
        choice, arm = policy.choose(user, contexts := env.contexts(rows, t))
        if arm == shown:
            break
    rows.learnt[t] = wanted and arm == shown
    if rows.learnt[t]:
        policy.update(user, contexts, choice, rows.rewards[t])
    return arm


class _Plain:
    """Plays a plug-in. It may seed the global generators, which its rivals in a race would then move."""

    def __init__(self, policy: Guarded, env: Environment) -> None:
        self.policy = policy
        self.step: Callable[..., int] = _play_round
        if isinstance(env, Replay):
            self.step = partial(_teach_row if env.learns_all else _replay_row, env)
        self.generators: tuple[Any, Any] | None = None  # their states, during a pause

    def pause(self) -> None:
        self.generators = random.getstate(), np.random.get_state()  # noqa: NPY002

    def play(self, batch: Any, before: int) -> Played:
        if self.generators:
            random.setstate(self.generators[0])
            np.random.set_state(self.generators[1])  # noqa: NPY002
            self.generators = None
        arms = np.empty(len(batch.users), np.int64)
        for t, user in enumerate(batch.users.tolist()):
            self.policy.round = before + t + 1
            arms[t] = self.step(self.policy, batch, t, user)
        return arms, {}


def new_policy(name: str, target: type, arguments: dict[str, Any], graph: UserGraph, dim: int) -> Any:
    if is_builtin(target):
        return target(graph, dim, **arguments)
    try:
        return target(graph.networkx, dim, **copy.deepcopy(arguments))
    except (Exception, SystemExit) as error:
        raise PluginError(name, "in __init__", error) from error


def new_player(
    name: str, target: type, arguments: dict[str, Any], env: Environment, rounds: int, diagnostics: bool = False
) -> Player:
    if target is Column and isinstance(env, Replay):
        return Player(partial(answer, env), ())
    policy = new_policy(name, target, arguments, env.graph, env.dim)
    if is_builtin(target):
        return compiled_player(name, policy, env, rounds, diagnostics)
    plain = _Plain(Guarded(name, policy), env)
    return Player(plain.play, (), plain.pause)
