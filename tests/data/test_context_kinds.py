"""Columns of the context that standardising alone gets wrong: outliers, rare flags, codes and lists of tags."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import semigraph_cli as sg
from semigraph_cli.data.formats import batches
from semigraph_cli.data.logs.columns import tag_separator
from semigraph_cli.data.logs.context import fitted_number

pytestmark = pytest.mark.usefixtures("cli")
ROWS = 2000
KEYS = ["algo=auto", "env.learn=all", "seeds=1", "figures=false"]
GENRES = "jazz rock ska dub soul pop punk folk metal house".split()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def trial(rng, prefers_a, **columns):
    """The preferred item pays 0.7 and the other 0.3, so with two equal groups personalising gains 0.2."""
    is_a = rng.random(len(prefers_a)) < 0.5
    rewards = 1 * (rng.random(len(is_a)) < np.where(is_a == prefers_a, 0.7, 0.3))
    return pd.DataFrame(columns | {"item": np.where(is_a, "a", "b"), "reward": rewards, "propensity": 0.5})


def run(log, *words, **tables):
    return sg.run(*KEYS, "env.context=[x]", *words, log=log, quiet=True, **tables).runs[0]


def width(run):
    return run.account["kept"]["features of the context"]


@pytest.mark.parametrize(
    ("rows", "values", "named"),
    [
        ([700], 19840312, "19840312 on line 702"),
        ([5, 700, 900], [1984, 19840312, -1e9], "1984 on line 7"),
        (slice(3, None, 20), -999, "-999 on line 5"),
        (slice(3, None, 20), 19840000 + np.arange(100), "19840000 on line 5"),
    ],
    ids=["a typo", "three typos", "a code for missing", "dates of birth"],
)
def test_outliers_are_named_and_leave_the_gain(rng, rows, values, named):
    age = rng.integers(18, 80, ROWS).astype(float)
    clean = trial(rng, age > 48, x=age.copy())
    age[rows] = values
    found, expected = run(clean.assign(x=age)), run(clean)
    assert found.summary["over_single"] == pytest.approx(expected.summary["over_single"], abs=0.02)
    assert expected.summary["over_single"] > 0.15
    (warning,) = found.account["warnings"]
    assert "'x' has outliers" in warning
    assert named in warning
    assert expected.account["warnings"] == []


def test_an_outlier_among_the_users_names_their_table(rng):
    users = pd.DataFrame({"user": range(200), "age": rng.integers(18, 80, 200)})
    users.loc[9, "age"] = 1984
    log = trial(rng, np.ones(ROWS, bool), user=np.arange(ROWS) % 200)
    (warning,) = run(log, "env.context=[]", users=users).account["warnings"]
    assert warning.startswith("env.users: 'age' has outliers in 10 row(s), such as 1984 on line 11.")


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(size=ROWS),
        lambda rng: rng.lognormal(size=ROWS),
        lambda rng: rng.exponential(size=ROWS).round(),
        lambda rng: rng.choice([0, 10, 100], ROWS),
        lambda rng: rng.choice([1, 10, 100, 1000], ROWS),
        lambda rng: rng.uniform(100, 200, ROWS) * (rng.random(ROWS) < 0.1),
        lambda rng: rng.normal(size=ROWS) + 1000 * (rng.random(ROWS) < 0.3),
        lambda rng: rng.random(ROWS) < 0.05,
    ],
    ids=["normal", "skewed", "counts", "doses", "powers", "mostly zero", "two modes", "a flag"],
)
def test_a_column_without_outliers_is_standardised_plainly(draw):
    for seed in range(20):
        values = draw(np.random.default_rng(seed)).astype(float)
        field = fitted_number("x", values)
        assert (field.mean, field.spread, field.limits) == (values.mean(), values.std(), None)


@given(st.sampled_from([2, 5, 60]), st.sampled_from([-999, 9999]), st.floats(0.02, 0.9), st.integers(0, 99))
def test_a_code_for_missing_is_found_in_any_share_of_the_rows(levels, code, share, seed):
    rng = np.random.default_rng(seed)
    values, is_code = rng.integers(levels, size=ROWS).astype(float), rng.random(ROWS) < share
    field = fitted_number("x", np.where(is_code, code, values))
    assert (field.has_gaps, field.mean) == (True, pytest.approx(values[~is_code].mean()))


@pytest.mark.parametrize("amount", [True, 250.0, -1.0])
def test_auto_learns_from_a_rare_flag(rng, amount):
    rows = 30_000
    flag = rng.random(rows) < 0.002
    log = trial(rng, flag, x=flag if amount is True else flag * amount)
    results = sg.fit("env.context=[x]", "figures=false", log=log, quiet=True)
    assert results.summary["rounds_learnt"][0] == results.summary["T"][0]
    best = [results.recommender.scores(None, {"x": value}).idxmax() for value in (amount, 0)]
    assert best == ["a", "b"]


def test_rows_that_a_policy_skips_are_counted(cli, rng):
    log = trial(rng, np.ones(ROWS, bool))
    log.loc[1000, "reward"] = 10**6
    log.to_csv("log.csv", index=False)
    printed = cli("run", "env=log", "env.log=log.csv", *KEYS, "hydra.run.dir=out").out
    assert "auto skipped 1 row(s)" in printed
    assert sg.load_results("out").summary["rounds_learnt"][0] == 1599


def in_parquet(log):
    log.to_parquet("log.parquet")
    return "log.parquet"


@pytest.mark.parametrize(
    "as_codes",
    [
        lambda log: log.assign(x=log["x"].map("{:05}".format)),
        lambda log: log.astype({"x": "category"}),
        lambda log: in_parquet(log.astype({"x": "category"})),
        lambda log: log.assign(x=pd.cut(log["x"], [0, 2000, 5000, 20000, 70000, 85000, 10**5])),
    ],
    ids=["leading zeros", "Categorical", "Categorical in Parquet", "pd.cut"],
)
def test_codes_are_categories(rng, as_codes):
    codes, place = np.array([1067, 4109, 10115, 60311, 80331, 90402]), rng.integers(6, size=ROWS)
    log = trial(rng, place % 2 == 0, x=codes[place])
    found = run(as_codes(log))
    assert (width(found), found.account["warnings"]) == (6, [])
    assert found.summary["over_single"] == pytest.approx(0.19, abs=0.04)


def test_a_leading_zero_counts_wherever_it_stands_unless_numbers_are_amounts(rng, monkeypatch):
    monkeypatch.setattr(batches, "ROWS", 100)
    log = trial(rng, np.ones(400, bool), x=["10", "", "12"] * 133 + ["09"])
    assert (width(run(log)), width(run(log, "env.categories=[]"))) == (3, 2)


def test_codes_among_the_features_of_items_are_categories(rng):
    log, items = trial(rng, np.ones(400, bool)), pd.DataFrame({"item": ["a", "b"], "size": [1.5, 2]})
    for codes in (["01", "02"], pd.Categorical([1, 2])):
        assert run(log, "env.context=[]", items=items.assign(shelf=codes)).account["kept"]["features"] == 3


@pytest.fixture
def likes(rng):
    return [rng.choice(GENRES, 3, replace=False).tolist() for _ in range(ROWS)]


@pytest.mark.parametrize("written", ["|".join, "; ".join, ",".join, str, list], ids=["|", ";", ",", "[]", "lists"])
def test_a_list_of_tags_gives_a_feature_for_each(rng, likes, written):
    prefers_a = np.array(["jazz" in tags or "rock" in tags for tags in likes])
    found = run(trial(rng, prefers_a, x=list(map(written, likes))))
    assert (width(found), found.summary["over_single"]) == (10, pytest.approx(0.18, abs=0.04))


@pytest.mark.parametrize(
    "cells",
    [["Oslo, Norway", "Bergen, Norway"], ["[0,10]", "(10,20]"], ["$750 - $1,000", "$1,000 +", "$0"], ["a", "b"]],
)
def test_names_with_commas_are_not_tags(cells):
    assert tag_separator(cells) is None


def test_env_categories_keeps_a_list_whole(rng):
    log = trial(rng, np.ones(400, bool), x=["a|b", "a|c", "b|c", "a"] * 100)
    assert (width(run(log)), width(run(log, "env.categories=[x]"))) == (3, 4)


def test_a_recommender_encodes_tags_and_outliers_as_its_log_did(rng, likes):
    age, height = rng.integers(18, 80, (2, ROWS)).astype(float)
    age[::20], height[7] = -999, 10**7
    users = pd.DataFrame({"user": range(ROWS), "plays": ["go|chess", "chess", "go", ""] * (ROWS // 4)})
    log = trial(rng, np.array(["jazz" in tags for tags in likes]), x=list(map("|".join, likes)), age=age, height=height)
    words = ["env.context=[x,age,height]", "figures=false"]
    fitted = sg.fit(*words, log=log.assign(user=range(ROWS)), users=users, quiet=True).recommender
    recommender, visit = pickle.loads(pickle.dumps(fitted)), {"x": "jazz|ska", "age": None, "height": 79}

    def scores(**changes):
        return recommender.scores("new", visit | changes).to_dict()

    assert scores() == scores(x=["ska", "jazz", "unheard of"], age=-999, height=10**6)
    assert scores()["a"] > scores()["b"]
    assert scores(x=["ska"])["a"] < scores(x=["ska"])["b"]
    assert recommender.scores(0, visit | {"plays": ["chess", "go"]}).equals(recommender.scores(0, visit))
    for tags in likes[:300]:
        recommender.reward(recommender.choose(1, visit | {"x": tags}).id, rng.integers(2))
    recommender.take_log().to_csv("served.csv", index=False)
    assert width(run("served.csv")) == 10
