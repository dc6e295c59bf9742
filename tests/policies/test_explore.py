"""`explore` mixes uniform choice into any built-in policy."""

from pathlib import Path

import numpy as np
import pytest
from helpers import POLICIES, SMALL, manifest, play, random_rounds, table, weighted_graph

import semigraph_cli as sg

every_policy = pytest.mark.parametrize("name", POLICIES)


def new(name, **settings):
    return POLICIES[name](weighted_graph(), 3, seed=0, **settings)


@every_policy
def test_it_reports_the_mixture_and_learns_with_it(name):
    exploring, plain = new(name, explore=0.4), new(name)
    for user, contexts, rewards in random_rounds(60):
        plain._rng[:] = exploring._rng
        choice, unmixed = exploring.choose(user, contexts), plain.choose(user, contexts)
        np.testing.assert_allclose(choice.probs, 0.6 * unmixed.probs + 0.1, atol=1e-12)
        for policy in (exploring, plain):
            policy.update(user, contexts, choice, rewards[choice.arm])


@pytest.mark.parametrize("name", ["linucb_sin", "lints_sin", "semigraphts", "auto"])
def test_arms_are_drawn_as_often_as_it_says(name):
    policy, contexts = new(name, explore=0.3), np.eye(3)
    play(policy, [(0, contexts, [0.0, 1.0, 0.8])] * 40)
    choices = [policy.choose(0, contexts) for _ in range(4000)]
    shares = np.bincount([choice.arm for choice in choices]) / 4000
    assert shares.max() > 0.5
    np.testing.assert_allclose(shares, np.mean([choice.probs for choice in choices], axis=0), atol=0.025)


@every_policy
def test_the_compiled_loop_and_a_saved_policy_explore_as_the_api_does(name, tmp_path):
    rounds = list(random_rounds(200))
    new(name, explore=0.25).save(tmp_path / "policy.npz")
    arms, _ = sg.load_policy(tmp_path / "policy.npz").play_batch(*map(np.array, zip(*rounds, strict=True)))
    assert arms.tolist() == [choice.arm for choice in play(new(name, explore=0.25), rounds)]


@pytest.mark.parametrize("explore", [-0.1, 1.5, float("nan"), "0.1", True, None])
def test_it_must_be_a_share(explore):
    with pytest.raises(ValueError, match="explore must be a number from 0 to 1"):
        new("semigraphts", explore=explore)


def test_a_sweep_over_the_key_goes_from_the_policy_to_uniform_choice(cli):
    words = [*SMALL, "env=synthetic_stationary", "algo=linucb_ind", "algo.v=0.1", "T=4000"]
    cli("run", *words, "hydra.run.dir=unset")
    cli("run", "-m", *words, "algo.explore=0,0.5,1", "hydra.sweep.dir=sweep")
    summary = table("sweep/summary.csv")
    none, half, whole = summary["regret_ratio"]
    assert summary["algo.explore"].tolist() == [0, 0.5, 1]
    assert none == table("unset/summary.csv")["regret_ratio"][0]
    assert none < 0.5 < half < 0.8
    assert whole == pytest.approx(1, abs=0.05)
    assert "algo.explore=2: it must be" in cli("run", *words, "algo.explore=2", code=2).err


PLUGINS = """
class Plain:
    def __init__(self, graph, dim, seed):
        self.arm = 0
    def choose(self, user, contexts):
        return self.arm
    def update(self, user, contexts, choice, reward):
        pass

class Own(Plain):
    def __init__(self, graph, dim, seed, explore="seldom"):
        self.arm = {"seldom": 0, "often": 1}[explore]
"""


def test_a_plug_in_keeps_an_argument_of_that_name_and_is_refused_without_one(cli):
    Path("exploring_plugins.py").write_text(PLUGINS, encoding="utf-8")
    own, plain = ([*SMALL, "algo=random", f"algo._target_=exploring_plugins.{name}"] for name in ("Own", "Plain"))
    cli("run", *own, "hydra.run.dir=default")
    cli("run", *own, "+algo.explore=often", "hydra.run.dir=given")
    assert "algo.explore" not in manifest("default")["settings"]
    assert manifest("given")["settings"]["algo.explore"] == "often"
    assert "Plain has no such argument" in cli("run", *plain, "algo.explore=0.1", code=2).err
