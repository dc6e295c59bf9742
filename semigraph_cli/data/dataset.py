"""Join the tables into users, friendships, items and interactions, and account for what was dropped."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..errors import InputError
from ..graph import UserGraph
from .cells import in_order, recode
from .features import given_features, tag_features
from .source import Source, show
from .tables import Table, read_table


class Dataset(NamedTuple):
    graph: UserGraph
    features: np.ndarray  # (items, dim)
    users: np.ndarray  # the distinct interactions, sorted by user and then by item
    items: np.ndarray
    account: dict[str, Any]


def _file_note(table: Table) -> dict[str, str]:
    return {table.source.kind: "; ".join([f"{len(table.lines):,} rows", *table.source.notes])}


def _merged_weights(table: Table, rows: np.ndarray, starts: np.ndarray, merge: str) -> np.ndarray:
    """One weight for each run of rows that give the same edge. Within a run the weights are in order."""
    weights, repeats = table.numbers[rows, 0], np.diff([*starts, len(rows)])
    lowest, highest = weights[starts], weights[starts + repeats - 1]
    if merge == "refuse" and (lowest != highest).any():
        run = np.argmax(lowest != highest)
        earlier, later = sorted(table.lines[rows[[starts[run], starts[run] + repeats[run] - 1]]])
        problem = f"this edge has another weight on line {earlier}. Set env.merge_weights to mean, sum or max."
        raise table.source.error(later, problem)
    if merge in ("refuse", "max"):
        return highest
    return np.add.reduceat(weights, starts) / (repeats if merge == "mean" else 1)


def _graph_on(table: Table, labels: list[str], merge: str, dropped: dict[str, int]) -> UserGraph:
    weighted = table.numbers.shape[1] > 0
    weights = table.numbers[:, 0] if weighted else np.ones(len(table.lines))
    if (weights < 0).any():
        row = np.argmax(weights < 0)
        problem = f"the weight {weights[row]:g} is negative. Mend it, or leave weights out with "
        raise table.source.error(int(table.lines[row]), f"{problem}{table.source.key('columns')}.")
    first, second = (recode(column, labels) for column in table.ids)
    low, high = np.minimum(first, second), np.maximum(first, second)
    rows, pair = np.flatnonzero((low >= 0) & (low != high)), low * len(labels) + high
    rows = rows[np.lexsort((weights[rows], pair[rows]))]
    starts = np.flatnonzero(np.diff(pair[rows], prepend=-1))
    merged = _merged_weights(table, rows, starts, merge) if weighted and len(rows) else np.ones(len(starts))
    dropped["edge rows of users who were dropped"] = int((low < 0).sum())
    dropped["self-loops"] = int(((low == high) & (low >= 0)).sum())
    dropped["repeats of an edge, either way round"] = len(rows) - len(starts)
    dropped["edges of weight 0"] = int((merged == 0).sum())
    edges = rows[starts[merged > 0]]
    return UserGraph.from_edges(len(labels), low[edges], high[edges], merged[merged > 0], labels)


def _graph_counts(graph: UserGraph) -> dict[str, int]:
    return {
        "users": graph.n_users,
        "edges": graph.weights.nnz // 2,
        "components": int(connected_components(graph.weights, directed=False)[0]),
        "users with no friends": int((np.diff(graph.weights.indptr) == 0).sum()),
    }


def _people(table: Table) -> set[str]:
    return {*table.ids[0].labels, *table.ids[1].labels}


def load_graph(source: Source, merge: str) -> tuple[UserGraph, dict[str, Any]]:
    """A graph on all the users that the table names."""
    table = read_table(source)
    if len(table.lines) == 0:
        raise source.error(None, "it has a header and no rows. Check env.graph.")
    dropped: dict[str, int] = {}
    graph = _graph_on(table, in_order(_people(table)), merge, dropped)
    return graph, {"files": _file_note(table), "kept": _graph_counts(graph), "dropped": dropped}


def _no_overlap(role: str, one: Table, ours: list[str], other: Table, theirs: list[str]) -> InputError:
    return InputError(
        f"no {role} of {one.source.path} (such as {show(ours[:3])}) is in {other.source.path} (such as "
        f"{show(theirs[:3])}). Ids are compared as text: write them alike, or choose other columns with "
        f"{one.source.key('columns')} or {other.source.key('columns')}."
    )


def load_dataset(graph: Source, interactions: Source, described: Source, dim: int | None, merge: str) -> Dataset:
    """`described` is the table of items or the table of tags."""
    friends, plays, facts = read_table(graph), read_table(interactions), read_table(described)
    features = given_features(facts) if described.kind == "items" else tag_features(facts, dim)
    item_of_row = recode(plays.ids[1], features.labels)
    usable = item_of_row >= 0
    if not usable.any():
        raise _no_overlap("item", plays, plays.ids[1].labels, facts, features.labels)
    pairs = np.sort(plays.ids[0].codes[usable] * len(features.labels) + item_of_row[usable])
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]  # np.unique would hash them, which is many times slower
    kept_users, users = np.unique(pairs // len(features.labels), return_inverse=True)
    kept_items, items = np.unique(pairs % len(features.labels), return_inverse=True)
    labels = [plays.ids[0].labels[code] for code in kept_users]
    people = _people(friends)
    if people and people.isdisjoint(labels):
        raise _no_overlap("user", plays, labels, friends, in_order(people))

    dropped = {
        "items without features": len(plays.ids[1].labels) - len(kept_items),
        "interactions with those items": int((~usable).sum()),
        "users left with no interaction": len(plays.ids[0].labels) - len(labels),
        "repeats of an interaction": int(usable.sum()) - len(pairs),
        "friends with no interactions": len(people.difference(plays.ids[0].labels)),
    }
    user_graph = _graph_on(friends, labels, merge, dropped)
    sizes = {"items": len(kept_items), "features": features.values.shape[1], "interactions": len(pairs)}
    account: dict[str, Any] = {
        "files": _file_note(friends) | _file_note(plays) | _file_note(facts),
        "kept": _graph_counts(user_graph) | sizes,
        "dropped": dropped,
    }
    if described.kind == "tags":
        shape = {"items": len(facts.ids[0].labels), "tags": len(facts.ids[1].labels)}
        account["pca"] = shape | {"explained": features.explained.tolist()}
    return Dataset(user_graph, features.values[kept_items], users, items, account)


def to_arrays(dataset: Dataset) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """A data set as arrays and JSON, for the cache."""
    weights = dataset.graph.weights
    arrays = {"features": dataset.features, "users": dataset.users, "items": dataset.items}
    arrays |= {"weight": weights.data, "friend": weights.indices, "start": weights.indptr}
    return arrays, {"labels": dataset.graph.labels, "account": dataset.account}


def from_arrays(arrays: dict[str, np.ndarray], facts: dict[str, Any]) -> Dataset:
    shape = (len(facts["labels"]),) * 2
    graph = UserGraph(sparse.csr_array((arrays["weight"], arrays["friend"], arrays["start"]), shape), facts["labels"])
    return Dataset(graph, arrays["features"], arrays["users"], arrays["items"], facts["account"])
