"""A recommender with the additive policy, and how `fit` chooses its algorithm."""

import copy
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from test_fit import CONTEXT, _elsewhere, fitted, shop  # noqa: F401

import semigraph_cli as sg
from semigraph_cli.offpolicy.refitting import Refits

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
VISIT = {"age": 30.0, "weekend": True, "city": "Oslo"}


@pytest.fixture
def recommender():
    return fitted(CONTEXT, "algo=additive", log=shop(3000))


def serve(recommender, count, pays, seed=0):
    """Return the share of the last quarter's choices that were best. `pays` maps (t, weekend) to each item's mean."""
    rng, right = np.random.default_rng(seed), []
    for t in range(count):
        visit = {"age": rng.normal(40, 9), "weekend": t % 2, "city": "Lima"}
        means, decision = pays(t, t % 2), recommender.choose(None, visit)
        recommender.reward(decision.id, means[decision.item] + rng.normal(0, 0.4))
        right.append(decision.item == max(means, key=means.get))
    return np.mean(right[-count // 4 :])


@pytest.mark.parametrize("algo", ["auto", "linucb_sin", "lints_sin"])
@pytest.mark.slow
def test_items_with_the_same_features_are_served_equally_often(algo):
    log = shop(600).assign(item=np.resize(["a", "b", "c"], 600), propensity=1 / 3)
    items = pd.DataFrame({"item": ["a", "b", "c"], "price": [1, 1, 2]})
    recommender = fitted(CONTEXT, f"algo={algo}", "explore=0", log=log, items=items)
    decisions = [recommender.choose(0, VISIT, ["a", "b"]) for _ in range(200)]
    assert {decision.propensity for decision in decisions} == {0.5}
    assert 70 < sum(decision.item == "a" for decision in decisions) < 130


def test_the_additive_policy_shares_a_draw_among_items_that_tie(recommender):
    model = recommender._state.model.model
    model.means[:] = model.variances[:] = 0
    assert {recommender.choose(None, VISIT).propensity for _ in range(20)} == {0.5}


def test_a_live_visit_is_scored_as_the_logs_row_was(monkeypatch):
    log = shop(2000).assign(likes=np.resize(["jazz|ska", "ska", "", "folk"], 2000))
    log = log.assign(
        reward=log["reward"] + (log["item"] == "a") * (log["age"].fillna(70) / 30 + (log["likes"] == "ska"))
    )
    log.loc[5, "age"], kept = 1e6, []
    users = pd.DataFrame({"user": range(5), "height": [150, 160, None, 180, 190]})
    cells = Refits._cells
    monkeypatch.setattr(Refits, "_cells", lambda *arguments: kept.append(cells(*arguments)) or kept[-1])
    recommender = fitted("env.context=[age,weekend,city,likes]", "algo=additive", log=log, users=users)
    model, rows = recommender._state.model.model, kept[-1][:40].copy()
    rows[:, 0] = 1e9
    expected = model.predict(model.terms.of(rows), np.tile([0, 1], (40, 1)))
    for row, its in zip(log[:40].to_dict("records"), expected, strict=True):
        scores = recommender.scores(row["user"], {name: row[name] for name in [*VISIT, "likes"]})
        assert scores.sort_index().to_numpy() == pytest.approx(its, abs=1e-6)


def test_items_are_shown_as_often_as_their_propensities_say():
    recommender = fitted("env.context=[]", "algo=additive", "explore=0.2", log=shop(400, sway=0))
    recommender.add_item("c")
    decisions = pd.DataFrame(recommender.choose() for _ in range(4000))
    assert decisions["propensity"].min() >= 0.2 / 3
    assert (1 / decisions["propensity"]).groupby(decisions["item"]).sum().tolist() == pytest.approx(
        [4000] * 3, rel=0.12
    )


@pytest.mark.parametrize(
    "pays",
    [
        lambda t, weekend: {"a": 0.2 + 0.6 * weekend, "b": 0.8 - 0.6 * weekend},
        lambda t, weekend: {"a": 1.5, "b": 0.8 - 0.6 * (1 - weekend)},
        lambda t, weekend: {
            "a": 50 * (t // 300 % 2) + 0.8 - 0.6 * weekend,
            "b": 50 * (t // 300 % 2) + 0.2 + 0.6 * weekend,
        },
    ],
    ids=["the effect reverses", "one item improves", "only the baseline jumps"],
)
@pytest.mark.slow
def test_it_follows_a_change_of_the_best_item(recommender, pays):
    assert serve(recommender, 4000, pays) > 0.88


def test_it_goes_on_learning_after_a_short_log_that_showed_nothing():
    recommender = fitted(CONTEXT, "algo=additive", log=shop(40).assign(reward=0))
    assert serve(recommender, 3000, lambda t, weekend: {"a": 0.3 * weekend, "b": 0.15}) > 0.8


def test_a_typo_in_a_reward_changes_little(recommender):
    before = recommender.scores(None, VISIT)
    while (decision := recommender.choose(None, VISIT)).item == before.index[0]:
        pass
    recommender.reward(decision.id, 1e9)
    assert recommender.scores(None, VISIT).to_numpy() == pytest.approx(before.to_numpy(), abs=0.05)


@pytest.mark.parametrize(("mean", "is_best"), [(1.1, True), (0.1, False)])
def test_a_new_item_without_features_is_tried_and_kept_only_if_it_is_better(recommender, mean, is_best):
    recommender.add_item("new")
    assert (
        serve(recommender, 3000, lambda t, weekend: {"a": 0.8 - 0.6 * weekend, "b": 0.2 + 0.6 * weekend, "new": mean})
        > 0.88
    )
    assert (recommender.scores(None, VISIT).index[0] == "new") == is_best


def test_a_new_item_starts_from_its_features_or_from_the_average_item():
    log = shop(2000).assign(item=np.random.default_rng(1).integers(8, size=2000), propensity=1 / 8)
    items = pd.DataFrame({"item": range(8), "price": np.arange(8) * 10.0})
    recommender = fitted(
        "env.context=[]", "algo=additive", log=log.assign(reward=log["reward"] + log["item"]), items=items
    )
    recommender.add_item("dear", {"price": 100})
    recommender.add_item("plain")
    scores = recommender.scores()
    assert (scores[["dear", "plain"]] - scores["0"]).tolist() == pytest.approx([10, 3.5], abs=0.3)


def test_auto_needs_features_for_a_new_item_and_is_unchanged_without():
    recommender = sg.Recommender(["a", "b"])
    with pytest.raises(ValueError, match="or fit with algo=additive"):
        recommender.add_item("c")
    assert recommender.items == ["a", "b"]


def test_it_takes_every_call_and_is_saved_as_plain_arrays(recommender):
    recommender.add_user("ann", friends=["bo"])
    recommender.add_item("c")
    late = recommender.choose("bo", VISIT, ["b", "c"], friends={"ann": 2})
    recommender.save("model.npz")
    assert all(array.dtype.kind in "biuf" for array in np.load("model.npz", allow_pickle=False).values())
    twins = [sg.Recommender.load("model.npz"), pickle.loads(pickle.dumps(recommender)), copy.deepcopy(recommender)]
    for each in (recommender, *twins):
        each.reward(late.id, 1)
        serve(each, 300, lambda t, weekend: {"a": 3, "b": 0, "c": 1})
    logs = [each.take_log().drop(columns="time") for each in (recommender, *twins)]
    assert all(log.equals(logs[0]) for log in logs)


@pytest.mark.parametrize("name", ["policy.means", "policy.own", "policy.terms.sizes", "policy.detector.scores"])
def test_a_damaged_file_is_refused(recommender, name):
    recommender.save("model.npz")
    arrays = dict(np.load("model.npz"))
    np.savez("model.npz", **arrays | {name: arrays[name][..., 1:]})
    with pytest.raises(ValueError, match="damaged"):
        sg.Recommender.load("model.npz")


def test_costs_are_minimised_and_items_costs_charged():
    log = shop().assign(reward=lambda log: 1000 * log["reward"])
    recommender = fitted(
        CONTEXT, "algo=additive", "env.minimise=true", "rescale=true", "env.item_costs={a:100}", log=log
    )
    serve(recommender, 200, lambda t, weekend: {"a": 800 - 600 * weekend, "b": 200 + 600 * weekend})
    assert recommender.scores(None, VISIT) @ pd.Series({"a": 1, "b": -1}) == pytest.approx(500, abs=70)


def regulars(rows=4000):
    """Each user has a favourite item, and the context is useless."""
    log = shop(rows).assign(user=np.random.default_rng(1).integers(20, size=rows))
    return log.assign(
        reward=1 * (np.random.default_rng(2).random(rows) < 0.2 + 0.5 * (log["user"] % 2 == (log["item"] == "a")))
    )


def curved(rows=4000):
    log = regulars(rows)
    return log.assign(reward=1 * (((log["age"] - 40).abs() < 6) == (log["item"] == "a")))


@pytest.mark.parametrize(
    ("log", "words", "algo", "reason"),
    [
        (regulars(), [], "auto", "where additive earned 0.4"),
        (curved(), [], "additive", "where auto earned 0."),
        (regulars().assign(user=range(4000)), [], "additive", "no graph, and few or no returning users"),
        (regulars(), ["t0=0"], "additive", "t0 leaves no rows"),
        (regulars().assign(city=[f"c{n % 900}" for n in range(4000)]), [], "additive", "would take it too long"),
    ],
)
def test_without_an_algorithm_it_takes_the_better_and_says_why(log, words, algo, reason, monkeypatch):
    monkeypatch.setattr("semigraph_cli.api.write_report", lambda *_: None)
    results = sg.fit(CONTEXT, *words, log=log, quiet=True)
    assert f"The algorithm is {algo}" in repr(results)
    assert reason in repr(results)
    named = sg.fit(CONTEXT, *words, f"algo={algo}", "cache_dir=null", log=log, quiet=True)
    assert "The algorithm is" not in repr(named)
    assert named.summary[["algo", "value"]].equals(results.summary[["algo", "value"]])
    assert named.recommender.scores(3, VISIT).equals(results.recommender.scores(3, VISIT))


def test_a_graph_is_a_reason_to_try_auto(monkeypatch):
    monkeypatch.setattr("semigraph_cli.api.write_report", lambda *_: None)
    results = sg.fit(CONTEXT, log=shop(300).assign(user=range(300)), graph=nx.path_graph(300), quiet=True)
    assert "tuning rows" in repr(results)
