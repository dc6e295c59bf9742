"""AutoGraphTS in benchmarks/common/failure_environments.py, where the worst run matters more than the mean."""

from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import ROOT, Page, table

import semigraph_cli as sg
from benchmarks.common import failure_environments
from benchmarks.common.failure_environments import late_share, share_of_uniform, total_regret
from semigraph_cli.policies.auto.forgetting import _log_factor

pytestmark = pytest.mark.slow
FIVE_RATES = (0.01, 0.01, 0.02, 0.01, 0.01)


def played(environment, seed):
    policy = sg.AutoGraphTS(failure_environments.unlinked_users(environment), environment.contexts.shape[2], seed=seed)
    return policy, policy.play_batch(environment.users, environment.contexts, environment.rewards)[0]


def scores(name, score, seeds, *arguments, **named):
    made = [
        getattr(failure_environments, name)(np.random.default_rng(seed), *arguments, **named) for seed in range(seeds)
    ]
    return np.array([score(environment, played(environment, seed)[1]) for seed, environment in enumerate(made)])


def test_it_does_not_give_up_the_better_of_two_arms():
    late = scores("clicks", late_share, 60, (0.02, 0.05), rounds=4000)
    assert (late > 1).sum() <= 1  # above 1, it mostly plays the worse arm
    assert late.mean() < 0.15


@pytest.mark.parametrize(("users", "most"), [(1, 0.3), (50, 0.4)])
def test_it_finds_the_best_of_five_arms_from_rare_clicks(users, most):
    assert scores("clicks", share_of_uniform, 12, FIVE_RATES, rounds=20_000, users=users).mean() < most


@pytest.mark.parametrize(("delta", "most"), [(0.5, 0.06), (0.95, 0.45)])
def test_it_finds_the_wheels_rim_in_every_run(delta, most):
    assert scores("wheel", share_of_uniform, 4, delta).max() < most


def test_it_follows_each_abrupt_change_of_preferences_in_every_run():
    assert scores("abrupt", total_regret, 20).max() < 1100


def test_it_follows_preferences_that_turn_slowly():
    assert scores("slow", total_regret, 20).mean() < 420


@pytest.mark.parametrize("reward", [1000.0, -1e9])
@pytest.mark.parametrize("when", [0, 1, 10, 50])
def test_it_recovers_from_one_wild_reward(when, reward):
    assert scores("wild_reward", late_share, 3, when, reward, rounds=3000).max() < 0.03


@pytest.mark.parametrize("when", [0, 5, 1500])
def test_it_recovers_from_one_wild_cell(when):
    assert scores("wild_cell", late_share, 3, when, rounds=3000).max() < 0.03


def test_it_recovers_from_equal_rewards_at_the_start():
    """It takes many seeds, since an unbounded level diverges in one run of twenty."""
    late = scores("equal_rewards", late_share, 60, 5000, rounds=7000)
    assert late.mean() < 0.01
    assert late.max() < 0.05


def test_it_recovers_when_the_rewards_unit_changes():
    assert scores("cents_then_dollars", late_share, 10, 2000, rounds=10_000).max() < 0.1


def test_it_recovers_from_a_huge_jump_in_the_baseline():
    assert np.median(scores("baseline_jumps", late_share, 10, 5000, 1000)) < 0.03


def test_features_whose_unit_changes_for_good_are_soon_learnt_from_again():
    environment = failure_environments.features_change_unit(np.random.default_rng(0), 500)
    assert late_share(environment, played(environment, 0)[1]) < 0.03


def test_the_floor_stays_under_an_arm_that_has_never_paid_and_lifts_once_it_is_tried():
    policy, arms = sg.AutoGraphTS(nx.empty_graph(1), 3, seed=0), np.eye(3)
    teach = partial(policy.update, 0, arms)
    for t in range(1000):
        teach(sg.Choice(t % 2, [0.499, 0.499, 0.002]), reward=t % 2 + 0.01 * np.sin(t))
    for _ in range(5):
        teach(sg.Choice(2, [1 / 3] * 3), reward=0.0)
    floor = (1 - 5 / (5 * np.log(1 + 1005))) / 3
    assert policy.choose(0, arms).probs == pytest.approx([0, 1 - floor, floor])
    for _ in range(40):
        teach(sg.Choice(2, [1 / 3] * 3), reward=0.0)
    assert policy.choose(0, arms).probs == pytest.approx([0, 1, 0])


def test_it_forgets_the_rounds_before_a_change_and_nothing_without_one():
    environment = failure_environments.linear(np.random.default_rng(0), 4000)
    assert played(environment, 0)[0].forgotten == 0
    environment.contexts[3000:] *= -1
    assert played(environment, 0)[0].forgotten == pytest.approx(0.75, abs=0.03)


def test_the_papers_baseline_which_its_model_does_not_fit_is_no_change_point(cli):
    cli("run", "algo=auto", "T=30000", "seeds=3", "figures=false", "hydra.run.dir=run")
    assert table("run/forgetting.csv")["forgotten"].max() == 0


def test_on_lastfm_without_repeats_it_forgets_next_to_nothing(cli, lastfm_folder):
    cli("run", "algo=auto", "env=lastfm", "env.repeats=false", "seeds=2", "figures=false", "hydra.run.dir=run")
    assert table("run/forgetting.csv").groupby("seed")["forgotten"].last().mean() <= 0.05
    assert table("run/summary.csv")["reward_ratio"].item() > 4.4


@pytest.mark.parametrize("tolerated", [-0.7, 0.0, 0.4])
def test_a_martingale_does_not_grow_on_average_while_the_errors_mean_is_tolerated(tolerated):
    """It does when its learner is right about a mean outside that range."""
    low, high = sorted([0.0, tolerated])

    def mean_factor(mean, expected):
        return np.mean([np.exp(_log_factor(mean + noise, expected, tolerated)) for noise in (-0.5, 0.5)])

    for mean in np.linspace(low, high, 5):
        assert max(mean_factor(mean, expected) for expected in np.linspace(-3, 3, 25)) <= 1 + 1e-12
    assert min(mean_factor(mean, mean) for mean in (low - 0.3, high + 0.3)) > 1.05


def test_one_users_change_of_preferences_is_followed_and_costs_the_others_nothing():
    environment = failure_environments.one_user_turns(np.random.default_rng(0), users=10)
    policy, arms = played(environment, 0)
    for users in (environment.users == 0, environment.users > 0):
        assert late_share(sg.Rounds(*(array[users] for array in environment)), arms[users]) < 0.05
    assert policy.forgotten < 0.2


def test_a_held_reward_is_saved_and_counts_once_another_confirms_it(tmp_path):
    policy, arms = sg.AutoGraphTS(nx.empty_graph(2), 2, seed=0), np.eye(2)
    for t in range(200):
        policy.update(0, arms, sg.Choice(t % 2, [0.5, 0.5]), np.sin(t))
    before = policy.estimate(1)
    policy.update(1, arms, sg.Choice(1, [0.5, 0.5]), 500.0)
    np.testing.assert_allclose(policy.estimate(1), before)
    policy.save(tmp_path / "held.npz")
    policy = sg.load_policy(tmp_path / "held.npz")
    assert policy.outlier_counts() == (1, 0)
    policy.update(0, arms, sg.Choice(0, [0.5, 0.5]), 400.0)
    assert policy.outlier_counts() == (1, 2)
    assert np.diff(policy.estimate(1)) > 1 > 0 > np.diff(policy.estimate(0))


@pytest.mark.parametrize(
    ("outliers", "counts"),
    [({}, (0, 0)), ({3: 1e6}, (1, 0)), ({50: 1e6, 90: -1e6, 120: 1e3}, (3, 0)), ({50: 1e6, 90: 2e6, 120: 1e6}, (1, 2))],
)
def test_outlying_rewards_are_counted(outliers, counts):
    environment = failure_environments.linear(np.random.default_rng(0), 200)
    for when, reward in outliers.items():
        environment.rewards[when] = reward
    assert played(environment, 0)[0].outlier_counts() == counts


def test_a_recommender_says_what_it_held_back_let_in_and_forgot(tmp_path):
    recommender, rng = sg.Recommender(["a", "b"], seed=0), np.random.default_rng(0)

    def serve(count, better):
        for _ in range(count):
            decision = recommender.choose("ann")
            recommender.reward(decision.id, rng.normal(decision.item == better, 0.3))
        return recommender.n_held_back, recommender.n_let_in, recommender.forgotten

    assert serve(500, "a") == (0, 0, 0)
    assert serve(500, "b")[2] == pytest.approx(0.5, abs=0.1)
    for counts in [(1, 0), (1, 2)]:
        recommender.reward(recommender.choose("ann").id, 1e6)
        recommender.save(tmp_path / "saved.npz")
        recommender = sg.Recommender.load(tmp_path / "saved.npz")
        assert serve(10, "b")[:2] == counts


def test_a_recommender_with_another_policy_has_no_such_counts():
    recommender = sg.Recommender.load(ROOT / "tests/stored/format3_recommender/recommender.npz")
    assert (recommender.n_held_back, recommender.n_let_in, recommender.forgotten) == (None, None, None)


def test_a_run_reports_its_outliers_and_when_they_came(cli):
    rng = np.random.default_rng(0)
    items, rewards = rng.integers(2, size=3000), rng.random(3000)
    rewards[[1050, 2050]] = 1e6
    Path("log.csv").write_text("item,reward\n" + "".join(map("i{},{}\n".format, items, rewards)))
    keys = ["env=log", "env.log=log.csv", "env.uniform=true", "env.learn=all", "t0=0", "seeds=2", "figures=false"]
    said = "held back 1 outlying reward(s) per seed, and let in 2 as rare large rewards"
    assert said in " ".join(cli("run", "-m", *keys, "algo=auto,random", "hydra.sweep.dir=sweep").out.split())
    assert said in Page("sweep/report.html").text
    counts = table("sweep/0/outliers.csv")
    assert counts["held_back"].tolist() == (counts["t"] > 1051).tolist()
    assert counts["let_in"].tolist() == (2 * (counts["t"] > 2051)).tolist()
    assert not Path("sweep/1/outliers.csv").exists()


@pytest.mark.figures
def test_a_run_reports_what_it_forgot(cli):
    """In the first log the better of two items is the other one from halfway on."""
    rng = np.random.default_rng(0)
    items, half = rng.integers(2, size=6000), np.arange(6000) // 3000
    Path("items.csv").write_text("item,a,b\ni0,1,0\ni1,0,1\n")
    for name, better in {"changing": half, "steady": 0}.items():
        rewards = (items == better) + rng.normal(0, 0.3, 6000)
        Path("log.csv").write_text("item,reward\n" + "".join(map("i{},{}\n".format, items, rewards)))
        keys = ["env=log", "env.log=log.csv", "env.items=items.csv", "env.uniform=true", "algo=auto", "t0=0", "seeds=2"]
        assert ("forgotten" in cli("run", *keys, f"hydra.run.dir={name}").out) == (name == "changing")
    changing, steady = (table(f"{name}/forgetting.csv").groupby("t")["forgotten"] for name in ("changing", "steady"))
    assert changing.max().loc[:2900].max() == steady.max().max() == 0
    assert changing.min().iloc[-1] == pytest.approx(0.5, abs=0.1)
    assert Path("changing/forgetting.png").exists()
    assert not Path("steady/forgetting.png").exists()


def test_every_seed_settles_on_the_best_of_hillstroms_mails(cli, real_data):
    """The three visit rates are 0.183, 0.151 and 0.106."""
    Path("mails.csv").write_text("item,men,women,none\nMens E-Mail,1,0,0\nWomens E-Mail,0,1,0\nNo E-Mail,0,0,1\n")
    log = [f"env.log={real_data('hillstrom')}/hillstrom.csv", "env.read.log.columns=[null,segment,visit]"]
    keys = ["env.items=mails.csv", "env.uniform=true", "algo=auto", "t0=0", "seeds=20", "figures=false"]
    cli("run", "env=log", *log, *keys, "hydra.run.dir=run")
    final = table("run/value.csv").groupby("seed").last()
    assert (final["score"] / final["t"]).min() >= 0.172
