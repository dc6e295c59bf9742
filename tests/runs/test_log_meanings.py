"""Logs whose columns mean something else than they seem to. Each is invented, so its truth is known."""

import re

import numpy as np
import pandas as pd
import pytest

import semigraph_cli as sg
from semigraph_cli.report.comparison import best_of

ROWS = 3000
pytestmark = pytest.mark.usefixtures("cli")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def run(log, *words, **tables):
    words = words if any(word.startswith("algo=") for word in words) else ["algo=random", *words]
    return sg.run("seeds=2", "figures=false", *words, log=log, quiet=True, **tables)


def value(*arguments):
    results = run(*arguments)
    assert results.doubts == []
    return results.summary["value"][0]


def trial(rng, probs, pays, rows=ROWS):
    items = rng.choice(len(probs), rows, p=probs)
    rewards = 1 * (rng.random(rows) < np.array(pays)[items])
    return pd.DataFrame({"item": items, "reward": rewards, "propensity": np.array(probs)[items]})


@pytest.mark.parametrize(("low", "high"), [(0.35, 0.65), (0.3, 0.3), (0.05, 0.9)])
def test_a_probability_of_treatment(rng, low, high):
    chances = rng.uniform(low, high, ROWS)
    treated = rng.random(ROWS) < chances
    log = pd.DataFrame({"action": treated, "reward": 2 * treated + 9 * (chances - chances.mean()), "prob": chances})
    assert "set env.propensity_of=true" in run(log).doubts[0].replace("True", "true")
    assert value(log, "env.propensity_of=true") == pytest.approx(1.0, abs=0.15)


@pytest.mark.parametrize("probs", [(0.2, 0.8), (0.2, 0.3, 0.5)])
def test_equal_propensities_that_were_not(rng, probs):
    pays = (0.2, 0.6, 0.4)[: len(probs)]
    log = trial(rng, probs, pays).assign(propensity=1 / len(probs))
    for words in ([], ["env.uniform=true"]):
        assert "env.shares=true" in run(log, *words).doubts[0]
    assert value(log, "env.shares=true", "env.reward_model=false") == pytest.approx(0.4, abs=0.03)
    assert value(log.drop(columns="propensity"), "env.shares=true") == pytest.approx(0.4, abs=0.03)


def test_a_cost_is_minimised_and_reported_as_a_cost(cli, rng):
    items = rng.integers(4, size=ROWS)
    log = pd.DataFrame({"action": items, "cost": np.where(items == 2, 0.1, 1) + rng.normal(0, 0.1, ROWS), "p": 0.25})
    with pytest.raises(sg.InputError, match=r"env\.minimise=true"):
        run(log)
    words = ["algo=auto,lints_sin,random", "grid.v=[0.1,30]", "grid.lam=[1]", "env.learn=all", "env.minimise=true"]
    for rescale in ("false", "true"):
        results = run(log, *words, f"rescale={rescale}")
        assert results.summary["value"].tolist() == pytest.approx([0.1, 0.1, 0.775], abs=0.03)
    assert results.summary["single_value"][0] == pytest.approx(0.1, abs=0.02)
    assert results.tuning.query("algo == 'lints_sin' and selected")["value"].max() < 0.2
    assert best_of(results.runs).algo != "random"
    assert re.search(
        r"beats the logging policy: saving 0\.6(?s:.*)logging policy +0\.7", cli("report", results.folder).out
    )
    assert value(log, "algo=auto", "env.learn=all", "env.maximise=true") > 0.95


def test_an_items_cost_comes_off_its_reward_and_other_items_can_be_left_out(rng):
    log = trial(rng, [1 / 3] * 3, (0.2, 0.5, 0.9))
    results = run(log, "env.uniform=true", "env.only=[1,0]", "env.item_costs={1:0.25}")
    assert results.fixed["item"].tolist() == ["0", "1"]
    assert results.fixed["value"].tolist() == pytest.approx((log.groupby("item")["reward"].mean() - [0, 0.25, 0])[:2])
    assert results.summary["value"][0] == pytest.approx(0.225, abs=0.03)


@pytest.mark.parametrize("name", ["sample_weight", "weight"])
def test_weights_of_a_subsample_stop_the_run(rng, name):
    log = trial(rng, (0.5, 0.5), (0.3, 0.4))
    with pytest.raises(sg.InputError, match=f"'{name}' says that rows stand for"):
        run(log.assign(**{name: 10 - 9 * log["reward"]}))
    assert value(log.assign(**{name: 10 - 9 * log["reward"]}), f"env.ignore=[{name}]") == value(log)


def test_other_weights_do_not(rng):
    log = trial(rng, (0.25, 0.75), (0.3, 0.4))
    assert value(log.assign(weight=rng.normal(70, 9, ROWS), importance_weight=1 / log["propensity"])) == value(log)


@pytest.mark.parametrize("as_rate", [False, True])
def test_counts_of_impressions_stop_the_run(rng, as_rate):
    impressions = np.tile([1000, 4000], 200)
    clicks = rng.binomial(impressions, np.tile([0.02, 0.01], 200))
    log = pd.DataFrame({"item": [0, 1] * 200, "impressions": impressions})
    with pytest.raises(sg.InputError, match="sum up as many choices as 'impressions'"):
        run(log.assign(click=clicks / impressions if as_rate else clicks))
    assert run(log.assign(click=clicks > 30), "env.uniform=true").summary["T"][0] == 320  # a user's past impressions


@pytest.mark.parametrize("name", ["avail", "awake"])
def test_rows_without_a_choice(rng, name):
    free = 1 * (rng.random(ROWS) < 0.8)
    items = free * rng.integers(2, size=ROWS)
    log = pd.DataFrame({name: free, "item": items, "reward": 3 - 3 * free + items + rng.normal(size=ROWS), "p": 0.5})
    assert f"set env.available={name}" in run(log).doubts[0]
    for words in ([], ["env.uniform=true"], ["env.shares=true"], ["env.propensity_of=1"]):
        results = run(log, f"env.available={name}", *words)
        assert (results.doubts, results.summary["value"][0]) == ([], pytest.approx(1.0, abs=0.1))
        assert results.fixed["value"].tolist() == pytest.approx([0.6, 1.4], abs=0.12)


def test_an_outcome_that_only_one_item_has_is_no_availability(rng):
    log = trial(rng, (0.5, 0.5), (0.3, 0.4))
    assert run(log.assign(unopened=1 - log["item"] * rng.integers(2, size=ROWS))).doubts == []


@pytest.mark.parametrize("items", [2, 6])
def test_rows_that_were_sorted_by_item(rng, items):
    log = trial(rng, [1 / items] * items, [0.6] + [0.3] * (items - 1)).sort_values("item")
    (doubt,) = run(log).doubts
    assert "order" in doubt
    assert "env.shuffle_rows" in doubt
    assert value(log, "algo=auto", "env.shuffle_rows=0", "env.learn=all") == pytest.approx(0.6, abs=0.07)


def test_an_item_that_was_drawn_once_for_each_user(rng):
    users = rng.integers(300, size=ROWS)
    log = trial(rng, (0.5, 0.5), (0.3, 0.4)).assign(user=users)
    assert run(log).doubts == []
    assert "Users keep their item" in run(log.assign(item=rng.integers(2, size=300)[users])).doubts[0]


def test_an_item_whose_feature_is_a_code(rng):
    log, items = trial(rng, [0.25] * 4, (0.2, 0.2, 0.7, 0.2)), pd.DataFrame({"item": range(4), "colour": [0, 2, 1, 3]})
    assert "env.categories=[colour]" in run(log, items=items).runs[0].account["warnings"][0]
    results = run(log, "algo=auto", "env.learn=all", "env.categories=[colour]", items=items)
    assert results.summary["value"][0] == pytest.approx(0.7, abs=0.04)


def test_missing_rewards(rng):
    log = trial(rng, (0.5, 0.5), (0.3, 0.4))
    gaps = log.assign(reward=log["reward"].mask(log.index % 10 == 3))
    with pytest.raises(sg.InputError, match=r"line 5: the reward is missing.*env\.missing=drop"):
        run(gaps)
    dropped = run(gaps, "env.missing=drop")
    assert dropped.value.equals(run(gaps.dropna()).value)
    assert dropped.runs[0].account["warnings"] == []
    uneven = run(gaps.assign(reward=gaps["reward"].where(log["item"] == 1, log["reward"])), "env.missing=drop")
    assert "of those of '1'. The values may be biased" in uneven.runs[0].account["warnings"][0]


@pytest.mark.parametrize("items", [2, 3, 8])
@pytest.mark.slow
def test_sound_logs_raise_no_doubt_however_the_logging_policy_uses_the_context(items):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        wild, rare = rng.lognormal(0, 2, ROWS), rng.random(ROWS) < 0.01
        probs = 0.3 / items + 0.7 * np.eye(items)[np.where(rare, 0, np.log(wild).astype(int) % items)]
        shown = (rng.random((ROWS, 1)) > probs.cumsum(axis=1)[:, :-1]).sum(axis=1)
        log = pd.DataFrame({"wild": wild, "rare": rare, "item": shown, "p": probs[range(ROWS), shown].round(3)})
        log["reward"] = rng.integers(2, size=ROWS)
        assert run(log, "env.context=[wild,rare]", "env.learn=all").doubts == []


@pytest.mark.parametrize("kind", ["number", "category", "gap"])
def test_a_column_from_after_the_choice_is_named(rng, kind):
    log = trial(rng, (0.2, 0.3, 0.5), (0.3, 0.4, 0.5))
    opened = rng.random(ROWS) < np.array([0.1, 0.1, 0.3])[log["item"]]
    later = {"number": opened * rng.lognormal(size=ROWS), "category": np.where(opened, "open", "shut")}
    log = log.assign(age=rng.normal(size=ROWS), later=later.get(kind, np.where(opened, np.nan, rng.normal(size=ROWS))))
    (doubt,) = run(log, "env.context=[age,later]").doubts
    assert doubt.startswith("Whether 'later' is missing depends" if kind == "gap" else "'later' depends on the item")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["env.uniform=true", "env.shares=true"], "Remove one"),
        (["env.minimise=true", "env.maximise=true"], "Remove one"),
        (["env.propensity_of=1"], "is for two items"),
        (["env.only=[0,1]"], "needs each item's chance to be constant"),
        (["env.only=[0,7]", "env.shares=true"], "env.only names '7'"),
        (["env.item_costs={7:1}"], "env.item_costs names '7'"),
        (["env.item_costs={1:dear}"], "a number for each item"),
        (["env.available=propensity"], "says neither yes nor no"),
        (["env.learn=some"], "one of replay, all"),
        (["+env.own_column=1"], "env.own_column"),
        (["algo=column"], "algo.column to name one of its columns"),
        (["algo=column", "algo.column=mine"], "algo.column asks for 'mine'"),
        (["algo=column", "algo.column=item", "algo.holds=probability"], r"outside \[0, 1\]"),
        (["algo=column", "algo.column=propensity", "algo.holds=item"], "none of the items"),
    ],
)
def test_keys_that_do_not_fit_are_refused(rng, words, message):
    with pytest.raises(sg.InputError, match=message):
        run(trial(rng, (0.2, 0.3, 0.5), (0.3, 0.4, 0.5), 50), *words)
