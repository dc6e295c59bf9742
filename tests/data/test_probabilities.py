"""The logging policy's probabilities of all candidates, as a column and in DSJSON."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import table

import semigraph_cli as sg

pytestmark = pytest.mark.usefixtures("cli")
HEADER = "item,reward,propensity,candidates,probabilities\n"


def given(log, *words):
    """The probabilities with which a centred plug-in is updated, by the places of the items."""
    found = []

    class Spy:
        needs_all_probabilities = True

        def __init__(self, graph, dim, seed):
            pass

        def choose(self, user, contexts):
            return 0

        def update(self, user, contexts, choice, reward):
            found.append(dict(zip(contexts.argmax(axis=1).tolist(), choice.probs.round(4).tolist(), strict=True)))

    sg.run("env.learn=all", "seeds=1", "t0=0", "figures=false", *words, log=log, algos=[Spy], quiet=True)
    return found


def written(text, name="log.csv"):
    with open(name, "w") as file:
        file.write(text)
    return name


@pytest.mark.parametrize(
    "cell", ["0.7|0.1|0.2", "[0.7, 0.1, 0.2]", "[0.7 0.1  0.2 ]", ".7;1e-1;0.20", "{0.7,0.1,0.2}", "(0.7, 0.1, 0.2)"]
)
def test_each_probability_stays_with_its_candidate(cell):
    log = written(f'{HEADER}a,1,0.1,c|a|b,"{cell}"\nd,0,0.6,d|b,0.6|0.4\n')
    assert given(log) == [{0: 0.1, 1: 0.2, 2: 0.7}, {1: 0.4, 3: 0.6}]


@pytest.mark.parametrize("form", ["frame", "parquet", "jsonl"])
def test_real_lists_and_rows_that_are_sorted_or_dropped(form):
    log = pd.DataFrame({"time": [3, 1, 2], "item": ["a", "b", "c"], "reward": [1, 0, None]})
    log = log.assign(
        candidates=[["c", "b", "a"]] * 3, probabilities=[[0.5, 0.3, 0.2], [0.1, 0.8, 0.1], [0.4, 0.3, 0.3]]
    )
    log.to_parquet("log.parquet")
    log.to_json("log.jsonl", orient="records", lines=True)
    found = given(log if form == "frame" else f"log.{form}", "env.missing=drop")
    assert found == [{0: 0.1, 1: 0.8, 2: 0.1}, {0: 0.2, 1: 0.3, 2: 0.5}]


def test_without_candidates_they_are_in_the_order_of_the_items_and_a_forced_row_has_one():
    rows = "c,1,0.7,0.1|0.2|0.7,1\na,0,0.5,0.5|0.3|0.2,1\nb,0,0.3,0.5|0.3|0.2,0\n"
    log = written(f"item,reward,propensity,probabilities,free\n{rows}")
    assert given(log, "env.available=free") == [{0: 0.1, 1: 0.2, 2: 0.7}, {0: 0.5, 1: 0.3, 2: 0.2}, {1: 1}]


def test_a_row_that_lists_none_is_treated_as_before():
    log = written(f"{HEADER}a,1,0.1,a|b|c,0.1|0.2|0.7\nb,0,0.25,a|b|c,\nc,0,0.5,a|b|c,NA\n")
    assert given(log)[:2] == [{0: 0.1, 1: 0.2, 2: 0.7}, {0: 0.3333, 1: 0.3333, 2: 0.3333}]


@pytest.mark.parametrize(
    ("cell", "said"),
    [
        ("0.5|0.5", "2 probabilities for 3 candidates"),
        ("0.1|0.2|0.3", "add up to 0.6"),
        ("0.7|0.2|0.1", "the propensity is 0.1, and the probabilities give the item shown 0.7"),
        ("0.1|x|0.9", "is not a list of probabilities"),
        ("0.1||0.9", "is not a list of probabilities"),
        ("0.1|-0.1|1", "is not a list of probabilities"),
        ("10|20|70", "is not a list of probabilities"),
    ],
)
def test_a_bad_list_is_refused_with_its_line_and_the_cure_works(cli, cell, said):
    written(f"{HEADER}b,0,0.2,a|b|c,0.1|0.2|0.7\na,1,0.1,a|b|c,{cell}\n")
    error = cli("inspect", "env=log", "env.log=log.csv", code=2).err
    assert "line 3" in error
    assert said in error
    cli("inspect", "env=log", "env.log=log.csv", "env.ignore=[probabilities]")


@pytest.mark.parametrize("has_features", [False, True])
@pytest.mark.parametrize("all_alike", [False, True])
def test_dsjson_has_them_in_the_order_of_its_ranking(has_features, all_alike):
    def event(offered, ranking, probs):
        context = {"_multi": [{"item": name} for name in offered]} if has_features else {}
        numbers = [(offered if has_features else "abcd").index(name) + 1 for name in ranking]
        label = {"_label_cost": -1, "_label_probability": probs[0], "_label_Action": numbers[0]}
        return json.dumps(label | {"a": numbers, "c": context, "p": probs}) + "\n"

    other = "b" if all_alike else "d"
    text = event("cab", "bca", [0.7, 0.2, 0.1]) + event(f"a{other}c", f"ca{other}", [0.5, 0.4, 0.1])
    text += event("abc", "abc", [1 / 3, 0.9, 0.9])  # no distribution
    expected = [{0: 0.1, 1: 0.7, 2: 0.2}, {0: 0.4, "abcd".index(other): 0.1, 2: 0.5}, dict.fromkeys(range(3), 0.3333)]
    assert given(written(text, "log.dsjson")) == expected
    if not has_features:  # the order of env.items changes nothing
        written("item,a,b,c,d\n4,0,0,0,1\n3,0,0,1,0\n2,0,1,0,0\n1,1,0,0,0\n", "items.csv")
        assert given("log.dsjson", "env.items=items.csv") == expected


@pytest.mark.slow
def test_a_served_log_is_learnt_from_whole():
    recommender, rng = sg.Recommender(["a", "b", "c"], seed=0), np.random.default_rng(0)
    for t in range(600):
        decision = recommender.choose(candidates=["c", "a"] if t % 9 == 0 else None)
        recommender.reward(decision.id, rng.normal() + (decision.item == "b"))
    served = recommender.take_log()
    assert served.columns[-1] == "probabilities"
    logs = served, served.drop(columns="propensity"), served.drop(columns="probabilities")
    whole, same, thinned = (sg.fit("algo=auto", "figures=false", log=log, quiet=True).summary.iloc[0] for log in logs)
    assert thinned["rounds_learnt"] < 150 < whole["rounds_learnt"] == 300
    assert same["value"] == pytest.approx(whole["value"], rel=1e-3)


def test_write_log_lists_them(cli):
    cli("write-log", "algo=lints_ind", "algo.v=0.1", "algo.lam=1", "T=50", "explore=0.5", "-o", "out")
    for row in table("out/log.csv").itertuples():
        probs = dict(zip(row.candidates.split("|"), map(float, row.probabilities.split("|")), strict=True))
        assert (probs[row.item], sum(probs.values())) == pytest.approx((row.propensity, 1), rel=1e-5)
