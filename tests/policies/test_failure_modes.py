"""AutoGraphTS in benchmarks/failure_environments.py, where the worst run matters more than the mean."""

import runpy
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import ROOT, table

import semigraph_cli as sg

environments = runpy.run_path(str(ROOT / "benchmarks/failure_environments.py"))
share_of_uniform, late_share, total_regret = map(environments.get, ("share_of_uniform", "late_share", "total_regret"))
FIVE_RATES = (0.01, 0.01, 0.02, 0.01, 0.01)


def played(environment, seed):
    policy = sg.AutoGraphTS(environments["unlinked_users"](environment), environment.contexts.shape[2], seed=seed)
    return policy, policy.play_batch(environment.users, environment.contexts, environment.rewards)[0]


def scores(name, score, seeds, *arguments, **named):
    made = [environments[name](np.random.default_rng(seed), *arguments, **named) for seed in range(seeds)]
    return np.array([score(environment, played(environment, seed)[1]) for seed, environment in enumerate(made)])


def test_it_does_not_give_up_the_better_of_two_arms():
    late = scores("clicks", late_share, 60, (0.02, 0.05), rounds=4000)
    assert (late > 1).sum() <= 1  # above 1, it mostly plays the worse arm
    assert late.mean() < 0.15


@pytest.mark.parametrize(("users", "most"), [(1, 0.3), (50, 0.4)])
@pytest.mark.slow
def test_it_finds_the_best_of_five_arms_from_rare_clicks(users, most):
    assert scores("clicks", share_of_uniform, 12, FIVE_RATES, rounds=20_000, users=users).mean() < most


@pytest.mark.parametrize(("delta", "most"), [(0.5, 0.06), (0.95, 0.45)])
@pytest.mark.slow
def test_it_finds_the_wheels_rim_in_every_run(delta, most):
    assert scores("wheel", share_of_uniform, 4, delta).max() < most


@pytest.mark.slow
def test_it_follows_each_abrupt_change_of_preferences_in_every_run():
    assert scores("abrupt", total_regret, 20).max() < 1100


@pytest.mark.slow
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
    assert scores("equal_rewards", late_share, 60, 5000, rounds=7000).max() < 0.03


def test_it_recovers_when_the_rewards_unit_changes():
    assert scores("cents_then_dollars", late_share, 10, 2000, rounds=10_000).max() < 0.1


def test_features_whose_unit_changes_for_good_are_soon_learnt_from_again():
    environment = environments["linear"](np.random.default_rng(0), 4000)
    environment.contexts[500:] *= -1000
    assert late_share(environment, played(environment, 0)[1]) < 0.03


def test_the_floor_stays_under_an_arm_that_has_never_paid_and_lifts_once_it_is_tried():
    policy, arms = sg.AutoGraphTS(nx.empty_graph(1), 3, seed=0), np.eye(3)
    teach = partial(policy.update, 0, arms)

    def with_uniform_share(probs, t):
        """It makes up for the rounds that were forgotten."""
        share = 10 / (t * (1 - policy.forgotten) + 100) - 10 / (t + 100)
        return pytest.approx((1 - share) * np.array(probs) + share / 3)

    for t in range(1000):
        teach(sg.Choice(t % 2, [0.499, 0.499, 0.002]), reward=t % 2 + 0.01 * np.sin(t))
    for _ in range(5):
        teach(sg.Choice(2, [1 / 3] * 3), reward=0.0)
    assert policy.choose(0, arms).probs == with_uniform_share([0, 5 / 6, 1 / 6], 1005)
    for _ in range(40):
        teach(sg.Choice(2, [1 / 3] * 3), reward=0.0)
    assert policy.choose(0, arms).probs == with_uniform_share([0, 1, 0], 1045)


def test_it_forgets_the_rounds_before_a_change_and_nothing_without_one():
    environment = environments["linear"](np.random.default_rng(0), 4000)
    assert played(environment, 0)[0].forgotten == 0
    environment.contexts[3000:] *= -1
    assert played(environment, 0)[0].forgotten == pytest.approx(0.75, abs=0.03)


def test_one_users_change_of_preferences_is_followed_and_costs_the_others_nothing():
    environment = environments["one_user_turns"](np.random.default_rng(0), users=10)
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
    policy.update(0, arms, sg.Choice(0, [0.5, 0.5]), 400.0)
    assert np.diff(policy.estimate(1)) > 1 > 0 > np.diff(policy.estimate(0))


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
