"""The compiled loop that takes any built-in policy through the rows of a log."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ...compiled.jit import inline, kernel
from ...envs.base import Logged
from .workspace import NO_ARM

Kernel = Callable[..., Any]


@inline
def note_nothing(state: Any, note: np.ndarray) -> None:
    pass


@kernel
def _gather(contexts: np.ndarray, held: np.ndarray, features: np.ndarray, items: np.ndarray) -> None:
    """`held` says whose features each row of `contexts` has, so candidates that stay the same cost nothing."""
    for arm, item in enumerate(items):
        if held[arm] != item:
            held[arm], context, own = item, contexts[arm], features[item]
            for col in range(len(own)):
                context[col] = own[col]


@cache
def replayer(choose: Kernel, update: Kernel, note: Kernel) -> Kernel:
    def replay(
        state: Any, rows: Logged, features: np.ndarray, room: np.ndarray, held: np.ndarray, notes: np.ndarray
    ) -> int:
        for t in range(len(rows.users)):
            count, arm, probs = rows.counts[t], rows.arms[t], state.work.probs
            _gather(room, held, features, rows.items[t, :count])
            note(state, notes[t])
            if choose(state, rows.users[t], room[:count]) == NO_ARM:
                return t
            for each in range(count):
                rows.probs[t, each] = probs[each]
            rows.learnt[t] = probs[arm] > rows.bars[t]
            if rows.learnt[t]:
                update(state, rows.users[t], room[:count], arm, probs, rows.rewards[t])
        return len(rows.users)

    replay.__qualname__ = f"replay_{choose.__module__.partition('.policies.')[2]}"  # the store goes by names
    return kernel(replay)
