"""The algorithms in plain NumPy: their formulas, their results, and that a copy of each file runs as a user's own."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import yaml
from helpers import ROOT, random_rounds, table, weighted_graph

import semigraph_cli as sg
from semigraph_cli.policies.plain.locb import LOCB, radius
from semigraph_cli.policies.plain.neural import Adam, Network, NeuralTS, NeuralUCB
from semigraph_cli.policies.plain.semigraphts import SemiGraphTS
from semigraph_cli.policies.plain.squarecb import SquareCB

PLAIN = {"semigraphts_numpy": SemiGraphTS, "neural_ts": NeuralTS, "neural_ucb": NeuralUCB, "locb": LOCB}
PLAIN["squarecb"] = SquareCB


@pytest.fixture
def doubles(monkeypatch):
    """Finite differences need more digits than the network usually has."""
    monkeypatch.setattr("semigraph_cli.policies.plain.neural.FLOAT", np.float64)


def finite_differences(network, x):
    """The gradient of f at each row of x."""
    columns = []
    for place, weight in enumerate(network.weights.copy()):
        ends = []
        for step in (1e-6, -1e-6):
            network.weights[place] = weight + step
            ends.append(network.forward(x)[0])
        network.weights[place] = weight
        columns.append((ends[0] - ends[1]) / 2e-6)
    return np.column_stack(columns)


@pytest.mark.parametrize(("dim", "hidden", "rows"), [(1, 1, 1), (4, 9, 6), (7, 3, 20)])
def test_the_networks_gradients_match_finite_differences(doubles, dim, hidden, rows):
    rng = np.random.default_rng(dim)
    network, x, factors = Network(dim, hidden, rng), rng.normal(size=(rows, dim)), rng.normal(size=rows)
    expected, scales, units = finite_differences(network, x), rng.random(len(network.weights)), network.forward(x)[1]
    np.testing.assert_allclose(network.gradient(x, units, factors), factors @ expected, atol=1e-7)
    np.testing.assert_allclose(network.squared_norms(x, units, scales), expected**2 @ scales, atol=1e-7)


def test_adam_is_kingma_and_bas_and_keeps_clear_of_subnormal_numbers():
    adam, mean, square = Adam(3, 0.01), 0, 0
    for t, gradient in enumerate(np.random.default_rng(0).normal(size=(20, 3)), 1):
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        expected = 0.01 * mean / (1 - 0.9**t) / np.sqrt(square / (1 - 0.999**t))
        np.testing.assert_allclose(adam.step(gradient), expected, rtol=1e-4, atol=1e-8)
    for _ in range(8000):
        adam.step(np.zeros(3))
    assert (adam.mean > np.finfo(np.float32).tiny).all()


def test_neural_ucb_plays_the_highest_bound_and_adds_the_squared_gradient_to_u(doubles):
    policy, U = NeuralUCB(weighted_graph(), 3, v=0.7, lam=0.3, seed=0, hidden=5), 0.3
    for user, contexts, rewards in random_rounds(30):
        network = policy.models[0].network
        g = finite_differences(network, contexts)
        arm = policy.choose(user, contexts)
        assert arm == np.argmax(network.forward(contexts)[0] + 0.7 * np.sqrt(0.3 * (g**2 / U).sum(axis=1)))
        policy.update(user, contexts, arm, rewards[arm])
        U = U + g[arm] ** 2
    np.testing.assert_allclose(policy.models[0].U, U, atol=1e-6)


def test_squarecb_weighs_by_the_inverse_gaps_of_a_ridge_regression():
    policy, gram, moment = SquareCB(weighted_graph(), 3, v=0.2, lam=0.5, seed=0, intercept=True), 0.5 * np.eye(4), 0
    for t, (user, contexts, rewards) in enumerate(random_rounds(40), 1):
        choice, x = policy.choose(user, contexts), np.column_stack([contexts, np.ones(4)])
        scores = x @ np.linalg.solve(gram, moment + np.zeros(4))
        expected = 1 / (4 + np.sqrt(t) / 0.2 * (scores.max() - scores))
        expected[scores.argmax()] += 1 - expected.sum()
        np.testing.assert_allclose(choice.probs, expected, atol=1e-9)
        policy.update(user, contexts, choice, rewards[choice.arm])
        gram, moment = gram + np.outer(x[choice.arm], x[choice.arm]), moment + rewards[choice.arm] * x[choice.arm]


def test_locb_is_its_definition_refitted_in_every_round():
    policy, past = LOCB(nx.empty_graph(7), 3, v=0.4, lam=0.5, seed=1, n_seeds=2, gamma=1.2), []
    clusters, frozen, was_alone = {seed: set(range(7)) for seed in policy.seeds}, set(), False

    def ridge(users):
        rows = np.array([row for user, row in past if user in users]).reshape(-1, 4)
        inverse = np.linalg.inv(0.5 * np.eye(3) + rows[:, :3].T @ rows[:, :3])
        return inverse @ rows[:, :3].T @ rows[:, 3], inverse, radius(len(rows))

    for user, contexts, rewards in random_rounds(500):
        rewards = 3 * rewards
        own = [members for members in clusters.values() if user in members]
        was_alone |= not own
        bounds = [
            contexts @ a + 0.4 * np.sqrt(np.diag(contexts @ b @ contexts.T)) for a, b, _ in map(ridge, own or [{user}])
        ]
        arm = policy.choose(user, contexts)
        assert arm == np.max(bounds, axis=0).argmax()
        policy.update(user, contexts, arm, rewards[arm])
        past.append((user, [*contexts[arm], rewards[arm]]))
        for seed in clusters.keys() - frozen:
            (theta, _, near), (its, _, far) = ridge({user}), ridge({seed})
            clusters[seed] = clusters[seed] - {user} | ({user} if np.linalg.norm(theta - its) <= near + far else set())
            frozen |= {seed} if far <= 0.3 else set()
    assert was_alone
    assert len(frozen) == 2


@pytest.mark.parametrize("kind", PLAIN.values(), ids=PLAIN)
def test_arms_that_are_alike_are_equally_likely(kind):
    policy = kind(weighted_graph(), 3, v=0.1, lam=1.0, seed=0, **({"draws": 5} if kind is SemiGraphTS else {}))
    contexts, arms = np.tile([0.3, -0.1, 0.7], (5, 1)), []
    for _ in range(400):
        choice = policy.choose(0, contexts)
        policy.update(0, contexts, choice, 1.0)
        arms.append(getattr(choice, "arm", choice))
    assert np.bincount(arms, minlength=5).min() > 50


@pytest.mark.parametrize("algo", PLAIN)
def test_a_copy_of_the_file_runs_as_the_users_own_with_the_same_results(cli, plug, algo):
    module, _, name = yaml.safe_load((ROOT / f"conf/algo/{algo}.yaml").read_bytes())["_target_"].rpartition(".")
    plug(
        (ROOT / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8").encode("ascii", "replace").decode(),
        target=f"mine.{name}",
    )
    keys = ["algo.v=0.1", "algo.lam=1", "T=60", "seeds=1", "env.dim=10", "algo.draws=20"]
    cli("run", "-m", "--config-dir", "conf", f"algo={algo},mine", *keys, "hydra.sweep.dir=sweep")
    ours, theirs = (table(f"sweep/{job}/regret.csv")["regret"] for job in (0, 1))
    assert ours.equals(theirs)
    assert not Path("sweep/0/stored_code").exists()


@pytest.mark.slow
def test_semigraphts_in_numpy_has_the_regret_of_the_compiled_one(cli):
    keys = ["algo.v=0.1", "algo.lam=1", "T=3000", "env.dim=10", "env.n_arms=5", "seeds=8"]
    results = sg.run("algo=semigraphts,semigraphts_numpy", *keys, quiet=True)
    (compiled, half_width), (plain, _) = results.summary[["regret_ratio", "regret_ratio_ci"]].to_numpy()
    assert abs(plain - compiled) < half_width < 0.1 * compiled


@pytest.mark.slow
def test_with_planted_clusters_those_that_learn_them_beat_one_shared_model(cli):
    keys = ["env=field/clusters", "algo.v=0.3", "algo.lam=1", "T=5000", "seeds=2"]
    *clustering, shared = sg.run("algo=locb,club,sclub,linucb_sin", *keys, quiet=True).summary["regret_ratio"]
    assert max(clustering) < 0.7 * shared


@pytest.mark.slow
@pytest.mark.parametrize(("data", "rounds", "published"), [("statlog", 10000, 232), ("mushroom", 8124, 115)])
def test_neural_ts_reaches_its_published_regret(cli, real_data, monkeypatch, data, rounds, published):
    monkeypatch.setenv("SEMIGRAPH_DATA_DIR", str(real_data(data).parent))
    results = sg.run("algo=neural_ts", f"env=field/{data}", f"T={rounds}", "t0=1000", "seeds=2", quiet=True)
    assert results.regret.groupby("seed")["regret"].last().max() <= published


@pytest.mark.slow
def test_the_preset_gives_one_wide_table_and_skips_data_that_is_missing(cli, plug, monkeypatch):
    monkeypatch.delenv("SEMIGRAPH_DATA_DIR", raising=False)
    plug("from semigraph_cli import LinUCB\nclass Policy(LinUCB): pass\n")
    keys = ["--config-dir", "conf", "algo=mine,neural_ucb,auto", "t0=10", "T=30", "seeds=2", "hydra.sweep.dir=out"]
    result = cli("run", "experiment=field", *keys)
    assert "skipped: env.table=./statlog/shuttle.trn" in result.err
    assert "WARNING" not in result.out
    headings, _, *rows = Path("out/table.md").read_text(encoding="utf-8").partition("\n\n")[0].splitlines()
    assert headings == "| Algorithm | clusters | zipf | quadratic | cosine | logistic |"
    assert [row.split()[1] for row in rows] == ["mine", "NeuralUCB", "AutoGraphTS"]
