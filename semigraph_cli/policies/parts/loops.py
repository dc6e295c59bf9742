"""The compiled loops that take any built-in policy through a batch of rounds, or through the rows of a log.

Each is a closure over the policy's kernels, since a loop that took them as arguments could not be stored. Its `name`
must tell it from those of other kernels.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...data.logs.encoder import cross
from ...envs.base import Logged
from .exploring import explored
from .jit import inline, kernel
from .workspace import NO_ARM

Kernel = Callable[..., Any]


@inline
def note_nothing(state: Any, user: int, contexts: np.ndarray, arm: int, note: np.ndarray) -> None:
    pass


@inline
def count_nothing(state: Any) -> int:
    """Stands for `rows_taken` in a policy that does not count, since it never skips a row."""
    return -1


@kernel
def _gather(contexts: np.ndarray, held: np.ndarray, features: np.ndarray, items: np.ndarray) -> None:
    """`held` says whose features each row of `contexts` has, so candidates that stay the same cost nothing."""
    for arm, item in enumerate(items):
        if held[arm] != item:
            held[arm], context, own = item, contexts[arm], features[item]
            for col in range(len(own)):
                context[col] = own[col]


def play_loop(name: str, choose: Kernel, learn: Kernel, note: Kernel) -> Kernel:
    def play(
        state: Any,
        explore: float,
        rng: np.ndarray,
        users: np.ndarray,
        contexts: np.ndarray,
        rewards: np.ndarray,
        arms: np.ndarray,
        notes: np.ndarray,
    ) -> int:
        for t in range(len(users)):
            arm = choose(state, users[t], contexts[t])
            if arm == NO_ARM:
                return t
            if explore > 0:
                arm = explored(arm, state.work.probs, contexts.shape[1], explore, rng)
            arms[t] = arm
            if notes.shape[1]:
                note(state, users[t], contexts[t], arm, notes[t])
            learn(state, users[t], contexts[t], arm, state.work.probs, rewards[t, arm])
        return len(users)

    return kernel(play, name=f"play.{name}")


def replay_loop(name: str, choose: Kernel, learn: Kernel, note: Kernel, rows_taken: Kernel = count_nothing) -> Kernel:
    def replay(
        state: Any,
        explore: float,
        rng: np.ndarray,
        centred: bool,
        rows: Logged,
        features: np.ndarray,
        room: np.ndarray,
        held: np.ndarray,
        notes: np.ndarray,
    ) -> int:
        for t in range(len(rows.users)):
            count, arm, probs = rows.counts[t], rows.arms[t], state.work.probs
            if rows.x.shape[1] > 1:
                cross(features, rows.items[t, :count], rows.x[t], room)
            else:
                _gather(room, held, features, rows.items[t, :count])
            if choose(state, rows.users[t], room[:count]) == NO_ARM:
                return t
            if explore > 0:
                explored(arm, probs, count, explore, rng)
            if notes.shape[1]:
                note(state, rows.users[t], room[:count], arm, notes[t])
            for each in range(count):
                rows.probs[t, each] = probs[each]
            rows.learnt[t] = probs[arm] > rows.bars[t] and (rows.matched[t] or not centred)
            for each in range(min(count, rows.centres.shape[1])):
                probs[each] = rows.centres[t, each]
            if rows.learnt[t]:
                before = rows_taken(state)
                learn(state, rows.users[t], room[:count], arm, probs, rows.rewards[t])
                if before >= 0:
                    rows.skipped[t] = before + 1 - rows_taken(state)
        return len(rows.users)

    return kernel(replay, name=f"replay.{name}")
