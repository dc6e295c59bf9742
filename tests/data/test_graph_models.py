"""The random graphs of env.graph_model."""

import networkx as nx
import numpy as np
import pytest
from helpers import SMALL, table

from semigraph_cli.config.schemas import SyntheticConfig
from semigraph_cli.envs.graphs import random_graph

GRAPH_MODELS = ("erdos_renyi", "blocks", "barabasi_albert", "watts_strogatz")


def drawn(model, n_users, edge_prob, seed=0, **keys):
    return random_graph(
        SyntheticConfig(n_users=n_users, edge_prob=edge_prob, world_seed=seed, graph_model=model, **keys)
    )


@pytest.mark.parametrize("model", GRAPH_MODELS)
@pytest.mark.parametrize(("n_users", "edge_prob"), [(30, 0.4), (31, 0.5), (300, 0.01), (300, 0.004)])
def test_every_model_has_the_mean_degree_that_edge_prob_implies(model, n_users, edge_prob):
    graphs = [drawn(model, n_users, edge_prob, seed).weights for seed in range(30)]
    assert np.mean([graph.nnz / n_users for graph in graphs]) == pytest.approx(edge_prob * (n_users - 1), rel=0.04)
    assert all(set(graph.data) == {1} and not graph.diagonal().any() for graph in graphs)
    assert (graphs[0] != graphs[1]).nnz
    assert not (graphs[0] != drawn(model, n_users, edge_prob).weights).nnz


@pytest.mark.parametrize("model", GRAPH_MODELS)
@pytest.mark.parametrize("n_users", [1, 2, 3, 7])
def test_the_smallest_the_empty_and_the_complete(model, n_users):
    assert drawn(model, n_users, 0).weights.nnz == 0
    assert drawn(model, n_users, 0.5).n_users == n_users
    if model != "barabasi_albert":
        assert drawn(model, n_users, 1).weights.nnz == n_users * (n_users - 1)


def test_the_models_are_clustered_or_heavy_tailed():
    graphs = {model: drawn(model, 1000, 0.01) for model in GRAPH_MODELS}
    clustering = {model: nx.average_clustering(graph.networkx) for model, graph in graphs.items()}
    assert clustering["erdos_renyi"] < 0.02 < 0.3 < min(clustering["blocks"], clustering["watts_strogatz"])
    assert graphs["barabasi_albert"].most_friends > 3 * graphs["erdos_renyi"].most_friends
    first, second = drawn("blocks", 1000, 0.02, n_blocks=4, mixing=0.3).weights.nonzero()
    assert np.mean(first // 250 != second // 250) == pytest.approx(0.3, abs=0.02)


def test_the_key_is_swept_and_checked(cli):
    cli("run", "-m", *SMALL, "algo=random", f"env.graph_model={','.join(GRAPH_MODELS)}", "hydra.sweep.dir=sweep")
    assert table("sweep/summary.csv")["regret_ratio"].nunique() == 4
    assert "at most 0.5" in cli("run", "env.graph_model=barabasi_albert", "env.edge_prob=0.6", code=2).err
    assert "watts_strogatz" in cli("run", "env.graph_model=ring", code=2).err
