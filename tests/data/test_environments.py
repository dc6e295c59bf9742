"""Synthetic environments and rounds made from a record, against their definitions."""

import networkx as nx
import numpy as np
import plain
import pytest
from helpers import table, weighted_graph
from scipy import sparse, stats

from semigraph_cli.config.schemas import SyntheticConfig
from semigraph_cli.data.dataset import Dataset
from semigraph_cli.envs.catalog import Catalog
from semigraph_cli.envs.graphs import erdos_renyi
from semigraph_cli.envs.synthetic import Synthetic, smooth
from semigraph_cli.graph import UserGraph


def first_rounds(env, count, seed=0):
    batches = []
    for batch in env.rounds(seed):
        batches.append([array.copy() for array in batch[:4]])
        if len(batches) * len(batch.users) >= count:
            return [np.concatenate(arrays)[:count] for arrays in zip(*batches, strict=True)]


def test_the_default_environment_is_the_published_one(reference):
    env = Synthetic(SyntheticConfig())
    edges, preferences = (table(reference / f"published_world/{name}.csv") for name in ("graph", "preferences"))
    assert set(env.graph.networkx.edges) == set(edges.itertuples(index=False, name=None))
    np.testing.assert_allclose(env.parameters.truth, preferences.iloc[:, 1:], atol=1e-6)


@pytest.mark.parametrize(("users", "prob", "seed"), [(30, 0.4, 1234), (200, 0.01, 7), (1, 0.5, 0), (5, 1, 0)])
def test_a_small_graph_is_networkxs(users, prob, seed):
    assert erdos_renyi(users, prob, seed).networkx.edges == nx.erdos_renyi_graph(users, prob, seed).edges


def test_a_large_graph_has_binomial_degrees():
    weights = erdos_renyi(100_000, 1e-4, 0).weights
    degrees = weights.sum(axis=1)
    assert (weights.max(), weights.diagonal().sum()) == (1, 0)
    for half in np.split(degrees, 2):
        assert (half.mean(), half.var()) == pytest.approx((10, 10), rel=0.03)


@pytest.mark.parametrize("gamma", [0, 0.1, 5, 2000])
def test_smoothing_is_the_direct_solve(gamma):
    rough = np.random.default_rng(0).normal(size=(7, 3))
    expected = np.linalg.solve(np.eye(7) + gamma * plain.laplacian(weighted_graph()), rough)
    np.testing.assert_allclose(smooth(UserGraph.of(weighted_graph()), rough, gamma), expected, atol=1e-10)


@pytest.mark.parametrize(("flip", "count"), [(0.009, 0), (0.29, 29), (1, 100)])
def test_flipping_reverses_that_share_of_users(flip, count):
    before, after = (Synthetic(SyntheticConfig(n_users=100, flip=share)).parameters.truth for share in (0, flip))
    assert sorted((before * after).sum(axis=1).round(9)) == [-1] * count + [1] * (100 - count)


@pytest.mark.parametrize("shape", ["sphere", "ball", "dense"])
def test_contexts_users_and_noise_have_their_laws(shape):
    env = Synthetic(SyntheticConfig(n_arms=2, dim=6, arm_shape=shape, baseline="none"))
    users, contexts, rewards, means = first_rounds(env, 20000)
    np.testing.assert_allclose(means, np.einsum("tad,td->ta", contexts, env.parameters.truth[users]), atol=1e-12)
    lengths, size = np.linalg.norm(contexts, axis=2), 6 if shape == "dense" else 3
    assert (np.count_nonzero(contexts, axis=2) == size).all()
    assert shape == "dense" or not contexts[:, 0, 3:].any()
    coordinate = stats.beta((size - 1) / 2, (size - 1) / 2, -1, 2)  # of a point that is uniform on the sphere
    tests = [
        stats.chisquare(np.bincount(users)),
        stats.kstest((rewards - means)[:, 0], stats.norm(0, 0.1).cdf),
        stats.kstest(contexts[:, 1, -1] / lengths[:, 1], coordinate.cdf),
    ]
    if shape == "ball":
        tests.append(stats.kstest(lengths[:, 0] ** 3, "uniform"))
    else:
        np.testing.assert_allclose(lengths, 1)
    assert min(test.pvalue for test in tests) > 1e-3


@pytest.mark.parametrize("baseline", ["best_arm", "none", "sine", "context", "against", "wave", "spread"])
def test_a_baseline_is_its_formula(baseline):
    env = Synthetic(SyntheticConfig(baseline=baseline, noise=0))
    users, contexts, rewards, means = first_rounds(env, 3000)
    expected = {
        "best_arm": -means.max(axis=1),
        "none": np.zeros(3000),
        "sine": np.sin(2 * np.pi * (np.arange(1, 3001) / 5000 + env.parameters.phase[users])),
        "context": np.clip(contexts.sum(axis=1) @ env.parameters.direction, -1, 1),
        "against": np.clip(-means.sum(axis=1), -1, 1),
        "wave": np.sin(4 * contexts.sum(axis=1) @ env.parameters.direction),
        "spread": -2 * np.ptp(means, axis=1),
    }
    np.testing.assert_allclose(rewards, means + expected[baseline][:, None], atol=1e-12)


def test_jumps_hold_for_2000_rounds_for_each_user():
    users, _, rewards, means = first_rounds(Synthetic(SyntheticConfig(baseline="jumps", noise=0)), 9999)
    spans = np.arange(1, 10000) // 2000
    levels = set(zip(users, spans, (rewards - means)[:, 0].round(9), strict=True))
    values = {level for *_, level in levels}
    assert len(levels) == len(values) == 30 * 5
    assert stats.kstest(list(values), stats.uniform(-1, 2).cdf).pvalue > 1e-3


def catalog(pairs, arms, scale="raw"):
    users, items = np.array(sorted(pairs)).T.copy()
    graph = UserGraph(sparse.csr_array((users.max() + 1,) * 2))
    return Catalog(Dataset(graph, np.arange(items.max() + 1.0)[:, None], users, items, {}, ["place"]), arms, scale)


def test_a_round_is_one_interaction_and_others_by_popularity():
    pairs = [(0, 0), (0, 1), (0, 3), (1, 0), (1, 2), (2, 0), (2, 1)]
    users, contexts, rewards, _ = first_rounds(catalog(pairs, 2), 50000)
    items, listeners = contexts[:, :, 0].astype(int), np.bincount([item for _, item in pairs])
    assert rewards.tolist() == [[(u, item) in pairs for item in row] for u, row in zip(users, items, strict=True)]
    expected, seen = np.zeros((2, 3, 4, 4))
    for user, item in pairs:
        others = listeners * (np.arange(4) != item)
        expected[user, item] += others / others.sum() / len(pairs)
    np.add.at(seen, (users, *items.T), 1 / 50000)
    np.testing.assert_allclose(seen, (expected + expected.transpose(0, 2, 1)) / 2, atol=0.004)


def test_arms_are_distinct_even_when_one_item_has_nearly_all_the_listeners():
    contexts = first_rounds(catalog([(user, 0) for user in range(3000)] + [(0, 1), (1, 2)], 3), 300)[1]
    assert (np.sort(contexts[:, :, 0]) == [0, 1, 2]).all()


@pytest.mark.parametrize(("scale", "values"), [("raw", [0, 1, 2]), ("max", [0, 0.5, 1]), ("unit", [0, 1, 1])])
def test_scales(scale, values):
    assert catalog([(0, 0), (0, 1), (0, 2)], 2, scale).record.features.ravel().tolist() == values
