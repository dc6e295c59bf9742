"""G-TS against the exact Gaussian posterior."""

import networkx as nx
import numpy as np
import plain
import pytest
from helpers import random_rounds, weighted_graph
from numpy.polynomial.chebyshev import chebval

import semigraph_cli as sg
from semigraph_cli.policies import gts

# A bipartite graph has the extreme eigenvalues, at which the series errs most.
GRAPHS = {"weighted": weighted_graph(), "star": nx.star_graph(6), "path": nx.path_graph(7)}
every_graph = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)


def taught(graph, dim, rounds, lam, intercept=False, **settings):
    """The policy, and the exact posterior's mean and covariance at v = 1."""
    policy = sg.GTS(graph, dim, lam=lam, intercept=intercept, seed=0, **settings)
    formula = plain.gts(graph, dim + intercept, lam)
    for user, contexts, rewards in random_rounds(rounds, users=5, dim=dim):  # two users are never served
        policy.update(user, contexts, 1, rewards[1])
        formula.update(user, np.append(contexts[1], [1.0] * intercept), rewards[1])
    return policy, np.linalg.solve(formula.B, formula.y).reshape(len(graph), -1), np.linalg.inv(formula.B)


@every_graph
@pytest.mark.parametrize(
    ("dim", "lam", "intercept"), [(1, 0.04, False), (3, 5.0, True), (8, 1.0, True), (163, 1, False)]
)
def test_its_estimates_are_the_posterior_mean(graph, dim, lam, intercept):
    policy, mean, _ = taught(graph, dim, 20, lam, intercept)
    np.testing.assert_allclose([policy.estimate(user) for user in graph], mean[:, :dim], atol=1e-10)


@every_graph
@pytest.mark.parametrize("user", [0, 5])
def test_its_draws_have_the_posteriors_mean_and_covariance(graph, user):
    """A draw is the conditional mean, which varies with the friends' draws, plus the conditional noise."""
    policy, mean, covariance = taught(graph, 2, 12, lam=5.0, v=0.5, draws=1)
    work, contexts, own = policy._state.work, np.ones((1, 2)), slice(2 * user, 2 * user + 2)
    means = np.empty((20_000, 2))
    for each in means:
        gts.choose(policy._pinned, user, contexts)
        each[:] = work.estimate[:2]
    root = np.triu(work.root[:2, :2])
    of_friends = 0.5**2 * (covariance[own, own] - np.linalg.inv(root.T @ root))
    whitened = np.linalg.solve(np.linalg.cholesky(of_friends), (means - mean[user]).T)
    np.testing.assert_allclose(whitened.mean(axis=1), 0, atol=0.035)
    np.testing.assert_allclose(np.cov(whitened), np.eye(2), atol=0.04)


@every_graph
def test_without_exploration_a_choice_uses_the_posterior_mean(graph):
    policy, mean, _ = taught(graph, 3, 40, lam=5.0, v=0.0)
    for user in graph:
        policy.choose(user, np.eye(3))
        np.testing.assert_allclose(policy._state.work.scores[:3], mean[user], atol=0.002 * np.abs(mean).max())


@every_graph
@pytest.mark.parametrize("user", [0, 5, 6])
def test_it_chooses_as_a_draw_from_the_posterior_would(graph, user):
    policy, mean, covariance = taught(graph, 2, 12, lam=0.7, v=0.5)
    contexts, own = np.array([[1, 0], [0, 1], [-1, -0.2]]), slice(2 * user, 2 * user + 2)
    expected = plain.win_probabilities(contexts, mean[user], 0.5**2 * covariance[own, own])
    choices = [policy.choose(user, contexts) for _ in range(4000)]
    np.testing.assert_allclose(np.mean([choice.probs for choice in choices], axis=0), expected, atol=0.01)
    np.testing.assert_allclose(np.bincount([choice.arm for choice in choices], minlength=3) / 4000, expected, atol=0.03)


def test_the_series_leave_the_errors_that_their_constants_claim():
    """With no data, H is the Laplacian. On a long ring, a draw's variance can be added up from its coefficients."""
    graph, series = nx.cycle_graph(21), sg.GTS(nx.path_graph(2), 1)._state.series
    x = np.linspace(-1, 1, 201)
    assert np.abs(chebval(x, series.of_mean[: gts.DRAW_DEGREE + 1]) - 1 / (2 + x)).max() < 0.0025
    assert np.abs(chebval(x, series.of_mean) - 1 / (2 + x)).max() < 1e-13
    laplacian = nx.normalized_laplacian_matrix(graph).toarray()
    values, vectors = np.linalg.eigh(laplacian)
    root = vectors * chebval(values - 1, series.of_noise[: gts.DRAW_DEGREE + 1]) @ vectors.T
    near = list(nx.ego_graph(graph, 0, gts.NOISE_RADIUS))
    of_friends = ((root[1, near] + root[-1, near]) / 4) ** 2
    assert 1 / 2 + of_friends.sum() == pytest.approx(np.linalg.inv(np.eye(21) + laplacian)[0, 0], rel=0.001)
