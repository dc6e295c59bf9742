"""The compiled loops that take any built-in policy through a batch of rounds, or through the rows of a log.

Each is a closure over the policy's kernels, since a loop that took them as arguments could not be stored. Its `name`
must tell it from those of other kernels.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import inline, kernel
from ...compiled.rng import below, uniform
from ...data.logs.encoder import LogRows, cross
from .workspace import NO_ARM

Kernel = Callable[..., Any]


@inline
def no_diagnostics(state: Any, user: int, contexts: np.ndarray, arm: int, out: np.ndarray) -> None:
    pass


@inline
def count_nothing(state: Any) -> int:
    """Stand for `rows_taken` in a policy that never skips a row."""
    return -1


@kernel
def _gather(contexts: np.ndarray, held: np.ndarray, features: np.ndarray, items: np.ndarray) -> None:
    """Copy the items' features to `contexts`. `held` says whose each row has, so unchanged candidates cost nothing."""
    for arm, item in enumerate(items):
        if held[arm] != item:
            held[arm], context, own = item, contexts[arm], features[item]
            for col in range(len(own)):
                context[col] = own[col]


def play_loop(name: str, choose: Kernel, learn: Kernel, write_diagnostics: Kernel) -> Kernel:
    def play(
        state: Any,
        explore: float,
        rng: np.ndarray,
        users: np.ndarray,
        contexts: np.ndarray,
        rewards: np.ndarray,
        arms: np.ndarray,
        diagnostics: np.ndarray,
    ) -> int:
        for t in range(len(users)):
            arm = choose(state, users[t], contexts[t])
            if arm == NO_ARM:
                return t
            if explore > 0:
                arm = explored(arm, state.work.probs, contexts.shape[1], explore, rng)
            arms[t] = arm
            if diagnostics.shape[1]:
                write_diagnostics(state, users[t], contexts[t], arm, diagnostics[t])
            learn(state, users[t], contexts[t], arm, state.work.probs, rewards[t, arm])
        return len(users)

    return kernel(play, name=f"play.{name}")


class Selection(NamedTuple):
    """Which rows of a log a policy learns from, and with what probabilities."""

    thresholds: np.ndarray  # it learns from a row if its probability of the arm shown is above this
    probs: np.ndarray  # (rows, candidates): for its update; with no columns, it updates with its own


class PolicyOutput(NamedTuple):
    """What a policy did with a batch of a log's rows."""

    probs: np.ndarray  # (rows, candidates): its probabilities, before it saw each row's reward
    learnt: np.ndarray  # whether it was given the row to learn from
    skipped: np.ndarray  # rows that it then left out as outliers, less any earlier one that it took in after all

    @classmethod
    def blank(cls, rows: LogRows) -> "PolicyOutput":
        count = len(rows.users)
        return cls(np.zeros(rows.items.shape), np.zeros(count, np.bool_), np.zeros(count, np.int64))


def replay_loop(name: str, choose: Kernel, learn: Kernel, rows_taken: Kernel = count_nothing) -> Kernel:
    def replay(
        state: Any,
        explore: float,
        rng: np.ndarray,
        rows: LogRows,
        selection: Selection,
        features: np.ndarray,
        contexts: np.ndarray,
        held: np.ndarray,
        output: PolicyOutput,
    ) -> int:
        for t in range(len(rows.users)):
            count, arm, probs = rows.counts[t], rows.arms[t], state.work.probs
            if rows.x.shape[1] > 1:
                cross(features, rows.items[t, :count], rows.x[t], contexts)
            else:
                _gather(contexts, held, features, rows.items[t, :count])
            if choose(state, rows.users[t], contexts[:count]) == NO_ARM:
                return t
            if explore > 0:
                explored(arm, probs, count, explore, rng)
            for each in range(count):
                output.probs[t, each] = probs[each]
            output.learnt[t] = probs[arm] > selection.thresholds[t]
            for each in range(min(count, selection.probs.shape[1])):
                probs[each] = selection.probs[t, each]
            if output.learnt[t]:
                before = rows_taken(state)
                learn(state, rows.users[t], contexts[:count], arm, probs, rows.rewards[t])
                if before >= 0:
                    output.skipped[t] = before + 1 - rows_taken(state)
        return len(rows.users)

    return kernel(replay, name=f"replay.{name}")


@kernel
def explored(arm: int, probs: np.ndarray, arms: int, explore: float, rng: np.ndarray) -> int:
    """Turn π into π′ = (1 − e)π + e/N, and an arm that was drawn from π into one drawn from π′."""
    for each in range(arms):
        probs[each] = (1 - explore) * probs[each] + explore / arms
    if uniform(rng) < explore:
        return below(rng, arms)
    return arm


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
        write_diagnostics: Kernel = no_diagnostics,
        learn: Kernel | None = None,
        rows_taken: Kernel = count_nothing,
        choose_in_simulation: Kernel | None = None,
    ) -> None:
        self.choose = choose  # (state, user, contexts) → arm, with π in state.work.probs
        self.update = update  # (state, user, contexts, arm, probs, reward)
        self.estimate = estimate  # (state, user), with μ̂ in state.work.estimate
        self.play = play_loop(name, choose_in_simulation or choose, learn or update, write_diagnostics)
        self.replay = replay_loop(name, choose, learn or update, rows_taken)
