"""AutoGraphTS against the exact posterior of its model, and on environments with a known answer."""

from pathlib import Path

import networkx as nx
import numpy as np
import plain
import pytest
from helpers import held_still, play, random_rounds, table, weighted_graph
from numpy.linalg import inv, solve
from scipy.linalg import block_diag

import semigraph_cli as sg
from semigraph_cli.config.schemas import SyntheticConfig
from semigraph_cli.envs.synthetic import Synthetic
from semigraph_cli.policies.auto import fits as history
from semigraph_cli.policies.auto import hyperparameters
from semigraph_cli.policies.auto.state import NOISE

OWN, SHARED, KAPPA = np.array([3, 2, 0.5, 0.2]), np.array([1, 4, 0.01, 0.3]), -0.6


def taught(graph, dim, count=60, own=OWN, shared=SHARED, kappa=KAPPA, alpha=0.0):
    """Fixed hyperparameters and a log whose features keep their mean squares, so that no prior is ever replaced."""
    rng, policy = np.random.default_rng(dim), held_still(sg.AutoGraphTS(graph, dim, seed=0, draws=200_000))
    values = [*np.log(own), *np.log(shared), kappa, 0.7, alpha]
    policy._state.hyperparameters.values[: hyperparameters.LEVEL] = values
    sizes, log = np.linspace(0.5, 2, dim), []
    for _ in range(count):
        user, contexts = int(rng.integers(len(graph))), sizes * rng.choice([-1, 1], (3, dim))
        probs, reward = rng.dirichlet([1, 1, 1]), rng.normal()
        policy.update(user, contexts, sg.Choice(1, probs), reward)
        policy._state.hyperparameters.values[: hyperparameters.LEVEL] = values  # they may lie beyond their bounds
        log.append((user, plain.auto_features(contexts, 1, probs), reward))
    users, phi, rewards = map(np.array, zip(*log, strict=True))
    roots = [plain.auto_prior_root(lams, kappa, sizes**2, alpha) for lams in (own, shared)]
    return policy, users, phi, rewards - rewards[0], *(root.T @ root for root in roots)


def joint_posterior(n, users, phi, rewards, own, shared):
    """Of all users' weights at once, which are g plus independent parts."""
    prior = np.kron(np.ones((n, n)), inv(shared)) + block_diag(*[inv(own)] * n)
    X = np.array([np.kron(np.eye(n)[user], row) for user, row in zip(users, phi, strict=True)])
    return solve(inv(prior) + X.T @ X, X.T @ rewards).reshape(n, -1)


@pytest.mark.parametrize(("dim", "alpha"), [(1, 0), (3, 0.6), (8, -0.3), (55, 1)])
@pytest.mark.parametrize(("visits", "with_fits"), [(0.3, {0}), (1, {1, 2, 3}), (3, {4})])
def test_without_edges_its_estimates_are_the_exact_hierarchical_posterior(dim, alpha, visits, with_fits):
    """While users keep their rows, once they have fits of their own, and in between."""
    count = int(4 * visits * (history.most_rows(dim) + 0.5))
    policy, *model = taught(nx.empty_graph(4), dim, count, alpha=alpha)
    assert policy._state.used[history.FITS] - 1 in with_fits
    expected = joint_posterior(4, *model)[:, -dim:]
    np.testing.assert_allclose([policy.estimate(user) for user in range(4)], expected, atol=1e-9)


def test_a_newcomer_starts_from_the_shared_model_and_its_friends_departures():
    policy = taught(weighted_graph(), 3)[0]
    policy.add_user("alone")
    policy.add_user("di", {1: 3.0, 4: 1.0})
    published = policy._state.models.published[policy._state.roster.slot[[1, 4]], :3]
    np.testing.assert_allclose(policy.estimate("di"), policy.estimate("alone") + 0.7 * ([0.75, 0.25] @ published))
    assert np.corrcoef(published[0], policy.estimate(1) - policy.estimate("alone"))[0, 1] > 0.9


@pytest.mark.parametrize(("n_users", "count"), [(20, 25), (2, 12), (4, 200)])
def test_its_probabilities_are_those_of_its_covariance(n_users, count):
    policy, users, phi, _, own, shared = taught(nx.empty_graph(n_users), 3, count=count)
    policy._state.played[:] = 1e9  # so that no arm needs the floor
    B = [own + phi[users == user].T @ phi[users == user] for user in range(n_users)]
    P = inv(shared + sum(own - own @ solve(each, own) for each in B))[-3:, -3:]
    user, visits = int(users[0]), (users == users[0]).sum()
    v = 0.8 * visits / (visits + 30 * 3)
    C, lam = inv(B[user])[-3:, -3:], OWN[3] * (np.linspace(0.5, 2, 3) ** 2).sum()
    covariance = policy._state.totals[NOISE] * (v**2 * C + (0.8 * lam) ** 2 * C @ P @ C)
    contexts, mean = np.random.default_rng(0).normal(size=(4, 3)), policy.estimate(user)
    contexts -= 0.9 * np.outer(contexts @ mean, mean) / (mean @ mean)  # so that the arms are close
    expected = plain.win_probabilities(contexts, mean, covariance)
    assert np.sort(expected)[-2] > 0.1
    np.testing.assert_allclose(policy.choose(user, contexts).probs, expected, atol=0.01)


@pytest.mark.parametrize(
    ("shared", "exact"),
    [(SHARED, [4, 5, 7]), (np.full(4, 1e5), [0, 1, 2, 3, hyperparameters.KAPPA, hyperparameters.ALPHA])],
)
def test_a_step_follows_the_derivative_of_the_exact_prediction(shared, exact):
    """The slopes of g's λs are exact. The others are when g is certain."""
    policy, users, phi, rewards, *_ = taught(nx.empty_graph(1), 3, count=12, shared=shared, alpha=0.3)
    sizes, probs, values = (
        np.linspace(0.5, 2, 3),
        np.array([0.2, 0.5, 0.3]),
        policy._state.hyperparameters.values.copy(),
    )
    contexts = sizes * np.array([[1, -1, 1], [1, 1, -1], [-1, 1, 1]])

    def predicted(at):
        roots = [plain.auto_prior_root(np.exp(at[k : k + 4]), at[8], sizes**2, at[10]) for k in (0, 4)]
        theta = joint_posterior(1, users, phi, rewards, *(root.T @ root for root in roots))
        return plain.auto_features(contexts, 1, probs) @ theta[0]

    slopes = np.array([predicted(values + h) - predicted(values - h) for h in 1e-5 * np.eye(len(values))[exact]])
    np.fill_diagonal(policy._state.hyperparameters.information, 1e8)
    policy.update(0, contexts, sg.Choice(1, probs), 4.0)
    moved = policy._state.hyperparameters.values - values
    moved[:4] /= (1 + OWN / [40, 40, 1, 8]) ** 2  # the users' λs step in ln(1 + λ₀/λ)
    moved = moved[exact]
    np.testing.assert_allclose(moved / np.linalg.norm(moved), slopes / np.linalg.norm(slopes), atol=1e-3)


def test_asking_for_estimates_changes_no_choice():
    asked, left = (sg.AutoGraphTS(weighted_graph(), 3, seed=0) for _ in range(2))
    for each in random_rounds(200):
        for user in range(7):
            asked.estimate(user)
        assert play(asked, [each]) == play(left, [each])


def regret_ratio(rewards=lambda batch: batch.rewards, features=1.0, rounds=6000, **environment):
    env = Synthetic(SyntheticConfig(**{"n_users": 12, "dim": 8, "n_arms": 4, "world_seed": 7} | environment))
    policy, lost, chance, played = sg.AutoGraphTS(env.graph, env.dim, seed=0), 0, 0, 0
    for batch in env.rounds(0):
        arms, _ = policy.play_batch(batch.users, features * batch.contexts, rewards(batch))
        lost += (batch.means.max(axis=1) - batch.means[np.arange(len(batch.users)), arms]).sum()
        chance += (batch.means.max(axis=1) - batch.means.mean(axis=1)).sum()
        if (played := played + len(arms)) >= rounds:
            return lost / chance


@pytest.mark.parametrize(
    ("gain", "shift", "features"), [(1e-3, 0, 1), (1e3, 0, 1), (1, 1e3, 1), (700, 4000, 1e-6), (1e-20, 0, 1e20)]
)
def test_units_do_not_matter(gain, shift, features):
    assert regret_ratio(lambda batch: gain * batch.rewards + shift, features) == pytest.approx(regret_ratio(), rel=0.02)


def test_features_in_very_different_units_are_all_used():
    assert regret_ratio(features=np.logspace(-3, 3, 8), baseline="none") < 0.1


@pytest.mark.parametrize("baseline", ["best_arm", "sine", "jumps", "context", "against", "wave", "spread"])
def test_it_learns_under_every_baseline(baseline):
    assert regret_ratio(baseline=baseline) < 0.25


def test_it_learns_from_rare_clicks():
    rng = np.random.default_rng(0)
    assert regret_ratio(lambda b: rng.random((len(b.users), 1)) < 0.01 + 0.02 * b.means, rounds=30_000) < 0.8


def test_a_rare_jackpot_counts_in_full():
    rng, policy = np.random.default_rng(0), sg.AutoGraphTS(nx.empty_graph(1), 2, seed=0)
    for t in range(6000):
        arm = int(rng.integers(2))
        policy.update(0, np.eye(2), sg.Choice(arm, [0.5, 0.5]), 400.0 * (t % 97 == 0) if arm else 1.0)
    assert np.diff(policy.estimate(0)).item() > 1.5


@pytest.mark.figures
def test_a_run_reports_trust_in_a_true_graph_and_none_in_a_rewired_one(cli):
    environment = [
        "algo=auto",
        "env=synthetic_stationary",
        "env.n_users=200",
        "env.edge_prob=0.02",
        "env.dim=10",
        "T=8000",
    ]
    assert "graph trust" in cli("run", *environment, "seeds=1", "hydra.run.dir=true").out
    cli("run", "-m", *environment, "seeds=1", "figures=false", "env.rewire=1,empty", "hydra.sweep.dir=others")
    true, rewired = (table(f"{folder}/trust.csv")["graph_trust"][40:].mean() for folder in ("true", "others/0"))
    assert true > 0.8 > 0.2 > rewired
    assert Path("true/trust.png").exists()
    assert not Path("others/1/trust.csv").exists()
