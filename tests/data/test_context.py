"""From a log's columns, and a table of users, to the contexts that a policy sees."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import semigraph_cli as sg
from semigraph_cli.data.formats import text
from semigraph_cli.data.logs.encoder import cross

LOG = """user,item,reward,propensity,age,city,member
ann,a,1,0.5,20,Oslo,true
bo,b,0,0.5,,Lima,FALSE
ann,b,1,0.5,40,,yes
cy,a,0,0.5,60,Oslo,
"""
SD = np.std([20, 40, 60])
YES, NO = (1 - 2 / 3) / np.std([1, 0, 1]), -2 / 3 / np.std([1, 0, 1])
#     1, age, it is missing, Lima, Oslo, member, it is missing
X = [[1, -20 / SD, 0, 0, 1, YES, 0], [1, 0, 1, 1, 0, NO, 0], [1, 0, 0, 0, 0, YES, 0], [1, 20 / SD, 0, 0, 1, 0, 1]]
KEYS = ["env=log", "env.log=log.csv", "t0=0", "seeds=1", "figures=false"]


@pytest.fixture
def seen(cli, tmp_path):
    """The contexts that a plug-in is shown, row by row."""

    def run(log, *words, **tables):
        shown = []

        class Spy:
            def __init__(self, graph, dim, seed):
                self.dim = dim

            def choose(self, user, contexts):
                assert contexts.shape[1] == self.dim
                shown.append(contexts)
                return 0

            def update(self, user, contexts, choice, reward):
                pass

        (tmp_path / "log.csv").write_text(log)
        run.account = sg.run(*KEYS, "env.learn=all", *words, algos=[Spy], quiet=True, **tables).runs[0].account
        return np.array(shown)

    return run


@pytest.mark.parametrize("batch", [1, 60, 1000])
def test_numbers_categories_booleans_and_gaps(seen, monkeypatch, batch):
    monkeypatch.setattr(text, "BLOCK", batch)
    contexts = seen(LOG, "env.context=[age,city,member]")
    assert contexts == pytest.approx(np.array([np.kron(np.eye(2), x) for x in X]), abs=1e-6)


def test_an_items_features_are_crossed_with_the_context(seen):
    items = pd.DataFrame({"item": ["a", "b"], "price": [0.5, 2.0], "size": [1.5, -1.0]})
    contexts = seen(LOG, "env.context=[5,6,7]", "env.scale=raw", items=items)
    assert contexts == pytest.approx(np.array([np.kron([[0.5, 1.5], [2, -1]], x) for x in X]), abs=1e-6)


@given(st.integers(1, 4), st.integers(1, 9), st.integers(0, 99))
def test_crossing_is_the_kronecker_product(dim, width, seed):
    rng, out = np.random.default_rng(seed), np.empty((3, dim * width))
    features, items, x = rng.normal(size=(5, dim)), rng.integers(5, size=3), rng.normal(size=width)
    cross(features, items, x, out)
    assert np.array_equal(out, np.kron(features[items], x))


def test_a_column_that_begins_with_gaps_takes_its_kind_from_its_first_values(seen, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 1)
    contexts = seen("item,reward,p,a,b\nx,1,.5,,\ny,0,.5,1.5,u\nx,1,.5,2.5,v\n", "env.context=[a,b]")
    assert contexts[:, 0, :5].tolist() == [[1, 0, 1, 0, 0], [1, -1, 0, 1, 0], [1, 1, 0, 0, 1]]


@pytest.mark.parametrize("indexed", [False, True])
def test_traits_are_as_the_same_columns_in_the_log(seen, indexed):
    users = pd.DataFrame({"user": ["zed", "bo", "ann"], "height": [9.0, 1.7, 1.6], "job": ["spy", "cook", "vet"]})
    joined = "user,item,reward,propensity,height,job\n"
    joined += "ann,a,1,.5,1.6,vet\nbo,b,0,.5,1.7,cook\nann,b,1,.5,1.6,vet\ncy,a,0,.5,,"
    expected = seen(joined, "env.context=[height,job]")
    table = users.set_index("user").rename_axis(None) if indexed else users
    assert np.array_equal(seen(LOG, "env.context=[]", users=table), expected)
    assert "it lacks 1 of the log's users" in seen.account["files"]["users"]


def test_codes_are_amounts_with_a_warning_until_they_are_listed(seen):
    log = "item,reward,propensity,shop\na,1,.5,1\nb,0,.5,2.0\na,1,.5,3\nb,0,.5,2\n"
    assert seen(log, "env.context=[shop]").shape == (4, 2, 4)
    assert "set env.categories=[shop]" in seen.account["warnings"][0]
    assert seen(log, "env.context=[shop]", "env.categories=[shop]")[:, 0, 1:4].argmax(axis=1).tolist() == [0, 1, 2, 1]
    assert seen(log, "env.context=[shop]", "env.categories=[]").shape == (4, 2, 4)
    assert seen.account["warnings"] == []


def test_unused_columns_name_the_key(seen):
    seen(LOG)
    assert "'age', 'city', 'member'" in str(seen.account["warnings"])
    for words in (["env.context=[]"], ["env.ignore=[age,city,member]"]):
        seen(LOG, *words)
        assert seen.account["warnings"] == []


def test_inspect_shows_the_features_by_name(cli, tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    (tmp_path / "users.csv").write_text("id,job,signup_date\nann,vet,2020-01-01\nbo,cook,2021-01-01\n")
    said = cli("inspect", *KEYS, "algo=random", "env.context=[age,city]", "env.users=users.csv").out
    assert all(name in said for name in ("age is missing", "city = Oslo", "job = vet", "less 40, over 16.3299"))
    assert "'signup_date' (a time)" in said


MANY = "item,reward,propensity,near,name,town\n" + "".join(
    f"{row % 40},1,0.025,{row},n{row},t{row % 60}\n" for row in range(1200)
)


@pytest.mark.parametrize(
    ("log", "words", "message"),
    [
        (LOG, ["env.context=[height]"], "env.context asks for 'height'"),
        (LOG, ["env.context=age"], "it must be a list"),
        (LOG, ["env.context=[age,reward]"], "lists 'reward', which is the reward"),
        (LOG, ["env.context=[age]", "env.categories=[city]"], "env.categories lists 'city'"),
        (LOG + "bo,a,1,.5,old,Oslo,no\n", ["env.context=[age]"], "line 6: 'old' in 'age' is not a finite number"),
        (LOG + "bo,a,1,.5,inf,Oslo,no\n", ["env.context=[age]"], "line 6: 'inf' in 'age' is not a finite number"),
        (MANY, ["env.context=[near,name]"], "'name' has over 1,000 categories"),
        (MANY[: MANY.index("\n0,1,0.025,80,")], ["env.context=[name]"], "'name' has 80 categories in 80 rows"),
        (MANY, ["env.context=[near,town]"], "First drop 'town' from the context"),
        (MANY, ["env.read.log.columns=[null,name]"], "it has 1,200 items"),
        (LOG, ["env.users=log.csv"], "line 4: user 'ann' has another 'item'"),
        (LOG, ["env.users=users.csv", "env.context=[age]"], "'age' is in both"),
        (LOG.replace("ann", "x").replace("bo", "y"), ["env.users=users.csv"], "no user of log.csv"),
        (MANY, ["env.users=users.csv"], "nobody has the traits"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_bad_context_is_refused(cli, tmp_path, log, words, message):
    (tmp_path / "log.csv").write_text(log)
    (tmp_path / "users.csv").write_text("user,age\nann,3\nbo,4.5\n")
    assert message in cli("run", *KEYS, "algo=random", *words, code=2).err
