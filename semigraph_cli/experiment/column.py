"""algo=column: the user's own policy, whose answers stand in a column of the log."""

from typing import Any

import numpy as np

from ..envs.base import Logged
from ..envs.log import Replay
from ..policies.uniform import Random


class Column(Random):
    """What its config names. It is never played: `answer` speaks for it."""

    def __init__(self, graph: Any, dim: int, *, seed: int | None = None, column: Any = None, holds: Any = None) -> None:
        super().__init__(graph, dim, seed=seed)


def answer(env: Replay, rows: Logged, before: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    own = env.log.own_policy[env.start + before :][: len(rows.users), None]
    places = np.arange(rows.items.shape[1])
    offered, rows.learnt[:] = places < rows.counts[:, None], False
    if own.dtype.kind == "i":
        rows.probs[:] = offered & (rows.items == own)
        return rows.arms, {}
    rows.probs[:] = np.where(
        places == rows.arms[:, None], own, offered * (1 - own) / np.maximum(rows.counts - 1, 1)[:, None]
    )
    # With three candidates or more, those other probabilities are made up, and depend on the item shown. They do no
    # harm to the score if all candidates have one prediction.
    means = np.mean(rows.predictions, axis=1, where=offered, keepdims=True)
    np.copyto(rows.predictions, means, where=rows.counts[:, None] > 2)
    return rows.arms, {}
