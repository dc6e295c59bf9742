"""A synthetic environment's preferences, which are smooth on its graph."""

import math

import numpy as np

from ..graph import UserGraph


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
