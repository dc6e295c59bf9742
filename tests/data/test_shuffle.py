"""Shuffled graphs keep what they should, and make a test that errs as seldom as it claims."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
from helpers import weighted_graph
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import semigraph_cli as sg
from semigraph_cli.config.schemas import PluginEnvConfig, SyntheticConfig
from semigraph_cli.envs.base import RewardScale
from semigraph_cli.envs.controls import blocks_of, rewired, shuffled, why_all_alike
from semigraph_cli.envs.plugin import PluginEnvironment
from semigraph_cli.envs.synthetic import Synthetic
from semigraph_cli.graph import UserGraph

CAVES = UserGraph.of(nx.connected_caveman_graph(12, 5))


@given(st.integers(1, 60), st.floats(0, 1), st.integers(0, 2**32 - 1))
def test_a_shuffle_is_the_same_graph_with_users_moved_within_their_blocks(users, density, seed):
    graph = nx.gnp_random_graph(users, density, seed)
    nx.set_edge_attributes(graph, {edge: number for number, edge in enumerate(graph.edges, 1)}, "weight")
    real, activity = UserGraph.of(graph), np.random.default_rng(seed).integers(5, size=users)
    new, blocks = shuffled(real, activity, seed), blocks_of(real, activity)

    def places(graph):  # no two edges weigh the same, so a place is known by the weights around it
        return sorted((block, sorted(row[row > 0])) for block, row in zip(blocks, graph.weights.toarray(), strict=True))

    assert places(new) == places(real)
    assert new.labels == real.labels
    assert (new.weights != shuffled(real, activity, seed).weights).nnz == 0


def test_blocks_are_of_about_8_users_who_are_alike_in_degree_and_activity():
    graph = UserGraph.of(nx.barabasi_albert_graph(800, 3, seed=0))
    degrees, activity = np.diff(graph.weights.indptr), np.random.default_rng(0).permutation(800)
    blocks = blocks_of(graph, activity)
    assert np.bincount(blocks).tolist() == [8] * 100
    for band in range(9):  # √(800 / 8) bands of 10 blocks
        assert degrees[blocks // 10 == band].max() <= degrees[blocks // 10 == band + 1].min()
    for block in (block for block in range(99) if block % 10 < 9):
        assert activity[blocks == block].max() < activity[blocks == block + 1].min()


def test_friends_who_are_listed_side_by_side_are_parted():
    kept = [(shuffled(CAVES, np.ones(60), seed).weights * CAVES.weights).sum() for seed in range(20)]
    assert np.mean(kept) < 0.2 * CAVES.weights.sum()


def test_every_placing_of_a_block_is_as_likely():
    path = UserGraph.from_edges(4, np.arange(3), np.arange(1, 4), np.array([1.0, 2, 3]))
    seen = Counter(shuffled(path, np.ones(4), seed).weights.toarray().tobytes() for seed in range(1200))
    assert len(seen) == 24
    assert stats.chisquare(list(seen.values())).pvalue > 1e-3


def test_only_an_empty_or_evenly_complete_graph_has_all_places_alike():
    uneven = nx.complete_graph(4)
    uneven[0][1]["weight"] = 2
    graphs = nx.empty_graph(1), nx.complete_graph(2), uneven, nx.star_graph(5), weighted_graph()
    assert [why_all_alike(UserGraph.of(each)) for each in graphs] == ["it has no edges", "it is complete", *[None] * 3]


@pytest.fixture
def uneven():
    return lambda gamma, seed: PluginEnvironment(
        PluginEnvConfig(
            "uneven", "benchmarks.common.uneven.Uneven", {"gamma": gamma, "world_seed": seed, "n_users": 100}
        ),
        0,
    )


@pytest.fixture
def caves():
    return lambda gamma, seed: Synthetic(SyntheticConfig(gamma=gamma, dim=10, n_arms=5, world_seed=seed), CAVES)


def test_a_plug_ins_activity_is_counted_from_its_rounds(uneven):
    env = uneven(0, 0)
    assert np.corrcoef(env.activity(), env.own.shares)[0, 1] > 0.99


def beaten(env, seed, control):
    """How many of 19 controls the real graph beats."""
    users, contexts, rewards, means = (array[:1000] for array in next(env.rounds(seed)))

    def earned(graph):
        arms, _ = sg.Adaptive(graph, env.dim, seed=seed, draws=64).play_batch(users, contexts, rewards)
        return means[np.arange(1000), arms].sum()

    real = earned(env.graph)
    return sum(real > earned(control(env, each)) for each in range(1, 20))


def shuffle(env, seed):
    return shuffled(env.graph, env.activity(), seed)


@pytest.mark.parametrize(("kind", "count"), [("caves", 30), ("uneven", 10)])
@pytest.mark.slow
def test_the_real_graph_has_any_rank_if_preferences_ignore_it_and_the_first_if_they_follow_it(request, kind, count):
    environment = request.getfixturevalue(kind)
    ranks = np.array([beaten(environment(0, seed), seed, shuffle) for seed in range(count)])
    assert max((ranks == 19).sum(), (ranks == 0).sum()) <= stats.binom.ppf(0.995, count, 0.05)
    assert abs(ranks.mean() - 9.5) < 3 * stats.randint(0, 20).std() / np.sqrt(count)
    assert sum(beaten(environment(5, seed), seed, shuffle) == 19 for seed in range(4)) >= 3


@pytest.mark.slow
def test_rewired_controls_fail_that_on_a_clustered_graph(caves):
    ranks = np.array([beaten(caves(0, seed), seed, lambda env, each: rewired(env.graph, each)) for seed in range(30)])
    assert abs(ranks.mean() - 9.5) > 3 * stats.randint(0, 20).std() / np.sqrt(30)


@pytest.mark.parametrize("rate", [0.001, 0.3, 0.9])
def test_in_the_standard_unit_a_click_is_worth_one(rate):
    clicks = 1.0 * (np.random.default_rng(0).random(10_000) < rate)
    assert RewardScale.fitting(7 + 0.25 * clicks) == (7 + 0.25 * (rate > 0.5), 0.25)


def test_the_standard_unit_bears_a_wild_reward_and_equal_ones():
    rewards = np.append(np.random.default_rng(0).normal(size=10_000), 1e9)
    assert RewardScale.fitting(rewards) == pytest.approx((0, 2 * 1.96), abs=0.1)
    assert RewardScale.fitting(np.full(3, 5.0)).of(5.0) == 0
