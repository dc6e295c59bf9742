"""Arms that score exactly alike are equally likely, and a choice's probabilities say so."""

import networkx as nx
import numpy as np
import pytest
from helpers import POLICIES, play, random_rounds, weighted_graph
from scipy import stats

import semigraph_cli as sg

GREEDY = ["graphucb", "linucb_ind", "club", "sclub", "dyclu", "goblin", "colin"]


def is_uniform(arms, among):
    counts = np.bincount(arms, minlength=max(among) + 1)
    return counts[among].sum() == len(arms) and stats.chisquare(counts[among]).pvalue > 1e-4


@pytest.mark.parametrize("name", POLICIES)
def test_identical_arms_are_equally_likely_whichever_pays(name):
    rng = np.random.default_rng(0)
    users, contexts = rng.integers(7, size=1000), np.repeat(rng.uniform(-0.5, 0.5, (1000, 1, 3)), 5, axis=1)
    rewards = np.tile(np.eye(5)[0], (1000, 1))
    policy = POLICIES[name](weighted_graph(), 3, seed=0)
    assert is_uniform(policy.play_batch(users, contexts, rewards)[0], range(5))
    choices = play(policy, zip(users[:200].tolist(), contexts, rewards, strict=False))
    assert is_uniform([choice.arm for choice in choices], range(5))
    np.testing.assert_allclose([choice.probs for choice in choices], 0.2)


@pytest.mark.parametrize("name", POLICIES)
def test_copies_of_an_arm_share_its_probability(name):
    policy = POLICIES[name](weighted_graph(), 3, seed=0)
    play(policy, random_rounds(30))
    for user, contexts, _ in random_rounds(40, seed=1):
        choice = policy.choose(user, contexts[[0, 1, 2, 3, 1, 2, 1]])
        assert choice.probs[[4, 5, 6]] == pytest.approx(choice.probs[[1, 2, 1]], abs=1e-12)
        assert (choice.probs.sum(), choice.probs[choice.arm] > 0) == (pytest.approx(1), True)


@pytest.mark.parametrize("name", ["linucb_ind", "graphucb", "lints_ind", "semigraphts", "auto"])
@pytest.mark.parametrize(("dim", "arms"), [(1, 2), (41, 13), (300, 67)])
def test_rounding_does_not_part_copies_at_any_size(name, dim, arms):
    policy = POLICIES[name](weighted_graph(), dim, seed=0)
    play(policy, random_rounds(20, dim=dim))
    for user, contexts, _ in random_rounds(3, dim=dim, arms=1, seed=1):
        np.testing.assert_allclose(policy.choose(user, np.repeat(contexts, arms, axis=0)).probs, 1 / arms)


@pytest.mark.parametrize("name", [*GREEDY, "semigraphts", "lints_ind", "gts", "acts", "bose"])
def test_different_arms_with_equal_scores_are_equally_likely(name):
    """Before any reward, one-hot arms have equal bounds, and equal means where nothing explores."""
    policy = POLICIES[name](nx.empty_graph(1), 4, seed=0, **({} if name in GREEDY else {"v": 0}))
    choices = [policy.choose(0, np.eye(4)) for _ in range(200)]
    assert is_uniform([choice.arm for choice in choices], range(4))
    np.testing.assert_allclose(choices[0].probs, 0.25)


def test_only_the_arms_that_tie_for_the_lead_are_drawn():
    policy = sg.LinUCB(nx.empty_graph(1), 1, v=0, seed=0)
    policy.update(0, [[1.0]], 0, reward=1.0)
    choices = [policy.choose(0, [[0.0], [2.0], [1.0], [2.0]]) for _ in range(200)]
    assert is_uniform([choice.arm for choice in choices], [1, 3])
    assert choices[0].probs.tolist() == [0, 0.5, 0, 0.5]
