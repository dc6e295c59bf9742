"""The user graph: sparse weights, the random-walk Laplacian, and users' labels."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Links(NamedTuple):
    """The Laplacian off its diagonal: user j's entries are at start[j]:stop[j]."""

    start: np.ndarray
    stop: np.ndarray
    friend: np.ndarray
    share: np.ndarray  # −l_jk, the friend's share of the user's total weight


class UserGraph:
    """An undirected graph with positive weights and no self-loops. Users are 0..n−1 unless labelled."""

    def __init__(self, weights: sparse.csr_array, labels: Sequence[Hashable] | None = None) -> None:
        self._weights, self._labels = weights, labels
        self.n_users: int = weights.shape[0]

    @property
    def weights(self) -> sparse.csr_array:
        return self._weights

    @property
    def labels(self) -> Sequence[Hashable] | None:
        return self._labels

    @classmethod
    def from_edges(
        cls,
        n_users: int,
        first: np.ndarray,
        second: np.ndarray,
        weight: np.ndarray | None = None,
        labels: Sequence[Hashable] | None = None,
    ) -> "UserGraph":
        """Build from edges that are each given once."""
        weight = np.ones(len(first)) if weight is None else weight
        half = sparse.csr_array((weight, (first, second)), shape=(n_users, n_users))
        return cls(sparse.csr_array(half + half.T), labels)

    @classmethod
    def unlinked(cls, n_users: int, labels: Sequence[Hashable] | None = None) -> "UserGraph":
        return UserGraph(sparse.csr_array((n_users, n_users)), labels)

    @classmethod
    def of(cls, graph: Any) -> "UserGraph":
        """Convert a NetworkX graph, or a sparse or dense adjacency matrix."""
        if isinstance(graph, UserGraph):
            return graph
        labels = list(graph.nodes) if hasattr(graph, "nodes") else None
        if labels:
            import networkx

            graph = networkx.to_scipy_sparse_array(graph, nodelist=labels, dtype=float)
        elif labels is None and not (sparse.issparse(graph) or isinstance(graph, np.ndarray)):
            raise TypeError(f"graph must be a NetworkX graph or an adjacency matrix, not {type(graph).__name__}")
        if labels == [] or graph.ndim != 2 or graph.shape[0] != graph.shape[1] or graph.shape[0] == 0:
            raise ValueError("graph must have at least one user, and its adjacency matrix must be square")
        if sparse.issparse(graph):  # SciPy trusts indices, as our kernels do
            graph = graph.copy()  # which checks coordinates
            getattr(graph, "check_format", lambda: None)()
        weights = sparse.csr_array(graph, dtype=float, copy=True)
        if not np.isfinite(weights.data).all() or (weights.data < 0).any():
            raise ValueError("graph weights must be finite and not negative")
        if (weights != weights.T).nnz:
            raise ValueError("graph must be undirected: pass graph.to_undirected() or a symmetric matrix")
        weights = sparse.csr_array(weights - sparse.diags_array(weights.diagonal()))
        weights.eliminate_zeros()
        weights.sort_indices()
        return cls(weights, labels)

    @cached_property
    def links(self) -> Links:
        weights = self.weights
        totals, bounds = np.repeat(weights.sum(axis=1), np.diff(weights.indptr)), weights.indptr.astype(np.int64)
        return Links(bounds[:-1], bounds[1:], weights.indices.astype(np.int32), weights.data / totals)

    @cached_property
    def most_friends(self) -> int:
        return int(np.diff(self.weights.indptr).max())

    def walk(self) -> sparse.csr_array:
        """Return I − L. Multiplying by it gives each user the weighted mean of its friends."""
        return sparse.csr_array((self.links.share, self.links.friend, self.weights.indptr), shape=self.weights.shape)

    def without_edges(self) -> "UserGraph":
        return UserGraph.unlinked(self.n_users, self.labels)

    @cached_property
    def networkx(self) -> Any:
        """A frozen NetworkX graph on the users 0..n−1, as plug-ins get it."""
        import networkx

        return networkx.freeze(networkx.from_scipy_sparse_array(self.weights))

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: position for position, label in enumerate(self.labels or ())}

    def __contains__(self, user: Any) -> bool:
        if self._labels is None:
            return isinstance(user, Real) and 0 <= float(user) < self.n_users and float(user).is_integer()
        return user in self._positions

    def position(self, user: Any) -> int:
        if self._labels is None:
            if (type(user) is int or isinstance(user, Integral)) and 0 <= int(user) < self.n_users:
                return int(user)
            raise ValueError(f"unknown user {user!r}: users are the integers 0 to {self.n_users - 1}")
        try:
            return self._positions[user]
        except (KeyError, TypeError):
            example = self._labels[0]
            raise ValueError(f"unknown user {user!r}: users are the graph's nodes, such as {example!r}") from None
