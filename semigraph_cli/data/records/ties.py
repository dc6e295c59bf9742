"""From a table of ties to an undirected graph."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...graph import UserGraph
from ..tables.cells import recode, tidy
from ..tables.reader import Table


def people_of(table: Table) -> set[str]:
    return {*table.ids[0].labels, *table.ids[1].labels, *map(tidy, table.source.isolated_users)}


def _merged_weights(table: Table, weights: np.ndarray, rows: np.ndarray, starts: np.ndarray, merge: str) -> np.ndarray:
    """Return one weight for each run of rows that give the same edge. Within a run the weights are in order."""
    weights, repeats = weights[rows], np.diff([*starts, len(rows)])
    lowest, highest = weights[starts], weights[starts + repeats - 1]
    if merge == "refuse" and (lowest != highest).any():
        run, unit = np.argmax(lowest != highest), table.source.unit
        earlier, later = sorted(table.lines[rows[[starts[run], starts[run] + repeats[run] - 1]]])
        problem = f"this edge has another weight on {unit} {earlier}. Set env.merge_weights=mean, or to sum or max."
        raise table.source.error(later, problem)
    if merge in ("refuse", "max"):
        return highest
    return np.add.reduceat(weights, starts) / (repeats if merge == "mean" else 1)


def _negative(table: Table, negative_ties: str) -> np.ndarray:
    """Return which rows have a weight or a sign below 0."""
    below = table.numbers < 0
    rows = below.sum(axis=1) > 0
    if rows.any() and negative_ties != "drop":
        row, column = np.argwhere(below)[0]
        raise table.source.error(
            int(table.lines[row]),
            f"this tie is negative in {table.measures[column].name}; {rows.sum():,} of {len(rows):,} are. Distrust is "
            "no friendship: set env.negative_ties=drop to leave them out.",
        )
    return rows


def graph_on(table: Table, labels: list[str], merge: str, negative_ties: str, account: dict[str, Any]) -> UserGraph:
    """Return the graph among these users, and add what was kept and dropped to the data summary."""
    negative, weight, sign = _negative(table, negative_ties), table.measure("weight"), table.measure("sign")
    neutral = sign[1] == 0 if sign else np.zeros(len(table.lines), bool)
    weights = weight[1] if weight else np.ones(len(table.lines))
    first, second = (recode(column, labels) for column in table.ids)
    low, high, friendly = np.minimum(first, second), np.maximum(first, second), ~negative & ~neutral
    rows, pair = np.flatnonzero(friendly & (low >= 0) & (low != high)), low * len(labels) + high
    rows = rows[np.lexsort((weights[rows], pair[rows]))]
    starts = np.flatnonzero(np.diff(pair[rows], prepend=-1))
    merged = _merged_weights(table, weights, rows, starts, merge) if weight and len(rows) else np.ones(len(starts))
    account["dropped"] |= {
        "negative ties": int(negative.sum()),
        "edge rows of users who were dropped": int((friendly & (low < 0)).sum()),
        "self-loops": int((friendly & (low == high) & (low >= 0)).sum()),
        "repeats of an edge, either way round": len(rows) - len(starts),
        "edges of weight 0": int((merged == 0).sum() + (neutral & ~negative).sum()),
    }
    edges = rows[starts[merged > 0]]
    graph = UserGraph.from_edges(len(labels), low[edges], high[edges], merged[merged > 0], labels)
    account["kept"] = graph_counts(graph) | account["kept"]
    if len(edges) == 0:
        table.source.warn("the graph has NO EDGES, so no algorithm can learn from friends. See `semigraph inspect`.")
    elif not table.source.undirected:
        ways = np.bitwise_or.reduceat(np.where(first[rows] < second[rows], 1, 2), starts)
        if one_way := int(((ways != 3) & (merged > 0)).sum()):
            account["notes"].append(f"{one_way:,} of the {len(edges):,} edges were one-way, and are taken as mutual.")
    return graph


def graph_counts(graph: UserGraph) -> dict[str, int]:
    return {
        "users": graph.n_users,
        "edges": graph.weights.nnz // 2,
        "components": int(connected_components(graph.weights, directed=False)[0]),
        "users with no friends": int((np.diff(graph.weights.indptr) == 0).sum()),
    }
