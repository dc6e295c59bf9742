"""Join a log with its items and its graph. No row is dropped: that would change what the propensities mean."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...config.schemas import LogConfig
from ...graph import UserGraph
from ..records.account import blank_account, closed
from ..records.features import given_features
from ..records.matching import match_users, no_overlap, settle_numbering
from ..records.ties import graph_on, people_of
from ..source import show
from ..tables.cells import Ids, recode
from ..tables.reader import Table
from .reader import LogTable, renumber

EVERYONE = "everyone"  # the user of a log that names none
_VALUES = 2**20  # candidates that are sorted at once
_ROUNDING = 0.05  # by which a uniform logger's propensities may differ from 1 / candidates


class Log(NamedTuple):
    """The rows are in the order of time. Row t's candidates are the counts[t] from candidates[firsts[t]]."""

    graph: UserGraph
    features: np.ndarray  # (items, dim)
    candidates: np.ndarray  # places in `features`
    firsts: np.ndarray
    counts: np.ndarray
    users: np.ndarray
    arms: np.ndarray  # the place, among its row's candidates, of the item that was shown
    rewards: np.ndarray
    propensities: np.ndarray
    account: dict[str, Any]
    feature_names: list[str]
    item_names: list[str]
    same_page: np.ndarray  # whether a row has the time of the one before


def _as_items(log: LogTable, role: str, items: Table, labels: list[str]) -> np.ndarray:
    """Turn this column's codes into places among the items."""
    own, codes = log.ids[role]
    places = recode(Ids(own, np.arange(len(own))), labels)
    if (places < 0).all():
        raise no_overlap("item", log.source, own, items.source, labels)
    if (places < 0).any():
        at = int(np.argmax((places < 0)[codes]))
        row = at if role == "item" or log.counts is None else np.searchsorted(np.cumsum(log.counts), at, side="right")
        problem = f"the {role.removesuffix('s')} {show(own[codes[at]])} is not in {items.source.path}."
        raise log.source.error(int(log.lines[row]), f"{problem} Add its features there; ids are compared as text.")
    return renumber(codes, places)


def _arms(
    log: LogTable, counts: np.ndarray, candidates: np.ndarray, shown: np.ndarray, labels: list[str]
) -> np.ndarray:
    """Sort each row's candidates in place, since their order could give away which was shown."""
    arms, step, first = np.empty(log.rows, np.int32), max(1, _VALUES // int(counts.max())), 0
    for start in range(0, log.rows, step):
        rows = slice(start, start + step)
        owners, ends = np.arange(len(counts[rows])) * len(labels), np.cumsum(counts[rows])
        part = candidates[first : first + ends[-1]]
        pairs = np.sort(np.repeat(owners, counts[rows]) + part)
        if (twice := np.diff(pairs) == 0).any():
            pair = pairs[twice.argmax()]
            problem = f"{show(labels[pair % len(labels)])} is a candidate twice. List each once."
            raise log.source.error(int(log.lines[start + pair // len(labels)]), problem)
        found = np.minimum(np.searchsorted(pairs, owners + shown[rows]), len(pairs) - 1)
        if (lacking := pairs[found] != owners + shown[rows]).any():
            row = start + lacking.argmax()
            problem = f"the item {show(labels[shown[row]])} is not among the row's candidates. Add it to them."
            raise log.source.error(int(log.lines[row]), problem)
        candidates[first : first + ends[-1]] = pairs % len(labels)
        arms[rows] = found - (ends - counts[rows])
        first += ends[-1]
    return arms


def _propensities(log: LogTable, counts: np.ndarray, uniform: bool) -> np.ndarray:
    if not uniform:
        return log.numbers["propensity"]
    given = log.numbers.get("propensity", 1 / counts)
    if (uneven := np.abs(given * counts - 1) > _ROUNDING).any():
        row = uneven.argmax()
        problem = f"env.uniform=true, but the propensity is {given[row]:g} with {counts[row]:,} candidates."
        raise log.source.error(int(log.lines[row]), f"{problem} Remove the key, or give each row's candidates.")
    return 1 / counts


def _put_in_order(times: np.ndarray | None, columns: tuple[np.ndarray, ...], account: dict[str, Any]) -> np.ndarray:
    """Sort the columns by time, in place. Return whether each row then has the time of the one before."""
    same_page = np.zeros(len(columns[0]), np.bool_)
    if times is None:
        return same_page
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        for column in (times, *columns):
            column[:] = column[order]
        account["notes"].append("The log's rows were put in the order of their times.")
    same_page[1:] = times[1:] == times[:-1]
    return same_page


def _graph(log: LogTable, friends: Table | None, config: LogConfig, account: dict[str, Any]) -> UserGraph:
    labels = log.ids["user"].labels if "user" in log.ids else [EVERYONE]
    if friends is None:
        graph = UserGraph(sparse.csr_array((len(labels), len(labels))), labels)
        account["kept"] = {"users": len(labels)} | account["kept"]
        return graph
    if "user" not in log.ids:
        cure = f"Name a column user, give it first in {log.source.key('columns')}, or remove env.graph."
        raise log.source.error(None, f"no column is known to be the user, so env.graph has nobody to link. {cure}")
    settle_numbering((friends, 0), (friends, 1), known=labels)
    people = people_of(friends)
    match_users(labels, log.source, people, friends.source)
    account["dropped"]["friends who are not in the log"] = len(people.difference(labels))
    return graph_on(friends, labels, config.merge_weights, config.negative_ties, account)


def load_log(log: LogTable, items: Table, friends: Table | None, config: LogConfig) -> Log:
    """It takes over the log's arrays."""
    settle_numbering((items, 0), known=log.ids.get("candidates", log.ids["item"]).labels)
    features, account = given_features(items), blank_account()
    arms = _as_items(log, "item", items, features.labels)
    if (counts := log.counts) is None:
        candidates, counts = np.arange(len(features.labels), dtype=np.int32), np.empty(log.rows, np.int32)
        counts[:], firsts = len(candidates), np.zeros(log.rows, np.int64)
        account["notes"].append(f"The log lists no candidates, so every row has all {len(candidates):,} items.")
    else:
        candidates, firsts = _as_items(log, "candidates", items, features.labels), np.cumsum(counts) - counts
        arms = _arms(log, counts, candidates, arms, features.labels)
    users = log.ids["user"].codes if "user" in log.ids else np.zeros(log.rows, np.int32)
    if "user" not in log.ids:
        account["notes"].append("The log names no users, so all of its rows are one user's.")
    columns = firsts, counts, users, arms, log.numbers["reward"], _propensities(log, counts, config.uniform)
    same_page = _put_in_order(log.numbers.pop("time", None), columns, account)
    account["kept"] = {"rows": log.rows, "items": len(features.labels), "features": features.values.shape[1]}
    graph = _graph(log, friends, config, account)
    tables: list[Any] = [log, items, *([] if friends is None else [friends])]
    account = closed(account, tables)
    return Log(graph, features.values, candidates, *columns, account, features.names, features.labels, same_page)
