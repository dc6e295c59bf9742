"""algo=column: the user's own policy, whose choices or probabilities stand in a column of the log."""

from typing import Any

import numpy as np

from ..experiment.players import Played, Player
from ..policies.parts.loops import PolicyOutput
from ..policies.uniform import Random
from .doubly_robust import Batch


class Column(Random):
    """The `_target_` of algo=column, which declares its keys. It is never played: `column_player` takes its place."""

    def __init__(self, graph: Any, dim: int, *, seed: int | None = None, column: Any = None, holds: Any = None) -> None:
        super().__init__(graph, dim, seed=seed)


def holds_probabilities(column: np.ndarray) -> bool:
    """Return whether the column gives the probability of the item shown, rather than the item to show."""
    return len(column) > 0 and column.dtype.kind == "f"


def column_player(column: np.ndarray) -> Player:
    def play(batch: Batch, position: int) -> Played:
        rows = batch.rows
        if holds_probabilities(column):
            probs = rows.with_remainder_spread(column[rows.positions])
        else:
            probs = (rows.is_candidate & (rows.items == column[rows.positions, None])).astype(float)
        return PolicyOutput.blank(rows)._replace(probs=probs), {}

    return Player(play)
