"""SemiGraphTS, line by line as in Algorithm 2 of Choi, Kim, Paik and Paik (Information Sciences 645, 2023).

It departs from the paper in two ways. All users have one v, which is tuned as in the paper's experiments. And arms that
score alike in a draw share it equally. The authors' code differs from their paper: it adds λI to Γ, and draws the arm
apart from the Monte Carlo probabilities.
"""

from typing import Any

import numpy as np

from semigraph_cli import Choice


class SemiGraphTS:
    needs_all_probabilities = True

    def __init__(self, graph: Any, dim: int, *, v: float, lam: float, seed: int, draws: int = 1000) -> None:
        self.v, self.lam, self.draws, self.rng = v, lam, draws, np.random.default_rng(seed)
        # The random-walk Laplacian has l_jj = 1, and l_jk = −w_jk / Σ_k w_jk for each friend k.
        self.friends = [list(graph[j]) for j in graph]
        weights = [np.array([edge.get("weight", 1.0) for edge in graph[j].values()]) for j in graph]
        self.laplacian = [-w / w.sum() for w in weights]
        self.B = np.tile(lam * np.eye(dim), (len(graph), 1, 1))
        self.B_inverse = np.tile(np.eye(dim) / lam, (len(graph), 1, 1))
        self.y = np.zeros((len(graph), dim))
        self.mu_bar = np.zeros((len(graph), dim))

    def estimate(self, j: int) -> np.ndarray:
        """μ̂_j = μ̄_j − λ B_j⁻¹ Σ_k l_jk μ̄_k, over the friends k."""
        return self.mu_bar[j] - self.lam * self.B_inverse[j] @ (self.laplacian[j] @ self.mu_bar[self.friends[j]])

    def precision(self, j: int) -> np.ndarray:
        """Γ_j = B_j + λ² Σ_k l_jk² B_k⁻¹."""
        return self.B[j] + self.lam**2 * np.tensordot(self.laplacian[j] ** 2, self.B_inverse[self.friends[j]], 1)

    def choose(self, j: int, contexts: np.ndarray) -> Choice:
        # Draw M vectors from N(μ̂, v²Γ⁻¹). If Γ = RRᵀ and z is standard normal, then zᵀR⁻¹ has the covariance Γ⁻¹.
        root = np.linalg.cholesky(self.precision(j))
        normals = self.rng.standard_normal((self.draws, len(root)))
        samples = self.estimate(j) + self.v * normals @ np.linalg.inv(root)
        # π_i is the share of the draws under which arm i scores highest, and the arm is drawn from π.
        scores = contexts @ samples.T
        wins = scores >= scores.max(axis=0) - 1e-12 * np.abs(scores).max(axis=0)  # equal arms may differ by rounding
        probs = (wins / wins.sum(axis=0)).mean(axis=1)
        return Choice(int(self.rng.choice(len(probs), p=probs)), probs)

    def update(self, j: int, contexts: np.ndarray, choice: Choice, reward: float) -> None:
        arm, probs = choice
        centred = contexts - probs @ contexts  # b_i − b̄
        X = centred[arm]
        self.B[j] += np.outer(X, X) + (probs * centred.T) @ centred
        self.y[j] += 2 * X * reward
        self.B_inverse[j] = np.linalg.inv(self.B[j])
        self.mu_bar[j] = np.linalg.solve(self.B[j], self.y[j])
