"""A log's rows while they are joined with its items."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...config.schemas import LogConfig
from ...errors import InputError
from ..dataset import no_overlap, settle_numbering
from ..features import Features, given_features
from ..source import Source, cell_text, show, some
from ..tables.cells import Ids, in_order, recode
from ..tables.reader import Table
from .columns import MOST_LEVELS, OR_IGNORE, ROUNDING, renumber
from .strata import PERIODS, is_in_runs, is_sorted, quantile_bins
from .table import LogTable

_VALUES = 2**20  # candidates that are sorted at once

_ROUNDING = 0.05  # by which a uniform logging policy's propensities may differ from 1 / candidates
_UNLIKE = 4  # standard errors by which an item may miss more rewards than the others do


# A log's items: their features, and each row's candidates among them.


def one_hot_names(labels: list[str]) -> list[str]:
    return [f"item = {show(label)}" for label in labels]


def one_hot(labels: list[str]) -> Features:
    return Features(labels, np.eye(len(labels)), np.zeros(0), one_hot_names(labels))


def features_of(log: LogTable, items: Table | None) -> Features:
    named = log.ids.get("candidates", log.ids["item"]).labels
    if items is not None:
        settle_numbering((items, 0), known=named)
        return given_features(items)
    if log.features is None and len(named) > MOST_LEVELS:
        problem = f"it has {len(named):,} items, and without features each is one of its own."
        raise log.source.error(None, f"{problem} Give their features in env.items, or check which column is the item.")
    return log.features or one_hot(in_order({*named, *log.ids["item"].labels}))


def item_place(key: str, item: Any, labels: list[str]) -> int:
    """Return the place of an item that a key names, though a config turns True into a boolean and 1.0 into a number."""
    text = cell_text(item)
    places = [place for place, label in enumerate(labels) if label in (text, str(item))]
    places = places or [place for place, label in enumerate(labels) if label.casefold() == text.casefold()]
    if len(places) != 1:
        raise InputError(f"{key} names {show(text)}, and the items are {show(labels)}. Name one of those.")
    return places[0]


def as_items(log: LogTable, role: str, items: Table | None, labels: list[str]) -> np.ndarray:
    """Turn this column's codes into places among the items."""
    own, codes = log.ids[role]
    places = recode(Ids(own, np.arange(len(own))), labels)
    if items is not None and role != "policy" and (places < 0).all():
        raise no_overlap("item", log.source, own, items.source, labels)
    if (places < 0).any():
        at = int(np.argmax((places < 0)[codes]))
        row = at if role != "candidates" or log.counts is None else np.searchsorted(np.cumsum(log.counts), at, "right")
        if items is None or role == "policy":
            problem = f"algo.column has {show(own[codes[at]])}, which is no probability, and none of the items "
            raise log.source.error(int(log.lines[row]), f"{problem}{show(labels)}. Mend it.")
        problem = f"the {role.removesuffix('s')} {show(own[codes[at]])} is not in {items.source.path}."
        raise log.source.error(int(log.lines[row]), f"{problem} Add its features there; ids are compared as text.")
    return renumber(codes, places)


def arms_among(
    log: LogTable, counts: np.ndarray, candidates: np.ndarray, shown: np.ndarray, labels: list[str]
) -> np.ndarray:
    """Return the place of each item shown. The candidates are sorted in place, since their order could reveal it."""
    arms, step, first = np.empty(log.rows, np.int32), max(1, _VALUES // int(counts.max())), 0
    for start in range(0, log.rows, step):
        rows = slice(start, start + step)
        edges = np.cumsum(np.append(0, counts[rows]), dtype=np.int32)
        part = candidates[first : first + edges[-1]]
        lists = sparse.csr_array((np.zeros(len(part), bool), part, edges), (len(edges) - 1, len(labels)))
        lists.sort_indices()
        part[:] = lists.indices
        if len(twice := np.setdiff1d(np.flatnonzero(part[1:] == part[:-1]) + 1, edges, assume_unique=True)):
            problem = f"{show(labels[part[twice[0]]])} is a candidate twice. List each once."
            raise log.source.error(int(log.lines[start + edges.searchsorted(twice[0]) - 1]), problem)
        is_shown = part == np.repeat(shown[rows], counts[rows])
        if len(found := np.flatnonzero(is_shown)) < len(edges) - 1:
            row = start + np.logical_or.reduceat(is_shown, edges[:-1]).argmin()
            problem = f"the item {show(labels[shown[row]])} is not among the row's candidates. Add it to them."
            raise log.source.error(int(log.lines[row]), problem)
        arms[rows], first = found - edges[:-1], first + len(part)
    return arms


# A log's rows while they are joined: which are kept, in what order, and with what propensities.


@dataclass
class Rows:
    source: Source
    account: dict[str, Any]
    columns: dict[Any, np.ndarray]  # each has a value for every row; those of the context go by their places

    def __getitem__(self, name: Any) -> np.ndarray:
        return self.columns[name]

    def take(self, rows: np.ndarray) -> None:
        """Keep these rows, a column at a time to spare memory."""
        for name, column in self.columns.items():
            self.columns[name] = column[rows]

    def drop(self, unwanted: np.ndarray, what: str) -> None:
        if unwanted.all():
            raise self.source.error(None, f"no row is left without the {what}. Check env.log.")
        self.account["dropped"][what] = int(unwanted.sum())
        self.take(~unwanted)

    def error(self, bad: np.ndarray, problem: str) -> InputError:
        return self.source.error(int(self["line"][bad.argmax()]), problem)


def drop_missing(rows: Rows, labels: list[str], missing: str) -> None:
    """Drop rows without a reward, and warn if that depends on the item, which would make the propensities untrue."""
    gaps = np.isnan(rows["reward"])
    if not gaps.any():
        return
    if missing != "drop":
        advice = "Fill it in, with 0 if nothing happened. To leave out such rows, set env.missing=drop."
        raise rows.error(gaps, f"the reward is missing, as it is in {gaps.sum():,} row(s). {advice}")
    shown, share = np.bincount(rows["item"]), gaps.mean()
    lost = np.bincount(rows["item"], gaps)
    if len(hit := np.flatnonzero(lost - share * shown > _UNLIKE * np.sqrt(lost))):
        shares = some([f"{lost[item] / shown[item]:.1%} of those of {show(labels[item])}" for item in hit])
        advice = "The values may be biased, unless those rows would have paid as the rest did."
        rows.source.warn(f"rewards are missing in {share:.1%} of the rows, but in {shares}. {advice}")
    rows.drop(gaps, "rows with no reward")


def keep_only(rows: Rows, kept: list[int]) -> None:
    """Keep the rows of these items, which become the only candidates."""
    rows.drop(~np.isin(rows["item"], kept), "rows of other items")
    for name in rows.columns.keys() & {"item", "policy item"}:
        if (other := ~np.isin(rows[name], kept)).any():
            raise rows.error(other, "algo.column names an item that env.only leaves out. List it there.")
        rows.columns[name] = np.searchsorted(kept, rows[name]).astype(np.int32)
    rows.columns.pop("propensity", None)
    rows.columns["arm"], rows["count"][:] = rows["item"].copy(), len(kept)


def force_unavailable(rows: Rows, candidates: np.ndarray, n_items: int) -> np.ndarray:
    """Make the item shown the only candidate where there was no choice, and return the extended candidates."""
    if (odd := ~np.isin(rows["available"], [0, 1])).any():
        raise rows.error(odd, "the column of env.available says neither yes nor no. Write 1 or 0.")
    forced = rows["available"] == 0
    rows["first"][forced], rows["count"][forced], rows["arm"][forced] = len(candidates) + rows["item"][forced], 1, 0
    if "propensity" in rows.columns:
        rows["propensity"][forced] = 1.0
    if "probabilities" in rows.columns:
        rows["probabilities"][forced] = np.arange(rows["probabilities"].shape[1]) == 0
    rows.account["notes"].append(f"In {forced.sum():,} rows there was no choice, so all policies show the log's item.")
    return np.append(candidates, np.arange(n_items, dtype=np.int32))


def _claimed(rows: Rows, config: LogConfig, labels: list[str]) -> np.ndarray:
    given = propensities = rows["propensity"]
    if config.propensity_of is not None:
        if len(labels) != 2:
            raise InputError(f"env.propensity_of is for two items, and there are {show(labels)}. Remove the key.")
        is_about = rows["item"] == item_place("env.propensity_of", config.propensity_of, labels)
        propensities = np.where(is_about, given, 1 - given)
        if "available" in rows.columns:
            propensities[rows["available"] == 0] = 1.0
    if (outside := ~((propensities > 0) & (propensities <= 1))).any():
        problem = f"the propensity {show(f'{given[outside.argmax()]:.15g}')} is outside (0, 1]"
        if config.propensity_of is not None:
            problem = f"with env.propensity_of, {problem} for the item shown"
        advice = "Give the probability with which this item was shown, and do not round it to 0."
        raise rows.error(outside, f"{problem}. {advice}")
    return propensities


def _with_probabilities(rows: Rows, config: LogConfig, labels: list[str]) -> np.ndarray:
    """Return the propensities, which must agree with the rows' lists of probabilities, or else are taken from those."""
    listed = rows["probabilities"][np.arange(len(rows["arm"])), rows["arm"]].astype(float)
    if "propensity" not in rows.columns:
        if (lacking := ~(listed > 0)).any():
            raise rows.error(lacking, "the item shown has no probability above 0. Give it, or add a propensity column.")
        return listed
    propensities = _claimed(rows, config, labels)
    if (bad := np.abs(listed - propensities) > ROUNDING).any():
        row = bad.argmax()
        problem = f"the propensity is {propensities[row]:g}, and the probabilities give the item shown {listed[row]:g}."
        advice = f"List them in the order of the row's candidates, or without those, in that of {show(labels)}."
        raise rows.error(bad, f"{problem} {advice} {OR_IGNORE}")
    return propensities


def propensities_of(rows: Rows, config: LogConfig, labels: list[str]) -> np.ndarray:
    counts = rows["count"]
    if config.shares:
        free = counts > 1
        shares = np.bincount(rows["item"][free], minlength=len(labels)) / max(int(free.sum()), 1)
        return np.where(free, shares[rows["item"]], 1.0)
    if config.uniform:
        return 1 / counts
    return (_with_probabilities if "probabilities" in rows.columns else _claimed)(rows, config, labels)


def check_uniform(rows: Rows) -> None:
    if "propensity" not in rows.columns:
        return
    given, counts = rows["propensity"], rows["count"]
    if (uneven := ~(np.abs(given * counts - 1) <= _ROUNDING)).any():
        row = uneven.argmax()
        problem = f"env.uniform=true, but the propensity is {given[row]:g} with {counts[row]:,} candidates."
        raise rows.error(uneven, f"{problem} Remove the key, or give each row's candidates.")


def periods_of(rows: Rows, config: LogConfig) -> np.ndarray:
    """Return each row's period, by its time or else by its place in the file.

    All rows are in period 0 if the file's order says nothing about time: it was sorted by item or by reward, or the
    user has asked for a random order. Under env.shares=true the last is not enough, since shuffling would hide shares
    that changed.
    """
    if "time" in rows.columns:
        return quantile_bins(rows["time"], PERIODS)
    count, has_choice = len(rows["line"]), rows["count"] > 1
    if (
        (config.shuffle_rows is not None and not config.shares)
        or not has_choice.any()
        or is_in_runs(rows["item"][has_choice])
        or is_sorted(rows["reward"], np.zeros(count, np.uint8))
    ):
        return np.zeros(count, np.uint8)
    return (np.arange(count) * PERIODS // count).astype(np.uint8)


def put_in_order(rows: Rows, seed: int | None) -> np.ndarray:
    """Sort the rows by time, after shuffling if there is a seed. Return whether each has the time of the one before."""
    same_timestamp = np.zeros(len(rows["line"]), np.bool_)
    if seed is not None:
        rows.take(np.random.default_rng(seed).permutation(len(same_timestamp)))
        among = " among those of the same time" if "time" in rows.columns else ""
        rows.account["notes"].append(f"The log's rows were shuffled{among}.")
    if "time" in rows.columns:
        if (rows["time"][1:] < rows["time"][:-1]).any():
            rows.take(np.argsort(rows["time"], kind="stable").astype(np.uint32))
            rows.account["notes"].append("The log's rows were put in the order of their times.")
        same_timestamp[1:] = rows["time"][1:] == rows["time"][:-1]
    return same_timestamp
