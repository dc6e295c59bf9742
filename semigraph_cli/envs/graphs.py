"""Random graphs for the synthetic environment. Each model has the mean degree edge_prob × (n_users − 1)."""

import math
from typing import Any

import numpy as np

from ..config.schemas import SyntheticConfig
from ..graph import UserGraph

PAIRWISE_USERS = 4096  # up to here every pair is tried in turn, as NetworkX does


def _skip_through(pairs: int, edge_prob: float, random: np.random.RandomState) -> np.ndarray:
    """Draw the chosen pairs by their geometric gaps. Doubles hold the positions exactly, and cannot wrap round."""
    parts, position = [], -1.0
    rate = -math.log1p(-edge_prob) if edge_prob < 1 else math.inf
    while position < pairs:
        parts.append(position + np.cumsum(np.floor(random.standard_exponential(2**18) / rate) + 1))
        position = parts[-1][-1]
    chosen = np.concatenate(parts)
    return chosen[chosen < pairs].astype(np.int64)


def _random_pairs(n_users: int, edge_prob: float, random: np.random.RandomState) -> np.ndarray:
    """Draw each pair of users with this probability, and return the two ends as rows."""
    pairs = n_users * (n_users - 1) // 2
    if edge_prob == 0:
        chosen = np.zeros(0, np.int64)
    elif n_users <= PAIRWISE_USERS:
        chosen = np.flatnonzero(random.random_sample(pairs) < edge_prob)
    else:
        chosen = _skip_through(pairs, edge_prob, random)
    users = np.arange(n_users)
    row_starts = users * (2 * n_users - users - 1) // 2
    first = np.searchsorted(row_starts, chosen, side="right") - 1
    return np.array([first, chosen - row_starts[first] + first + 1], np.int32)


def erdos_renyi(n_users: int, edge_prob: float, seed: int) -> UserGraph:
    """Draw G(n, p). A small one is NetworkX's `erdos_renyi_graph(n, p, seed)`; a large one costs only its edges."""
    # Seeded with a list, RandomState gives the stream of Python's `random`, which NetworkX reads.
    return UserGraph.from_edges(n_users, *_random_pairs(n_users, edge_prob, np.random.RandomState([seed])))


def _blocks(config: SyntheticConfig, edges: float) -> UserGraph:
    """Draw a stochastic block model whose blocks are of equal size, with a share `mixing` of the edges between them."""
    n_users, random = config.n_users, np.random.RandomState([config.world_seed])
    # By default a block is about twice as large as a user's circle of friends, so the graph is clustered at any size.
    n_blocks = min(
        config.clusters or config.n_blocks or max(2, round(min(0.5 / config.edge_prob, n_users / 2))), n_users
    )
    block_of = np.arange(n_users) * n_blocks // n_users
    sizes = np.bincount(block_of)
    pairs_within = int((sizes * (sizes - 1) // 2).sum())
    pairs_between = math.comb(n_users, 2) - pairs_within
    # Edges that one kind of pair has no room for go to the other kind.
    between = min(max(config.mixing * edges, edges - pairs_within), pairs_between)
    ends = _random_pairs(n_users, between / pairs_between if pairs_between else 0, random)
    parts = [ends[:, block_of[ends[0]] != block_of[ends[1]]]]
    for start, size in zip(sizes.cumsum() - sizes, sizes.tolist(), strict=True):
        if size > 1:
            parts.append(start + _random_pairs(size, min(1, (edges - between) / pairs_within), random))
    return UserGraph.from_edges(n_users, *np.concatenate(parts, axis=1).astype(np.int32))


def _with_edges(graph: Any, edges: float, seed: int) -> UserGraph:
    """Keep a random choice of a NetworkX graph's edges, since its generators reach only some mean degrees."""
    ends = np.random.RandomState([seed, 2]).permutation(np.array(graph.edges, np.int32))[: round(edges)]
    return UserGraph.from_edges(len(graph), *ends.T)


def random_graph(config: SyntheticConfig) -> UserGraph:
    """Draw the graph of `config.graph_model`."""
    n_users, seed = config.n_users, config.world_seed
    edges = config.edge_prob * math.comb(n_users, 2)
    if config.graph_model == "erdos_renyi" or edges == 0:
        return erdos_renyi(n_users, config.edge_prob, seed)
    if config.graph_model == "blocks":
        return _blocks(config, edges)
    import networkx

    if config.graph_model == "watts_strogatz":
        neighbours = min(2 * math.ceil(edges / n_users), n_users)
        return _with_edges(networkx.watts_strogatz_graph(n_users, neighbours, config.mixing, seed), edges, seed)
    attached = next(count for count in range(1, n_users) if count * (n_users - count) >= edges)
    return _with_edges(networkx.barabasi_albert_graph(n_users, attached, seed), edges, seed)
