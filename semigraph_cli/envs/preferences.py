"""A synthetic environment's random graph, and preferences that are smooth on it."""

import math

import numpy as np

from ..graph import UserGraph

PAIRWISE_USERS = 4096  # up to here every pair is tried in turn, as NetworkX does


def erdos_renyi(n_users: int, edge_prob: float, seed: int) -> UserGraph:
    """Draw G(n, p). A small one is NetworkX's `erdos_renyi_graph(n, p, seed)`; a large one costs only its edges."""
    pairs = n_users * (n_users - 1) // 2
    # Seeded with a list, RandomState gives the stream of Python's `random`, which NetworkX reads.
    random = np.random.RandomState([seed])
    if edge_prob == 0:
        chosen = np.zeros(0, np.int64)
    elif n_users <= PAIRWISE_USERS:
        chosen = np.flatnonzero(random.random_sample(pairs) < edge_prob)
    else:
        chosen = _skip_through(pairs, edge_prob, random)
    users = np.arange(n_users)
    row_starts = users * (2 * n_users - users - 1) // 2
    first = np.searchsorted(row_starts, chosen, side="right") - 1
    second = chosen - row_starts[first] + first + 1
    return UserGraph.from_edges(n_users, first.astype(np.int32), second.astype(np.int32))


def _skip_through(pairs: int, edge_prob: float, random: np.random.RandomState) -> np.ndarray:
    """Draw the chosen pairs by their geometric gaps. Doubles hold the positions exactly, and cannot wrap round."""
    parts, position = [], -1.0
    rate = -math.log1p(-edge_prob) if edge_prob < 1 else math.inf
    while position < pairs:
        parts.append(position + np.cumsum(np.floor(random.standard_exponential(2**18) / rate) + 1))
        position = parts[-1][-1]
    chosen = np.concatenate(parts)
    return chosen[chosen < pairs].astype(np.int64)


def smooth(graph: UserGraph, rough: np.ndarray, gamma: float) -> np.ndarray:
    """Solve (I + γL)μ = μ₀ to 1e-12 by Chebyshev iteration, which needs only sparse products.

    The matrix is (1 + γ)(I − ρW), where ρ = γ/(1 + γ) and the walk W has real eigenvalues in [−1, 1].
    """
    if gamma == 0:
        return rough.copy()
    rho = gamma / (1 + gamma)
    walk, source = rho * graph.walk(), rough / (1 + gamma)
    rate = rho / (1 + math.sqrt(1 - rho**2))
    before, current, omega = np.zeros_like(source), source.copy(), 2.0
    for _ in range(math.ceil(math.log(1e-12) / math.log(rate))):
        omega = 1 / (1 - rho**2 * omega / 4)
        step = walk @ current
        step += source
        step -= before
        step *= omega
        before += step
        before, current = current, before
    return current


def preferences(graph: UserGraph, dim: int, gamma: float, flip: float, seed: int) -> np.ndarray:
    """Return a unit-length μ_j for each user. Raising `flip` reverses more users, and keeps those reversed."""
    random = np.random.RandomState(seed)
    random.standard_normal((graph.n_users, dim))  # the published environment uses the second block
    truth = smooth(graph, random.standard_normal((graph.n_users, dim)), gamma)
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    flipped = math.floor(flip * graph.n_users + 1e-9)  # 0.29 × 100 is just under 29 in floating point
    truth[random.permutation(graph.n_users)[:flipped]] *= -1
    return truth
