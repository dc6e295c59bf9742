"""Action-centred Thompson sampling and BOSE against their formulas."""

import pickle

import networkx as nx
import numpy as np
import plain
import pytest
from helpers import random_rounds, weighted_graph

import semigraph_cli as sg

SIZES = [(1, 2), (3, 4), (8, 9), (13, 17), (163, 3)]  # they straddle the padding and the switch to BLAS


def teach_acts(policy, formula, rounds):
    """Return how often the base action was played."""
    declined = 0
    for user, contexts, rewards in rounds:
        choice = pickle.loads(pickle.dumps(policy.choose(user, contexts)))  # as it would wait in a queue
        candidate = 1 + np.argmax(choice._conditional[1:])
        assert choice.arm in (0, candidate)
        policy.update(user, contexts, choice, rewards[choice.arm])
        formula.update(user, contexts, candidate, choice.arm > 0, rewards[choice.arm])
        declined += choice.arm == 0
    return declined


@pytest.mark.parametrize(("dim", "arms"), SIZES)
@pytest.mark.parametrize("clip", [0, 0.2])
def test_acts_learns_by_its_formulas_whichever_arm_is_played(dim, arms, clip):
    policy = sg.ActionCentredTS(weighted_graph(), dim, v=0.7, lam=0.3, seed=0, clip=clip)
    formula = plain.ActionCentredTS(weighted_graph(), dim, 0.7, 0.3)
    formula.clip = clip
    assert 10 < teach_acts(policy, formula, random_rounds(150, dim=dim, arms=arms)) < 140
    for user in range(7):
        np.testing.assert_allclose(policy.estimate(user), formula.mean(user), atol=1e-9)


def test_acts_sticks_on_the_worse_arm_unless_it_is_clipped():
    def sticks(seed, clip):
        rewards = np.random.default_rng(seed).normal([0, 0.3], 1, (3000, 2))
        policy = sg.ActionCentredTS(nx.empty_graph(1), 1, v=0.1, clip=clip, seed=seed)
        arms, _ = policy.play_batch(np.zeros(3000, int), np.tile([[0.0], [1.0]], (3000, 1, 1)), rewards)
        return arms[-1000:].mean() < 0.5

    assert sum(sticks(seed, 0) for seed in range(40)) > 8
    assert not any(sticks(seed, 0.2) for seed in range(40))


@pytest.mark.parametrize("arms", [2, 3, 5])
def test_acts_reports_each_arms_probability_over_both_steps_and_plays_by_it(arms):
    graph = nx.empty_graph(1)
    policy, formula = sg.ActionCentredTS(graph, 4, v=1.0, seed=1), plain.ActionCentredTS(graph, 4, 1.0, 1.0)
    teach_acts(policy, formula, random_rounds(15, users=1, dim=4, arms=arms))
    contexts = np.random.default_rng(2).normal(size=(arms, 4))
    choices, expected = [policy.choose(0, contexts) for _ in range(4000)], formula.probabilities(0, contexts)
    np.testing.assert_allclose(np.mean([choice.probs for choice in choices], axis=0), expected, atol=0.004)
    np.testing.assert_allclose(choices[0].probs, expected, atol=0.05)
    np.testing.assert_allclose(np.bincount([choice.arm for choice in choices]) / 4000, expected, atol=0.025)


@pytest.mark.parametrize(("dim", "arms"), SIZES)
@pytest.mark.parametrize("scale", [0.0, 0.2])
def test_bose_has_the_survivors_and_the_estimates_of_its_formulas(dim, arms, scale):
    v = scale / np.sqrt(dim)
    policy, formula = sg.BOSE(weighted_graph(), dim, v=v, lam=0.3, seed=0), plain.BOSE(weighted_graph(), dim, v, 0.3)
    rounds, counts = random_rounds(40 if dim > 100 else 80, dim=dim, arms=arms), set()
    for user, contexts, rewards in rounds:
        arm, probs = choice = policy.choose(user, contexts)
        np.testing.assert_allclose(probs, formula.probabilities(user, contexts))
        policy.update(user, contexts, choice, rewards[arm])
        formula.update(user, contexts, arm, probs, rewards[arm])
        counts.add(np.count_nonzero(probs))
    assert min(counts) < max(counts) == arms
    for user in range(7):
        np.testing.assert_allclose(policy.estimate(user), formula.mean(user), atol=1e-9)


@pytest.mark.parametrize("make", [sg.ActionCentredTS, sg.BOSE])
@pytest.mark.parametrize("probs", [[0.9, 0.1], [0.2, 0.1, 0.7]])
def test_on_an_uneven_log_they_find_the_preferences_under_a_baseline_that_follows_the_contexts(make, probs):
    """The log has each arm as often as its probability says, so the baseline must cancel exactly."""
    rng, truth = np.random.default_rng(0), np.array([1.0, -2.0, 0.5])
    policy = make(nx.empty_graph(5), 3, lam=1e-9, shared=True)
    for t in range(6):
        contexts = rng.normal(size=(len(probs), 3))
        for arm in np.repeat(range(len(probs)), np.rint(10 * np.array(probs)).astype(int)):
            policy.update(t % 5, contexts, sg.Choice(arm, probs), 50 * contexts.sum() + t + contexts[arm] @ truth)
    np.testing.assert_allclose(policy.estimate(4), truth, atol=1e-6)
