"""Check that a row's item was drawn afresh, and that the rows' order does not follow their items or rewards.

Take any earlier row that can be picked without knowing this row's item: the one before, or the last with the same user
or context. Its item must then come again with just its propensity, so a repeat that is weighted by 1/p has mean 1.
That also holds where rows are alike by chance, and however the logging policy learns.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...compiled.jit import batch_kernel
from ...data.logs.log import Columns, Log
from ...data.logs.strata import is_sorted
from .propensities import Design, least_z, rounding_error

_RELOADED = 0.1  # the share of the rows that may repeat the previous item beyond chance, as when a page is loaded again
_COPIED = 0.01  # the same for a user's or a context's item, which a learner could remember
_HISTORY = (1, 2, 4, 8, 16)  # lags, which together reach back 32 rows


class Repeats(NamedTuple):
    rows: np.ndarray  # that repeat the item of an earlier row
    earlier: np.ndarray  # that row, for each
    ratio: float  # to the repeats that the propensities explain


@batch_kernel
def _count_offers(log: Columns, rows: np.ndarray, items: np.ndarray) -> int:
    """Count the rows that have the given item among their candidates."""
    count = 0
    for place, row in enumerate(rows):
        for item in log.candidates[log.firsts[row] : log.firsts[row] + log.counts[row]]:
            if item == items[place]:
                count += 1
    return count


def _repeats(log: Columns, keys: np.ndarray, tolerance: float) -> Repeats | None:
    """Return the rows that repeat the item of the last row with their key, if they are too many."""
    shown, order = log.shown(), np.argsort(keys, kind="stable")
    is_pair = keys[order[1:]] == keys[order[:-1]]
    rows, earlier = order[1:][is_pair], order[:-1][is_pair]
    due, is_repeat = _count_offers(log, rows, shown[earlier]), shown[rows] == shown[earlier]
    weights = 1 / np.minimum(log.propensities[rows[is_repeat]] + rounding_error(log.propensities), 1)
    if weights.sum() - due <= least_z(1) * math.sqrt(weights @ (weights - 1)):
        return None
    if np.count_nonzero(is_repeat) * (1 - due / weights.sum()) <= tolerance * len(shown):
        return None
    return Repeats(rows[is_repeat], earlier[is_repeat], weights.sum() / due)


def _hashed(*columns: np.ndarray) -> np.ndarray:
    return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns)), copy=False), index=False).to_numpy()


def _shifted(values: np.ndarray, lag: int) -> np.ndarray:
    return np.concatenate([np.zeros(lag, values.dtype), values])[: len(values)]


def _history_keys(log: Log, contexts: np.ndarray) -> np.ndarray:
    """Return a key for each context and the rows before it. It finds a copied stretch even if contexts are few."""
    keys = _hashed(contexts, log.users, log.columns.shown(), log.rewards)
    for lag in _HISTORY:
        keys = _hashed(keys, _shifted(keys, lag))
    return _hashed(contexts, log.users, _shifted(keys, 1))


def _where(log: Log, repeats: Repeats) -> str:
    """Name the longest stretch of the file that repeats another."""
    pairs = np.sort(np.column_stack([log.lines[repeats.earlier], log.lines[repeats.rows]]).astype(np.int64), axis=1)
    pairs = pairs[np.argsort(pairs[:, 1])]
    starts = np.flatnonzero((np.diff(pairs, axis=0, prepend=-1) != 1).any(axis=1))
    lengths = np.diff(starts, append=len(pairs))
    (first, again), more = pairs[starts[lengths.argmax()]], lengths.max() - 1
    if not more:
        return f"{log.line_unit} {again} repeats {log.line_unit} {first}"
    return f"{log.line_unit}s {again} to {again + more} repeat {log.line_unit}s {first} to {first + more}"


def _warning(log: Log, repeats: Repeats, finding: str, alike: str) -> str:
    return (
        f"{finding}: a row has the item of an earlier one {alike} {repeats.ratio:.1f} times as often as chance would "
        f"have it. For example, {_where(log, repeats)}. If such rows are copies, as from exports that overlap, delete "
        "them. If the item was drawn once for a user, give one row for each user, with its whole reward."
    )


def _agreement(groups: np.ndarray, items: np.ndarray) -> float:
    """Return the share of the pairs of rows in one group that have the same item."""
    sizes, cells = np.bincount(groups), np.unique(_hashed(groups, items), return_counts=True)[1]
    return int(cells @ (cells - 1)) / max(int(sizes @ (sizes - 1)), 1)


def users_mostly_keep_their_item(log: Log) -> bool:
    """Return whether a user's rows agree far more than any two rows do, whatever their order and propensities."""
    shown = log.columns.shown()
    return _agreement(log.users, shown) > (1 + _agreement(np.zeros_like(log.users), shown)) / 2


def user_warnings(log: Log) -> list[str]:
    repeats = _repeats(log.columns, log.users, _COPIED) if log.graph.n_users > 1 else None
    return [_warning(log, repeats, "Users keep their item", "of the same user")] if repeats else []


def copy_warnings(log: Log) -> list[str]:
    contexts = _hashed(np.zeros(len(log.users), bool), *log.context_cells(np.arange(len(log.users))).T)
    if log.fields and (repeats := _repeats(log.columns, contexts, _COPIED)):
        return [_warning(log, repeats, "Rows repeat", "with the same context")]
    if repeats := _repeats(log.columns, _history_keys(log, contexts), _COPIED):
        return [_warning(log, repeats, "Rows repeat", "that follows the same rows")]
    return []


def _advice_to_shuffle(design: Design) -> str:
    if design.is_shuffled:
        return ""
    times = "" if design.has_times else "give its times, or "
    return f" Only if the log was sorted afterwards, {times}set env.shuffle_rows=0 for a random order."


def item_order_warnings(log: Log, design: Design) -> list[str]:
    if not (repeats := _repeats(log.columns, np.zeros(len(log.users), bool), _RELOADED)):
        return []
    return [
        f"The order of the rows follows the item: a row repeats the last one's {repeats.ratio:.1f} times as often as "
        "chance would have it. If the items were really shown in runs, they were not drawn for each row, and their "
        f"values are confounded with time.{_advice_to_shuffle(design)}"
    ]


def reward_order_warnings(log: Log, design: Design) -> list[str]:
    """Warn if the file's order gives the rewards away. A policy then learns from rows unlike those that score it."""
    periods = np.cumsum(~log.same_timestamp) if log.has_times else np.zeros(len(log.rewards), np.int64)
    if design.is_shuffled or not is_sorted(log.rewards, periods):
        return []
    among = " among those of the same time" if log.has_times else ""
    return [
        f"The order of the rows{among} follows the reward, as in a file that was sorted by it. Earlier rows then "
        f"teach nothing true about later ones.{_advice_to_shuffle(design)}"
    ]
