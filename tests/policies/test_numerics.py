"""Policies stay finite and accurate at the corners, and after a long life."""

import networkx as nx
import numpy as np
import plain
import pytest
from helpers import POLICIES, held_still, play, weighted_graph
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import semigraph_cli as sg
from semigraph_cli.policies.auto import hyperparameters
from semigraph_cli.policies.plain.semigraphts import SemiGraphTS as InNumpy
from semigraph_cli.policies.state import leaves

GRAPHS = [nx.empty_graph(1), nx.empty_graph(3), nx.complete_graph(4), weighted_graph()]
SHAPES = {
    "general": lambda contexts: contexts,
    "identical": lambda contexts: np.tile(contexts[0], (len(contexts), 1)),
    "constant": np.ones_like,
    "zero": np.zeros_like,
    "on a line": lambda contexts: contexts[:, :1] * np.ones(contexts.shape[1]),
    "uneven": lambda contexts: contexts * np.logspace(0, -8, contexts.shape[1]),
}


@pytest.mark.parametrize("name", POLICIES)
@given(
    graph=st.sampled_from(GRAPHS),
    shape=st.sampled_from(list(SHAPES)),
    length=st.sampled_from([1e-4, 1.0, 1e4]),
    v=st.sampled_from([0.001, 10.0]),
    lam=st.sampled_from([0.008, 5.0]),
    dim=st.sampled_from([1, 2, 9]),
    arms=st.sampled_from([1, 2, 12]),
    seed=st.integers(0, 1000),
)
def test_every_corner_stays_finite(name, graph, shape, length, v, lam, dim, arms, seed):
    rng, policy = np.random.default_rng(seed), POLICIES[name](graph, dim, v=v, lam=lam, seed=seed)
    rounds = [
        (t % len(graph), length * SHAPES[shape](rng.normal(size=(arms, dim))), rng.normal(size=arms))
        for t in range(120)
    ]
    for arm, probs in play(policy, rounds)[::10]:
        assert probs[arm] > 0
        assert probs.min() >= 0
        assert probs.sum() == pytest.approx(1)
    assert all(np.isfinite(policy.estimate(user)).all() for user in graph)


def error_allowed(gram):
    """What float64 leaves of a solve with this matrix, once its rows and columns are scaled alike."""
    scale = np.sqrt(np.diag(gram))
    return 1e-9 + 1e-14 * np.linalg.cond(gram / np.outer(scale, scale))


@given(length=st.sampled_from([1e-4, 1.0, 1e4]), lam=st.sampled_from([0.008, 5.0]), count=st.sampled_from([4, 200]))
def test_semigraphts_is_accurate_at_the_corners(length, lam, count):
    rng, graph = np.random.default_rng(0), nx.complete_graph(2)
    policy, formula = sg.SemiGraphTS(graph, 5, v=10.0, lam=lam, seed=0), InNumpy(graph, 5, v=10.0, lam=lam, seed=0)
    for t in range(count):
        contexts, probs, reward = length * rng.normal(size=(3, 5)), rng.dirichlet([1, 1, 1]), rng.normal()
        policy.update(t % 2, contexts, sg.Choice(0, probs), reward)
        formula.update(t % 2, contexts, sg.Choice(0, probs), reward)
    expected = formula.estimate(0)
    allowed = max(map(error_allowed, formula.B)) * np.linalg.norm(expected)
    assert np.linalg.norm(policy.estimate(0) - expected) <= allowed


MIXINGS = {
    "well scaled": np.eye(5),
    "badly scaled": np.diag([1e-4, 1e-2, 1, 1e2, 1e4]),
    "nearly collinear": 1e4 * (np.ones((5, 5)) + 1e-4 * np.eye(5)),
}


@pytest.mark.parametrize(
    ("name", "mixing"),
    [("semits_sin", mixing) for mixing in MIXINGS]
    + [(name, [*MIXINGS][-1]) for name in ("lints_sin", "sclub", "graphucb", "dyclu", "club", "colin")],
)
@pytest.mark.slow
def test_a_million_updates_agree_with_a_direct_solve(name, mixing):
    rng, count, lam = np.random.default_rng(0), 10**6, 0.008
    arms = 2 if name == "semits_sin" else 1
    normals = rng.normal(size=(count, arms, 5))
    contexts, rewards = normals @ MIXINGS[mixing], normals @ np.ones(5) + rng.normal(size=(count, 1))
    # So wide a v makes DyClu accept every observation.
    options = {"intercept": False} if name == "graphucb" else {}
    policy = POLICIES[name](nx.empty_graph(1), 5, v=1e3, lam=lam, seed=0, **options)
    if name == "semits_sin":
        update, half = policy._kernels.update, np.array([0.5, 0.5])
        policy._fit_arms(2), policy._fit_rounds(1)
        for each, reward in zip(contexts, rewards[:, 0].tolist(), strict=True):
            update(policy._pinned, 0, each, 0, half, reward)
        X = (contexts[:, 0] - contexts[:, 1]) / np.sqrt(2)  # B += 2xxᵀ and y += 2xr, with x = (b₀ − b₁)/2
        targets = np.sqrt(2) * rewards[:, 0]
    else:
        policy.play_batch(np.zeros(count, np.int64), contexts, rewards)
        X, targets = contexts[:, 0], rewards[:, 0]
    ridge = 0.1 if name == "graphucb" else lam
    orthogonal, upper = np.linalg.qr(np.vstack([X, np.sqrt(ridge) * np.eye(5)]))
    expected, gram = np.linalg.solve(upper, orthogonal[:count].T @ targets), upper.T @ upper
    if name == "graphucb":
        expected -= lam * np.linalg.solve(gram, expected)
    scale = np.sqrt(np.diag(gram))
    error = np.linalg.norm(scale * (policy.estimate(0) - expected)) / np.linalg.norm(scale * expected)
    assert error <= error_allowed(gram)


@pytest.mark.parametrize("mixing", [*MIXINGS][-1:])
@pytest.mark.slow
def test_autos_million_updates_and_a_new_prior_agree_with_a_direct_solve(mixing):
    rng, count, probs = np.random.default_rng(0), 10**6, np.array([0.5, 0.3, 0.2])
    normals = rng.normal(size=(count, 3, 5))
    contexts, rewards = normals @ MIXINGS[mixing], normals[:, 0] @ np.ones(5) + rng.uniform(-1, 1, count)
    policy = held_still(sg.AutoGraphTS(nx.empty_graph(1), 5))
    policy._fit_arms(3), policy.reserve(count)
    update, state = policy._kernels.update, policy._state
    for each, reward in zip(contexts, rewards.tolist(), strict=True):
        update(policy._pinned, 0, each, 0, probs, reward)
        state.detector.log_martingales.fill(0.0)  # so that it forgets nothing, though its held priors are wrong
        state.models.detectors.log_martingales.fill(0.0)
    lams, kappa = np.array([3, 0.5, 0.1, 0.01]), -0.8
    state.hyperparameters.values[:4], state.hyperparameters.values[hyperparameters.KAPPA] = np.log(lams), kappa
    root = plain.auto_prior_root(lams, kappa, (contexts**2).mean(axis=(0, 1)))
    shared = np.linalg.solve(state.population.root[0, :, :20], state.population.target[0, :20])[
        [*range(11), *range(12, 17)]
    ]
    orthogonal, upper = np.linalg.qr(np.vstack([plain.auto_features(contexts, 0, probs), root]))
    expected = np.linalg.solve(upper, orthogonal.T @ np.append(rewards - rewards[0], root @ shared))[-5:]
    scale = np.linalg.norm(upper, axis=0)[-5:]
    error = np.linalg.norm(scale * (policy.estimate(0) - expected)) / np.linalg.norm(scale * expected)
    assert error <= error_allowed(upper.T @ upper)


@pytest.mark.parametrize("name", [name for name in POLICIES if name not in ("club", "goblin", "colin", "gts")])
def test_only_users_who_were_served_cost_a_matrix(name):
    users, dim = 300_000, 16
    ring = sparse.diags_array([np.ones(users - 1)] * 2, offsets=[-1, 1])
    policy = POLICIES[name](ring, dim, seed=0)
    play(policy, [(user, np.eye(dim)[:3], np.ones(3)) for user in range(0, users, users // 20)])
    assert sum(array.nbytes for _, array in leaves(policy._state, "")) < 100 * users
