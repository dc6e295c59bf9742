"""algo=additive on a log, and the verdict on personalising."""

import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import Page, manifest, table
from test_personalising import days

import semigraph_cli as sg
from benchmarks.studies import personalising
from semigraph_cli.offpolicy.personalisation import verdict
from semigraph_cli.stats import Estimate

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("cli"), pytest.mark.filterwarnings("error::RuntimeWarning")]
KEYS = ["env.learn=all", "seeds=1", "figures=false", "cache_dir=null"]


def run(log, *words, algo="additive", **tables):
    return sg.run(*KEYS, *words, log=log, algos=[algo], quiet=True, **tables)


def outcome(results):
    return results.runs[0].manifest["personalisation"]["outcome"]


def clicks(chances, seed=0, **context):
    rng, (rows, count) = np.random.default_rng(seed), chances.shape
    items = rng.integers(count, size=rows)
    rewards = 1 * (rng.random(rows) < chances[np.arange(rows), items])
    return pd.DataFrame(context | {"item": items, "reward": rewards, "propensity": 1 / count})


def bowl(rows, depth=0.3):
    """The second item is better in the middle of x, which no linear policy can find."""
    x = np.random.default_rng(1).uniform(-1, 1, rows)
    return clicks(np.column_stack([np.full(rows, 0.4), 0.4 + depth * (1 - 2 * np.abs(x))]), x=x)


@pytest.mark.figures
def test_it_finds_what_a_linear_policy_misses_and_only_then_is_there_a_figure():
    linear, additive = (run(bowl(8000), "env.context=[x]", "figures=true", algo=algo) for algo in ("auto", "additive"))
    assert "algo=additive env.learn=all" in repr(linear)
    assert ["does not capture it" in repr(each) for each in (linear, additive)] == [True, False]
    assert [(each.folder / "favours.png").exists() for each in (linear, additive)] == [False, True]
    summary = additive.summary.iloc[0]
    assert abs(summary["personalisation"] - 0.075) < summary["personalisation_ci"] < 0.025
    effects = table(additive.folder / "favours.csv").query("item == 1")
    truth = 0.15 * (1 - 2 * np.array([0.8, 0.4, 0.1, 0.4, 0.8]))
    assert ((effects["effect"] - truth).abs() < 1.3 * effects["effect_ci"]).all()
    assert effects["fitted"].to_numpy() == pytest.approx(truth, abs=0.03)
    assert (effects["effect_ci"] < 0.045).all()


def test_a_row_is_scored_by_a_fit_on_earlier_rows_only():
    log = bowl(2000)
    changed = log.assign(reward=log["reward"].where(log.index < 1200, 1 - log["reward"]))
    one, other = (run(each, "env.context=[x]", "t0=0", "log_every=100").value["score"] for each in (log, changed))
    assert one[:12].tolist() == other[:12].tolist()
    assert one[12] != other[12]


def test_it_learns_from_every_row_of_a_greedy_log_and_is_the_better_reward_model():
    log = days(rows=6000, greed=0.8).assign(reward=lambda log: log["reward"] + 3 * log["noise"].clip(-2, 2) ** 2)
    auto, additive = (run(log, "env.context=[day,noise]", algo=algo).summary.iloc[0] for algo in ("auto", "additive"))
    assert auto["rounds_learnt"] < 0.3 * additive["rounds_learnt"] == 0.3 * 4800
    assert additive["over_single_ci"] < auto["over_single_ci"] / 3
    assert additive["personalisation_pays"]


def test_costs_exploration_traits_missing_cells_candidates_and_features():
    rng, rows = np.random.default_rng(2), 6000
    users = pd.DataFrame({"user": range(300), "kind": rng.choice(["x", "y", None], 300)})
    items = pd.DataFrame({"item": range(30), "size": np.tile([-1, 1], 15)})
    user, first = rng.integers(300, size=rows), rng.integers(29, size=rows)
    shown, likes = first + rng.integers(2, size=rows), np.where(users["kind"].isna(), 1, -1)[user]
    log = pd.DataFrame({"user": user, "item": shown, "candidates": [f"{each + 1}|{each}" for each in first]})
    log = log.assign(cost=5 - likes * items["size"].to_numpy()[shown] + rng.normal(size=rows), propensity=0.5)
    results = run(log, "env.minimise=true", "algo.explore=0.2", "env.sample=0.5", "seeds=2", users=users, items=items)
    summary = results.summary.iloc[0]
    assert (summary["value"], summary["uniform_value"]) == pytest.approx((4.2, 5), abs=0.06)
    assert summary["rounds_learnt"] == pytest.approx(2400, abs=100)
    assert summary["personalisation"] == pytest.approx(-0.8 * (1 - abs(likes.mean())), abs=0.08)
    assert "Personalising pays: saving 0." in repr(results)


def test_a_context_that_is_too_wide_for_the_others():
    rng = np.random.default_rng(3)
    town = rng.integers(300, size=30_000)
    log = clicks(0.1 + 0.6 * np.eye(8)[town % 8], town=[f"t{each}" for each in town])
    with pytest.raises(sg.InputError, match=r"too wide.*algo=additive env\.learn=all"):
        run(log, "env.context=[town]", algo="auto")
    assert run(log, "env.context=[town]", "t0=20000").summary["value"][0] > 0.6


@pytest.mark.parametrize("rows", [2, 3, 60])
def test_a_tiny_log_has_a_warning_and_no_verdict(rows):
    results = run(bowl(rows), "env.context=[x]")
    assert results.doubts
    assert not results.summary["personalisation_pays"][0]
    assert "ersonalising" not in repr(results).replace("personalisation", "")


def test_where_it_cannot_run_it_says_what_to_set(cli):
    bowl(100).to_csv("log.csv", index=False)
    assert "Set env=log env.learn=all" in cli("run", "algo=additive", code=2).err
    assert "Set env.learn=all" in cli("run", "env=log", "env.log=log.csv", "algo=additive", code=2).err


@pytest.mark.parametrize("algo", ["additive", "auto"])
def test_following_the_seasons_is_not_personalising(algo):
    time = np.linspace(0, 1, 20_000)
    noise = np.random.default_rng(4).normal(size=20_000)
    results = run(clicks(np.column_stack([0.6 - 0.4 * time, 0.2 + 0.4 * time]), x=noise), "env.context=[x]", algo=algo)
    summary = results.summary.iloc[0]
    assert summary["over_single"] > summary["over_single_ci"]
    assert outcome(results) == "does not pay"
    assert "Personalising does not pay more than 0.01" in repr(results)


@pytest.mark.parametrize("learn", ["all", "replay"])
def test_the_comparator_is_the_same_learner_on_a_log_without_context_or_users(learn):
    log = days(rows=3000).assign(user=np.arange(3000) % 7)
    words = [f"env.learn={learn}", "env.reward_model=false", "algo.v=0.3", "algo.lam=1"]
    whole = run(log, "env.context=[day]", *words, algo="lints_ind").summary.iloc[0]
    bare = run(log.drop(columns="user"), "env.context=[]", *words, algo="lints_ind").summary.iloc[0]
    assert whole["personalisation"] == pytest.approx(whole["value"] - bare["value"])
    assert "personalisation" not in bare


@pytest.mark.parametrize("column", ["best", "chance"])
def test_the_mix_of_a_fixed_rule_gives_each_item_its_share(column):
    log = days(rows=20_000, greed=0.3)
    results = run(log, "env.context=[]", f"algo.column={column}", algo="column")
    assert table(results.folder / "cells.csv")["mix"].sum() / 16_000 == pytest.approx(0.4, abs=0.015)
    assert "over additive without context" in repr(results)
    assert outcome(results) == "pays"


def test_the_rows_that_it_asks_for_are_enough_to_tell():
    short = run(bowl(1200, depth=0), "env.context=[x]")
    assert "too little data" in repr(short)
    asked = short.runs[0].manifest["personalisation"]
    assert outcome(run(bowl(asked["rows_needed"], depth=0), "env.context=[x]")) == "does not pay"
    assert outcome(run(bowl(asked["rows_needed"], depth=6 * asked["detectable"]), "env.context=[x]")) == "pays"


@pytest.mark.parametrize(
    ("gains", "resolution", "expected"),
    [
        ([(3, 2), (3, 2)], 9, {"outcome": "pays"}),
        ([(3, 2), (0.2, 0.5)], 0.1, {"outcome": "does not pay", "at_most": 0.7}),
        ([(0, 0), (3, 2)], 0.4, {"outcome": "does not pay", "at_most": 0.4}),
        ([(1e-17, 0), (1e-17, 0)], 0.4, {"outcome": "does not pay", "at_most": 0.4}),
        ([(0, 0), (0, 0)], 3, {"outcome": "too little data", "detectable": 1, "rows_needed": 1800}),
        ([(2, 4), (2, 4)], 3, {"outcome": "too little data", "detectable": 2, "rows_needed": 800}),
    ],
)
def test_the_verdict_needs_both_comparisons(gains, resolution, expected):
    log = SimpleNamespace(
        rewards=np.tile([0.0, 20.0], 50), fields=[], has_times=False
    )  # in which a gain of 1 is worthwhile
    assert verdict([Estimate(*gain) for gain in gains], resolution, log, slice(0, 100), None) == expected


def test_the_first_line_says_what_the_logging_policy_earned(cli):
    days(rows=20_000, greed=0.6).to_csv("log.csv", index=False)
    said = cli("run", "env=log", "env.log=log.csv", "algo=random", *KEYS, "hydra.run.dir=run").out
    summary = table("run/summary.csv").iloc[0]
    values = summary[["logged_value", "uniform_value", "single_value"]].tolist()
    assert values == pytest.approx([0.28, 0.4, 0.4], abs=0.025)
    assert abs(summary["logged_over_uniform"] + 0.12) < summary["logged_over_uniform_ci"] < 0.02
    first = "The logging policy earned {:.3f} per row, uniform choice {:.3f}, and the best single item {:.3f}."
    assert said.startswith(first.format(*values))
    assert first.format(*values) in Page("run/report.html").text
    assert manifest("run")["format"] == 10


def test_a_quick_version_of_the_study_of_verdicts():
    found = pd.DataFrame(personalising.judged(*personalising.draw(shape, 0)[:2]) for shape in ("seasons", "curve"))
    assert found["covered"].all()
    assert found["pays"].tolist() == [False, True]


TARGETS = {"linear": 0.9, "u_shape": 0.95, "interaction": 0.9, "day_night": 0.92, "drift": 0.88}


@pytest.mark.parametrize(("name", "target"), TARGETS.items())
def test_a_fit_reaches_its_share_of_the_gain_on_the_reference_logs(reference, monkeypatch, name, target):
    if not (path := reference.parent / "tools/log_worlds.py").exists():
        pytest.skip("tools/log_worlds.py is not beside SEMIGRAPH_REFERENCE_DIR")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("semigraph_cli.api.write_report", lambda *_: None)
    logs = runpy.run_path(str(path))
    log, contexts, effects = logs["draw"](name, 0)
    keys = f"env.context=[{','.join(contexts)}]", "cache_dir=null", f"t0={len(log) - 1}"
    recommender, visits = sg.fit(*keys, log=log, quiet=True).recommender, contexts[:1000].to_dict("records")
    picks = [int(recommender.scores(None, visit).index[0][1:]) for visit in visits]
    assert logs["share_of_gain"](effects[:1000], np.array(picks)) >= target - 0.05  # which is for a mean of five logs
