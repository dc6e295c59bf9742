"""A plug-in environment whose friends are alike in how often they come, whether or not their preferences are."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

from semigraph_cli import Rounds
from semigraph_cli.config.schemas import SyntheticConfig
from semigraph_cli.envs.synthetic import Synthetic, smooth
from semigraph_cli.graph import UserGraph

_BATCH = 1000


class Uneven:
    """A power-law graph with many triangles. Activity is lognormal, smooth on the graph, and higher for hubs."""

    n_arms, dim = 10, 10

    def __init__(self, gamma: float, world_seed: int, n_users: int = 300) -> None:
        self.graph = nx.powerlaw_cluster_graph(n_users, 3, 0.8, seed=world_seed)
        graph = UserGraph.of(self.graph)
        self.preferences = Synthetic(
            SyntheticConfig(dim=self.dim, gamma=gamma, world_seed=world_seed), graph
        ).preferences
        zeal = smooth(graph, np.random.default_rng(world_seed).normal(size=(n_users, 1)), 5)[:, 0]
        activity = np.exp(1.2 * zeal / zeal.std()) * np.sqrt(graph.weights.sum(axis=1))
        self.shares = activity / activity.sum()

    def rounds(self, seed: int) -> Iterator[Rounds]:
        rng = np.random.default_rng(seed)
        while True:
            users = rng.choice(len(self.shares), _BATCH, p=self.shares)
            contexts = rng.normal(size=(_BATCH, self.n_arms, self.dim))
            contexts /= np.linalg.norm(contexts, axis=2, keepdims=True)
            means = np.einsum("tad,td->ta", contexts, self.preferences[users])
            yield Rounds(users, contexts, means + rng.normal(0, 0.1, (_BATCH, 1)), means)
