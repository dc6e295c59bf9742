"""The same graph with its users in other places: the controls of a graph test."""

import math

import numpy as np
from scipy import sparse

from ..graph import UserGraph

_BLOCK = 8  # users who change places with each other


def blocks_of(graph: UserGraph, activity: np.ndarray) -> np.ndarray:
    """Return each user's block. The users of a block are alike in their numbers of friends and their activity.

    Ties are broken at random, since files often list friends side by side, and to shuffle those changes little.
    """
    users, degrees = np.random.RandomState(0).permutation(graph.n_users), np.diff(graph.weights.indptr)
    by_degree = users[np.argsort(degrees[users], kind="stable")]
    blocks, count = np.empty(graph.n_users, np.int64), 0
    for stratum in np.array_split(by_degree, max(1, round(math.sqrt(graph.n_users / _BLOCK)))):
        by_activity = stratum[np.argsort(activity[stratum], kind="stable")]
        parts = max(1, round(len(stratum) / _BLOCK))
        blocks[by_activity] = count + np.arange(len(stratum)) * parts // len(stratum)
        count += parts
    return blocks


def shuffled(graph: UserGraph, activity: np.ndarray, seed: int) -> UserGraph:
    """Permute the users within each block. Triangles, components and weights stay where they are.

    The blocks are the same for every seed. So if preferences are exchangeable within them, the given graph is one more
    draw among its shuffles, and its rank is an exact p-value.
    """
    blocks = blocks_of(graph, activity)
    lots = np.random.RandomState([seed, 1]).random_sample(graph.n_users)
    stand_in = np.empty(graph.n_users, graph.weights.indices.dtype)
    stand_in[np.argsort(blocks, kind="stable")] = np.lexsort((lots, blocks))
    edges = sparse.triu(graph.weights, format="coo")
    return UserGraph.from_edges(graph.n_users, stand_in[edges.row], stand_in[edges.col], edges.data, graph.labels)


def why_all_alike(graph: UserGraph) -> str | None:
    """Return why every place on the graph is like every other, or None if that is not so."""
    weights = graph.weights.data
    if not len(weights):
        return "it has no edges"
    if len(weights) == graph.n_users * (graph.n_users - 1) and weights.min() == weights.max():
        return "it is complete"
    return None
