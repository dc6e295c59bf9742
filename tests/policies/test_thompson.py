"""The Thompson samplers against their formulas, and their probabilities against SciPy."""

import networkx as nx
import numpy as np
import plain
import pytest
from helpers import play, random_rounds, weighted_graph
from threadpoolctl import threadpool_limits

import semigraph_cli as sg
from semigraph_cli.policies.plain.semigraphts import SemiGraphTS as InNumpy
from semigraph_cli.policies.semigraphts import steps_for, theory_v

MANY_DRAWS = 200_000
MONTE_CARLO = 0.006


def formulas(graph, dim, lam):
    return InNumpy(graph, dim, v=1.0, lam=lam, seed=0)


@threadpool_limits.wrap(limits=1)  # BLAS's threads would fight the other test process for the cores
def teach(policy, formula, rounds):
    for user, contexts, rewards in rounds:
        choice = policy.choose(user, contexts)
        for each in (policy, formula):
            each.update(user, contexts, choice, rewards[choice.arm])


# The sizes straddle the padding and the switch to BLAS.
@pytest.mark.parametrize(("dim", "arms"), [(1, 2), (3, 4), (8, 9), (13, 3), (40, 10), (163, 4), (163, 40)])
@pytest.mark.parametrize("lam", [0.04, 5.0])
def test_semigraphts_has_the_mean_and_precision_of_the_formulas(dim, arms, lam):
    policy = sg.SemiGraphTS(weighted_graph(), dim, v=0.5, lam=lam, seed=1)
    formula = formulas(weighted_graph(), dim, lam)
    teach(policy, formula, random_rounds(120, dim=dim, arms=arms))
    for user in range(7):
        mean, precision = formula.estimate(user), formula.precision(user)
        np.testing.assert_allclose(policy.estimate(user), mean, atol=1e-9)
        policy.choose(user, np.ones((20, dim)))  # for so many arms, Γ is factorised at any size
        root = np.triu(policy._state.work.root[:dim, :dim])
        np.testing.assert_allclose(root.T @ root, precision, atol=1e-9)


@pytest.mark.parametrize(("lam", "length"), [(0.04, 1.0), (5.0, 1.0), (1.0, 1e-3), (1.0, 30.0)])
@pytest.mark.slow
def test_among_many_features_the_scores_covariance_is_that_of_the_formulas(lam, length):
    graph, dim = weighted_graph(), 403
    policy, formula = sg.SemiGraphTS(graph, dim, v=0.5, lam=lam, seed=1), formulas(graph, dim, lam)
    teach(policy, formula, [(j, length * b, r) for j, b, r in random_rounds(60, dim=dim, arms=4)])
    for user, (_, contexts, _) in enumerate(random_rounds(7, dim=dim, arms=4)):  # contexts that some have seen
        contexts[3] = contexts[1 + user % 2] if user < 4 else contexts[3]
        assert steps_for(policy._state.links, user, dim + 1, 4)
        mean, precision = formula.estimate(user), formula.precision(user)
        policy.choose(user, contexts)
        work, gaps = policy._state.work, contexts - contexts[0]
        expected = gaps @ np.linalg.solve(precision, gaps.T)
        np.testing.assert_allclose(work.scores[:4], contexts @ mean, atol=1e-8)
        np.testing.assert_allclose((work.panel.T @ work.panel)[:4, :4], expected, atol=1e-6 * expected.max())


@pytest.mark.parametrize(("dim", "arms", "v"), [(3, 2, 0.3), (4, 4, 0.5), (6, 5, 2.0), (2, 5, 1.0), (165, 3, 0.3)])
def test_probabilities_are_scipys(dim, arms, v):
    policy = sg.SemiGraphTS(weighted_graph(), dim, v=v, lam=1.0, seed=2, draws=MANY_DRAWS)
    formula = formulas(weighted_graph(), dim, 1.0)
    teach(policy, formula, random_rounds(25, dim=dim, arms=arms))
    for user, contexts, _ in random_rounds(4, dim=dim, arms=arms, seed=9):
        mean, precision = formula.estimate(user), formula.precision(user)
        expected = plain.win_probabilities(contexts, mean, v**2 * np.linalg.inv(precision))
        np.testing.assert_allclose(policy.choose(user, contexts).probs, expected, atol=MONTE_CARLO)


def test_the_probabilities_of_the_numpy_version_are_scipys_too():
    policy = InNumpy(weighted_graph(), 3, v=0.5, lam=1.0, seed=2)
    play(policy, random_rounds(25))
    policy.draws = MANY_DRAWS
    for user, contexts, _ in random_rounds(3, seed=9):
        expected = plain.win_probabilities(contexts, policy.estimate(user), np.linalg.inv(policy.precision(user)) / 4)
        np.testing.assert_allclose(policy.choose(user, contexts).probs, expected, atol=MONTE_CARLO)


@pytest.mark.parametrize("draws", [1, 7, 1000, 2500])
def test_the_arm_is_drawn_from_the_probabilities_that_are_reported(draws):
    policy = sg.SemiGraphTS(nx.empty_graph(1), 2, seed=0, draws=draws)
    choices = [policy.choose(0, [[1, 0], [0, 1], [-1, -0.2]]) for _ in range(4000)]
    probs, arms = np.array([choice.probs for choice in choices]), np.array([choice.arm for choice in choices])
    np.testing.assert_allclose(probs * draws, np.round(probs * draws), atol=1e-9)
    np.testing.assert_allclose(probs.sum(axis=1), 1)
    assert (probs[np.arange(4000), arms] > 0).all()
    np.testing.assert_allclose(np.bincount(arms) / 4000, probs.mean(axis=0), atol=0.025)


def test_probabilities_at_the_usual_draws_have_no_bias_and_the_spread_of_fresh_draws():
    policy = sg.SemiTS(nx.empty_graph(1), 4, seed=0)
    probs = np.array([policy.choose(0, np.eye(4)).probs for _ in range(3000)])
    np.testing.assert_allclose(probs.mean(axis=0), 0.25, atol=0.002)
    # The pool holds only 32 disjoint runs of 1,000 normals, which fix its own spread to about 1/√(2·32) = 12%.
    np.testing.assert_allclose(probs.std(axis=0), np.sqrt(0.25 * 0.75 / 1000), rtol=0.25)


@pytest.mark.parametrize("shared", [False, True])
def test_semits_is_semigraphts_with_no_edges(shared):
    rounds = list(random_rounds(200))
    alone = [(0 if shared else user, *rest) for user, *rest in rounds]
    semits = sg.SemiTS(weighted_graph(), 3, seed=4, shared=shared)
    assert play(semits, rounds) == play(sg.SemiGraphTS(nx.empty_graph(7), 3, seed=4), alone)


@pytest.mark.parametrize(("shared", "intercept"), [(False, False), (True, True)])
def test_lints_draws_from_the_ridge_posterior(shared, intercept):
    options = {"v": 3.0, "lam": 0.5, "seed": 0, "shared": shared, "intercept": intercept, "draws": MANY_DRAWS}
    policy, rounds = sg.LinTS(weighted_graph(), 3, **options), list(random_rounds(40))
    seen = [
        (c[arm], r[arm])
        for (user, c, r), (arm, _) in zip(rounds, play(policy, rounds), strict=True)
        if shared or user == 2
    ]

    def features(rows):
        return np.column_stack([rows, np.ones((len(rows), int(intercept)))])

    X, rewards = features([context for context, _ in seen]), [reward for _, reward in seen]
    covariance = np.linalg.inv(0.5 * np.eye(X.shape[1]) + X.T @ X)
    mean, contexts = covariance @ X.T @ rewards, rounds[0][1]
    expected = plain.win_probabilities(features(contexts), mean, 9 * covariance)
    np.testing.assert_allclose(policy.estimate(2), mean[:3], atol=1e-12)
    np.testing.assert_allclose(policy.choose(2, contexts).probs, expected, atol=MONTE_CARLO)
    arms = [policy.choose(2, contexts).arm for _ in range(6000)]
    np.testing.assert_allclose(np.bincount(arms, minlength=4) / 6000, expected, atol=0.025)


def test_reading_lints_probabilities_changes_no_later_choice():
    curious, other = (sg.LinTS(weighted_graph(), 3, v=1.0, seed=0) for _ in range(2))
    for user, contexts, _ in random_rounds(30):
        arm, probs = curious.choose(user, contexts)
        assert probs[arm] > 0
        assert arm == other.choose(user, contexts).arm


def test_the_estimate_converges_under_a_baseline_that_defeats_lints():
    truth = np.array([0.6, -0.48, 0.64])
    contexts = np.random.default_rng(0).normal(size=(20000, 3, 3)) / 2
    rounds = [(t % 2, arms, arms @ truth - (arms @ truth).sum()) for t, arms in enumerate(contexts)]

    def error(policy):
        play(policy, rounds)
        return np.linalg.norm(policy.estimate(0) - truth)

    graph = nx.path_graph(2)
    assert error(sg.SemiGraphTS(graph, 3, v=10.0, seed=0)) < 0.1
    assert error(sg.SemiGraphTSPlus(graph, 3, v=10.0, seed=0)) < 0.1
    assert error(sg.LinTS(graph, 3, v=10.0, seed=0)) > 0.7


def test_theory_v_is_that_of_algorithm_1():
    # (4R + 12)·√(d·ln(24T⁴/δ·(1 + 1/λ))) + √λ·(1 + ‖Δ‖), with R = 0.5, d = 4, T = 10 and λ = 4
    expected = 14 * 2 * np.sqrt(np.log(6e6)) + np.array([2, 3])
    np.testing.assert_allclose(theory_v(np.array([0, 0.5]), 0.5, 4, 4.0, 10), expected)


def test_each_user_can_have_its_own_v():
    policy = sg.SemiGraphTS(nx.empty_graph(2), 2, v=[0.0, 1.0], seed=0)
    for user in (0, 1):
        policy.update(user, np.eye(2), sg.Choice(0, [0.5, 0.5]), 0.01)
    assert policy.choose(0, np.eye(2)).probs.max() == 1
    assert policy.choose(1, np.eye(2)).probs.max() < 0.6
