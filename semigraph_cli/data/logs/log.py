"""Join a log with its items, its users and its graph. No row is dropped unless a key says so."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...compiled.limits import batch_size
from ...config.schemas import LogConfig
from ...errors import InputError
from ...graph import UserGraph
from ..dataset import blank_account, closed, graph_on, match_users, people_of, settle_numbering
from ..features import Features
from ..tables.reader import Table
from .columns import probability_matrix, sort_by_item
from .context import check_context, row_context, user_context, warn_of_codes
from .encoder import CELL, Cells, Field, LogRows, cell_fields, plan_of, spread_rows, width_of
from .rows import (
    Rows,
    arms_among,
    as_items,
    check_uniform,
    drop_missing,
    features_of,
    force_unavailable,
    item_place,
    keep_only,
    one_hot,
    one_hot_names,
    periods_of,
    propensities_of,
    put_in_order,
)
from .strata import Stratum
from .table import LogTable, UserTable

EVERYONE = "everyone"  # the user of a log that names none


def _negated(values: Any) -> Any:
    return 0.0 - values  # unary minus would turn 0 into −0.0, which a CSV file shows


class Columns(NamedTuple):
    """The arrays of a `Log` that describe its rows."""

    candidates: np.ndarray
    firsts: np.ndarray
    counts: np.ndarray
    users: np.ndarray
    arms: np.ndarray
    rewards: np.ndarray
    propensities: np.ndarray

    def shown(self) -> np.ndarray:
        """Return each row's item."""
        return self.candidates[self.firsts + self.arms]

    def constant_propensities(self, rows: np.ndarray, n_items: int) -> np.ndarray | None:
        """Return each item's propensity if the marked rows offer all items and give each only one, or else None."""
        shown, propensities, of_item = self.shown()[rows], self.propensities[rows], np.zeros(n_items)
        of_item[shown] = propensities
        is_constant = (self.counts[rows] == n_items).all() and (of_item[shown] == propensities).all()
        return of_item if is_constant else None

    def part(self, rows: slice) -> "Columns":
        return Columns(self.candidates, *(column[rows] for column in self[1:]))


class Log(NamedTuple):
    """A log, with its rows in the order of time. Row t's candidates are the counts[t] from candidates[firsts[t]]."""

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
    same_timestamp: np.ndarray  # whether a row has the time of the one before
    stored_fields: tuple[Any, ...] = ()  # the rows' own, and then the users'; the cache makes lists of them
    row_cells: np.ndarray = np.zeros((0, 0), CELL)
    user_cells: np.ndarray = np.zeros((0, 0), CELL)
    own_policy: np.ndarray = np.zeros(0)  # for algo=column: floats are its probabilities, and integers its items
    has_costs: bool = False  # if so, `rewards` holds the negated costs
    has_binary_rewards: bool = False  # before env.item_costs
    has_times: bool = False
    lists_candidates: bool = False
    n_traits: int = 0  # how many of the stored fields are the users'
    periods: np.ndarray = np.zeros(0, np.uint8)  # as `periods_of` gives them
    stratum_names: tuple[Any, ...] = ()  # the name and the use of each stratum
    stratum_groups: np.ndarray = np.zeros((0, 0), np.uint8)  # (strata, rows)
    probabilities: np.ndarray = np.zeros((0, 0), np.float32)  # (rows, candidates) if any row lists them; else NaN
    lines: np.ndarray = np.zeros(0, np.uint32)  # where each row stands in its file
    line_unit: str = "line"  # what that format calls such a place

    @property
    def columns(self) -> Columns:
        return Columns(*(getattr(self, name) for name in Columns._fields))

    def batches(self) -> Iterator[LogRows]:
        """Yield all rows in order, in batches."""
        cells, places, width = self.cells, np.arange(self.counts.max()), width_of(self.fields)
        size = batch_size(24 * len(places) + 8 * (width - 1))
        for first in range(0, len(self.rewards), size):
            positions = np.arange(first, min(first + size, len(self.rewards)))
            users, counts, arms = (
                column[positions].astype(np.int64) for column in (self.users, self.counts, self.arms)
            )
            items = self.candidates[self.firsts[positions, None] + np.minimum(places, counts[:, None] - 1)].astype(
                np.int64
            )
            x = np.empty((len(positions), width))
            spread_rows(cells, positions, self.users, x)
            yield LogRows(
                positions, users, counts, items, x, arms, self.rewards[positions], self.propensities[positions]
            )

    def without_context(self) -> "Log":
        no_cells = np.zeros((0, 0), CELL)
        return self._replace(stored_fields=(), row_cells=no_cells, user_cells=no_cells, n_traits=0)

    def context_cells(self, positions: np.ndarray) -> np.ndarray:
        """Return the cells of these rows, with those of their users' traits."""
        own = [self.row_cells[positions]] if self.row_cells.size else []
        traits = [self.user_cells[self.users[positions]]] if self.user_cells.size else []
        return np.hstack([np.empty((len(positions), 0), CELL), *own, *traits])

    @property
    def has_item_features(self) -> bool:
        return len(self.feature_names) != len(self.item_names) or self.feature_names != one_hot_names(self.item_names)

    def as_logged(self, rewards: Any) -> Any:
        """Convert rewards, or their totals, means or differences, back to costs if the log has costs."""
        return _negated(rewards) if self.has_costs else rewards

    @property
    def context_columns(self) -> list[Field]:
        return [Field(*field) for field in self.stored_fields]

    @property
    def fields(self) -> list[Field]:
        """The field of each cell of the context."""
        return cell_fields(self.context_columns)

    @property
    def strata(self) -> list[Stratum]:
        named = zip(self.stratum_names, self.stratum_groups, strict=True)
        return [Stratum(name, use, groups) for (name, use), groups in named]

    @property
    def cells(self) -> Cells:
        plan, own = plan_of(self.fields), self.row_cells.shape[1]
        return Cells(self.row_cells, plan[:own], self.user_cells, plan[own:])


def _graph(log: LogTable, friends: Table | None, config: LogConfig, account: dict[str, Any]) -> UserGraph:
    labels = log.ids["user"].labels if "user" in log.ids else [EVERYONE]
    if friends is None:
        graph = UserGraph(sparse.csr_array((len(labels), len(labels))), labels)
        account["kept"] = {"users": len(labels)} | account["kept"]
        return graph
    if "user" not in log.ids:
        advice = f"Name a column user, give it first in {log.source.key('columns')}, or remove env.graph."
        raise log.source.error(None, f"no column is known to be the user, so env.graph has nobody to link. {advice}")
    settle_numbering((friends, 0), (friends, 1), known=labels)
    people = people_of(friends)
    match_users(labels, log.source, people, friends.source)
    account["dropped"]["friends who are not in the log"] = len(people.difference(labels))
    return graph_on(friends, labels, config.merge_weights, config.negative_ties, account)


def _rows(log: LogTable, items: Table | None, labels: list[str]) -> tuple[Rows, np.ndarray]:
    """Return the rows and their candidates. The arrays are moved out of the table, so that one copy of each is held."""
    rows = Rows(log.source, blank_account(), {"line": log.lines, "item": as_items(log, "item", items, labels)})
    if log.counts is None:
        candidates, counts = np.arange(len(labels), dtype=np.int32), np.full(log.rows, len(labels), np.int32)
        rows.columns |= {"first": np.zeros(log.rows, np.int64), "count": counts}
    else:
        candidates = as_items(log, "candidates", items, labels)
        rows.columns |= {"first": np.cumsum(log.counts) - log.counts, "count": log.counts}
    if log.probabilities is not None:
        rows.columns["probabilities"] = probability_matrix(log.source, log.probabilities, rows["count"], log.lines)
        if log.counts is not None:
            sort_by_item(rows["probabilities"], log.counts, candidates)
    is_listed = log.counts is not None
    rows.columns["arm"] = (
        arms_among(log, rows["count"], candidates, rows["item"], labels) if is_listed else rows["item"].copy()
    )
    rows.columns["user"] = log.ids["user"].codes if "user" in log.ids else np.zeros(log.rows, np.int32)
    if "policy" in log.ids:
        rows.columns["policy item"] = as_items(log, "policy", items, labels)
    rows.columns |= {role: log.numbers.pop(role) for role in list(log.numbers)}
    for place, trait in enumerate(log.context):
        rows.columns[place], log.context[place] = trait.values, trait._replace(values=np.zeros(0))
    rows.columns |= {("stratum", place): stratum.groups for place, stratum in enumerate(log.strata)}
    rows.account["dropped"] |= log.dropped
    return rows, candidates


def _only(rows: Rows, features: Features, is_one_hot: bool, asked: list[Any]) -> Features:
    kept = sorted({item_place("env.only", item, features.labels) for item in asked})
    keep_only(rows, kept)
    labels = [features.labels[item] for item in kept]
    return one_hot(labels) if is_one_hot else features._replace(labels=labels, values=features.values[kept])


def _own_policy(rows: Rows, candidates: np.ndarray) -> np.ndarray:
    if "policy" in rows.columns:
        if (outside := (rows["policy"] < 0) | (rows["policy"] > 1)).any():
            raise rows.error(outside, "algo.column has a probability outside [0, 1]. Mend it, or set algo.holds=item.")
        return np.where(rows["count"] > 1, rows["policy"], 1.0)
    if "policy item" not in rows.columns:
        return np.zeros(0)
    items, offered = np.where(rows["count"] > 1, rows["policy item"], rows["item"]), np.zeros(len(rows["item"]), bool)
    for place in range(rows["count"].max()):
        offered |= candidates[rows["first"] + np.minimum(place, rows["count"] - 1)] == items
    if not offered.all():
        raise rows.error(~offered, "algo.column names an item that is not among the row's candidates. Mend it.")
    return items


def _charge(rows: Rows, labels: list[str], costs: dict[Any, float]) -> None:
    for item, cost in costs.items():
        rows["reward"][rows["item"] == item_place("env.item_costs", item, labels)] -= cost


def load_log(
    log: LogTable, items: Table | None, friends: Table | None, users: UserTable | None, config: LogConfig
) -> Log:
    """Join a log's table, whose arrays it takes over, with the other tables. Costs become rewards here."""
    if log.counts is not None and (config.shares or config.only):
        key = "env.shares" if config.shares else "env.only"
        raise InputError(f"{key} is for a log whose rows all have the same candidates, and this one lists them.")
    if config.only and config.available is not None:
        raise InputError("env.only would drop rows that had no choice. Remove it, or env.available.")
    warn_of_codes(log.source, log.context, config)
    if users:
        warn_of_codes(users.source, users.traits, config)
    features = features_of(log, items)
    rows, candidates = _rows(log, items, features.labels)
    account, has_costs = rows.account, config.minimise or (log.has_costs and not config.maximise)
    if config.available is not None:
        candidates = force_unavailable(rows, candidates, len(features.labels))
    if config.uniform:
        check_uniform(rows)
    if config.only:
        features = _only(rows, features, items is None and log.features is None, config.only)
        candidates = np.arange(len(features.labels), dtype=np.int32)
    if log.counts is None:
        account["notes"].append(f"The log lists no candidates, so every row has all {len(features.labels):,} items.")
    if "user" not in log.ids:
        account["notes"].append("The log names no users, so all of its rows are one user's.")
    drop_missing(rows, features.labels, config.missing)
    rows.columns["propensity"] = propensities_of(rows, config, features.labels)
    if has_costs:
        rows.columns["reward"] = _negated(rows["reward"])
    has_binary_rewards = bool(np.isin(rows["reward"], [rows["reward"].min(), rows["reward"].max()]).all())
    _charge(rows, features.labels, config.item_costs or {})
    rows.columns["period"] = periods_of(rows, config)
    same_timestamp = put_in_order(rows, config.shuffle_rows)

    fields, row_cells = row_context(log, rows.columns)
    traits, user_cells = user_context(log, users, rows["user"]) if users else ([], np.zeros((0, 0), CELL))
    fields += traits
    check_context(fields, items, config)
    account["kept"] = {"rows": len(same_timestamp), "items": len(features.labels), "features": features.values.shape[1]}
    account["kept"] |= {"features of the context": width_of(fields) - 1} if fields else {}
    account |= {"forcing": log.forcing, "features_vary": log.features_vary}
    graph = _graph(log, friends, config, account)
    tables: list[Any] = [table for table in (log, items, friends, users) if table is not None]
    return Log(
        graph=graph,
        features=features.values,
        candidates=candidates,
        firsts=rows["first"],
        counts=rows["count"],
        users=rows["user"],
        arms=rows["arm"],
        rewards=rows["reward"],
        propensities=rows["propensity"],
        account=closed(account, tables),
        feature_names=features.names,
        item_names=features.labels,
        same_timestamp=same_timestamp,
        stored_fields=tuple(fields),
        row_cells=row_cells,
        user_cells=user_cells,
        own_policy=_own_policy(rows, candidates),
        has_costs=has_costs,
        has_binary_rewards=has_binary_rewards,
        has_times="time" in rows.columns,
        lists_candidates=log.counts is not None,
        n_traits=len(traits),
        periods=rows["period"],
        stratum_names=tuple((name, use) for name, use, _ in log.strata),
        stratum_groups=np.array([rows["stratum", place] for place in range(len(log.strata))]),
        probabilities=rows.columns.get("probabilities", np.zeros((0, 0), np.float32)),
        lines=rows["line"],
        line_unit=log.source.unit,
    )
