"""Rewired graphs keep what they should, and are otherwise random."""

import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from semigraph_cli.envs.controls import rewired, why_fixed
from semigraph_cli.graph import UserGraph


def edges(graph):
    return frozenset(map(frozenset, graph.networkx.edges))


@given(st.integers(2, 40), st.floats(0, 1), st.integers(0, 2**32 - 1))
def test_degrees_weights_and_labels_stay_and_no_loop_or_repeat_appears(users, density, seed):
    graph = nx.relabel_nodes(nx.gnp_random_graph(users, density, seed), str)
    nx.set_edge_attributes(graph, {edge: 2.0**-place for place, edge in enumerate(graph.edges, 1)}, "weight")
    real = UserGraph.of(graph)
    new = rewired(real, seed)
    assert dict(new.networkx.degree) == dict(real.networkx.degree)
    assert sorted(new.weights.data) == sorted(real.weights.data)
    assert not new.weights.diagonal().any()
    assert new.labels == real.labels
    assert (new.weights != rewired(real, seed).weights).nnz == 0


def test_every_graph_with_the_same_degrees_is_as_likely():
    real = UserGraph.of(nx.cycle_graph(6))
    seen = Counter(edges(rewired(real, seed)) for seed in range(2100))
    assert len(seen) == 70  # 60 hexagons and 10 pairs of triangles
    assert stats.chisquare(list(seen.values())).pvalue > 0.01


def test_communities_do_not_survive():
    real = UserGraph.of(nx.connected_caveman_graph(100, 8))
    one, other = edges(rewired(real, 1)), edges(rewired(real, 2))
    assert max(len(one & edges(real)), len(one & other)) < 0.03 * len(one)


def test_a_graph_is_fixed_exactly_when_no_other_has_its_degrees():
    pairs = list(itertools.combinations(range(5), 2))
    matrices = []
    for present in itertools.product([0, 1], repeat=len(pairs)):
        half = np.zeros((5, 5))
        half[tuple(zip(*pairs, strict=True))] = present
        matrices.append(half + half.T)
    sharing = Counter(tuple(matrix.sum(axis=0)) for matrix in matrices)
    for matrix in matrices:
        assert (why_fixed(UserGraph.of(matrix)) is not None) == (sharing[tuple(matrix.sum(axis=0))] == 1)


@pytest.mark.parametrize(
    ("graph", "reason"),
    [(nx.empty_graph(1), "no edges"), (nx.complete_graph(9), "complete"), (nx.star_graph(9), "no other graph")],
)
def test_the_reason_is_named(graph, reason):
    assert reason in why_fixed(UserGraph.of(graph))
