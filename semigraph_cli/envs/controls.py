"""The controls of a graph test: the same graph with its users in other places, or with other edges."""

import math

import numpy as np
from scipy import sparse

from ..compiled.jit import batch_kernel, inline
from ..compiled.rng import below, uniform_at
from ..graph import UserGraph

_BLOCK = 8  # users who change places with each other

_SWAPS = 5  # for each edge, on each of the two legs of the way
_SPARE_TRIES = 10**7  # what a dense graph may spend, since it refuses most swaps
_FREE = -1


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


# Random graphs in which every user has as many friends as in a given one.


@inline
def _pair(one: int, other: int) -> int:
    return min(one, other) << 32 | max(one, other)


@inline
def _home(table: np.ndarray, pair: int) -> int:
    return int(uniform_at(np.uint64(0), pair) * len(table))


@inline
def _find(table: np.ndarray, pair: int) -> int:
    """Return the pair's place in a hash table with linear probing, or the free place where it would go."""
    place = _home(table, pair)
    while table[place] != _FREE and table[place] != pair:
        place = (place + 1) & (len(table) - 1)
    return place


@batch_kernel
def _replace(table: np.ndarray, old: int, new: int) -> None:
    """Replace a pair in the hash table. Later entries move up into the gap, so that no search ends early."""
    mask, gap = len(table) - 1, _find(table, old)
    place = (gap + 1) & mask
    while table[place] != _FREE:
        if (place - _home(table, table[place])) & mask >= (place - gap) & mask:
            table[gap], gap = table[place], place
        place = (place + 1) & mask
    table[gap] = _FREE
    table[_find(table, new)] = new


@batch_kernel
def _enter(table: np.ndarray, ends: np.ndarray) -> None:
    for end in range(0, len(ends), 2):
        pair = _pair(ends[end], ends[end + 1])
        table[_find(table, pair)] = pair


@batch_kernel
def _swap_ends(table: np.ndarray, ends: np.ndarray, tries: int, rng: np.ndarray) -> None:
    """Turn a–b and c–d into a–d and c–b. A refused swap counts as a try, which makes the walk reversible."""
    for _ in range(tries):
        one, other = below(rng, len(ends)), below(rng, len(ends))
        a, b, c, d = ends[one ^ 1], ends[one], ends[other ^ 1], ends[other]
        if a != d and c != b and table[_find(table, _pair(a, d))] == _FREE == table[_find(table, _pair(c, b))]:
            _replace(table, _pair(a, b), _pair(a, d))
            _replace(table, _pair(c, d), _pair(c, b))
            ends[one], ends[other] = d, b


def why_fixed(graph: UserGraph) -> str | None:
    """Return why no other graph has these degrees, or None if one has.

    None has if the users can be removed one by one, each a friend of all who are left or of none of them.
    """
    degrees = np.sort(np.diff(graph.weights.indptr)).tolist()
    low, high = 0, len(degrees) - 1
    while low < high:
        gone = len(degrees) - 1 - high  # removed users who were friends of all
        if degrees[low] == gone:
            low += 1
        elif degrees[high] == gone + high - low:
            high -= 1
        else:
            return None
    if degrees[-1] == 0:
        return "it has no edges"
    return "it is complete" if degrees[0] == len(degrees) - 1 else "no other graph gives its users as many friends each"


def rewired(graph: UserGraph, seed: int) -> UserGraph:
    """Swap the ends of edges, about ten times for each. A weight travels with its edge.

    The first half of the swaps is the same for every seed, and leads to a hub. The given graph and its rewirings
    then all lie equally far from the hub, so its rank among them is an exact p-value even if the swaps have not
    mixed the edges fully (Besag and Clifford 1989).
    """
    edges = sparse.triu(graph.weights, format="coo")
    ends = np.column_stack([edges.row, edges.col]).astype(np.int64).ravel()
    table = np.full(1 << (3 * edges.nnz).bit_length(), _FREE)
    _enter(table, ends)
    vacant = max(0.01, 1 - graph.weights.nnz / max(1, graph.n_users * (graph.n_users - 1)))
    tries = min(int(_SWAPS * edges.nnz / vacant**2), _SWAPS * edges.nnz + _SPARE_TRIES)
    for leg in ([1], [2, seed]):
        _swap_ends(table, ends, tries, np.random.SeedSequence(leg).generate_state(1, np.uint64))
    return UserGraph.from_edges(graph.n_users, ends[0::2], ends[1::2], edges.data, graph.labels)
