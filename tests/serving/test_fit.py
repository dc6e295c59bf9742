"""From a log to a recommender."""

import copy
import os
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, FEW, POLICIES, Page, follow, mostly_slow, table

import semigraph_cli as sg
from benchmarks.speed import serving

CONTEXT, QUICK = "env.context=[age,weekend,city]", ["cache_dir=null", "algo.v=0.1", "algo.lam=1"]


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shop(rows=1500, sway=0.6, seed=0):
    """Uniform. At weekends `b` pays, and otherwise `a`."""
    rng = np.random.default_rng(seed)
    log = pd.DataFrame({"user": rng.integers(5, size=rows), "age": rng.normal(40, 9, rows).round(1)})
    log = log.assign(weekend=rng.random(rows) < 0.5, city=rng.choice(["Oslo", "Lima", ""], rows))
    log = log.assign(item=rng.choice(["a", "b"], rows), propensity=0.5, age=log["age"].mask(rng.random(rows) < 0.1))
    return log.assign(reward=1 * (rng.random(rows) < 0.2 + sway * (log["weekend"] == (log["item"] == "b"))))


def fitted(*words, **tables):
    """Without the report, which takes most of the time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("semigraph_cli.api.write_report", lambda *_: None)
        return sg.fit(*QUICK, *words, **tables, quiet=True).recommender


@pytest.mark.parametrize("scale", ["raw", "max", "unit", "standard"])
def test_its_scores_are_those_of_a_plain_ridge_regression_on_every_row(scale):
    log = shop(200).assign(item=np.random.default_rng(1).choice(["a", "b", "c"], 200), propensity=1 / 3)
    items = pd.DataFrame({"item": ["a", "b", "c"], "price": [1, 5, 2], "colour": ["red", "red", "blue"]})
    users = pd.DataFrame({"user": [0, 1, 2, 3, 4, 99], "height": [150, 160, 170, 185, 190, 200]})
    words = [CONTEXT, f"env.scale={scale}", "env.categories=true", "algo=lints_sin", "algo.intercept=false"]
    recommender = fitted(*words, "env.item_costs={b:0.25}", log=log, items=items, users=users)

    f = pd.DataFrame([[1, 1, 0], [5, 1, 0], [2, 0, 1], [9, 0, 0]], ["a", "b", "c", "d"], dtype=float)
    f = (f - f[:3].mean()) / f[:3].std(ddof=0) if scale == "standard" else f
    lengths = np.linalg.norm(f, axis=1)
    f = f.div({"raw": 1, "unit": lengths}.get(scale, lengths[:3].max()), axis=0)
    heights = users.set_index("user")["height"]

    def x(user, age, weekend, city):
        numbers = [(age, log["age"]), (weekend, log["weekend"]), (heights.get(user, np.nan), heights[log["user"]])]
        standard = [np.nan_to_num((value - column.mean()) / column.std(ddof=0)) for value, column in numbers]
        return np.array([1, *standard, np.isnan(age), city == "Oslo", city == "Lima"])

    def check(rows):
        X = np.array(
            [np.kron(f.loc[row.item], x(row.user, row.age, row.weekend, row.city)) for row in rows.itertuples()]
        )
        mu = np.linalg.solve(np.eye(21) + X.T @ X, X.T @ (rows["reward"] - 0.25 * (rows["item"] == "b")))
        for visit in [(3, 55.5, True, "Lima"), (99, np.nan, False, "Pune"), ("new", 20, False, "Oslo")]:
            scores = recommender.scores(visit[0], dict(zip(["age", "weekend", "city"], visit[1:], strict=True)))
            np.testing.assert_allclose(scores.sort_index(), np.kron(f, x(*visit)) @ mu, atol=1e-5)

    recommender.add_item("d", {"price": 9, "colour": "green"})
    check(log)
    for item in ("b", "d"):  # and it goes on learning in the same terms
        recommender.reward(recommender.choose(99, {"age": 70, "weekend": 1, "city": "Oslo"}, [item]).id, 3)
    check(pd.concat([log, recommender.take_log().assign(user=99).astype({"weekend": bool})]))


def test_the_command_says_first_what_it_should_earn_and_saves_it(cli):
    shop().to_csv("log.csv", index=False)
    said = cli("fit", "env.log=log.csv", CONTEXT, "explore=0.2", "-o", "model").out
    summary = table("model/summary.csv").iloc[0]
    assert abs(summary["value"] - (0.8 * 0.8 + 0.2 * 0.5)) < summary["value_ci"] < 0.06
    assert (summary["algo"], summary["T"], summary["rounds_learnt"]) == ("auto", 750, 750)
    assert f"value of auto, with explore=0.2  {summary['value']:.3f} (95% CI" in said
    assert len(said.splitlines()) < 15
    cli("report", "model")
    for text in (said, Page("model/report.html").text):
        assert text.index("The fitted policy beats the logging policy") < text.index("Personalising pays")
    for recommender in (sg.Recommender.load("model/recommender.npz"), sg.load_results("model").recommender):
        decision = recommender.choose("ann", {"age": 30, "weekend": 1, "city": "Oslo"}, ["a", "b"])
        assert decision.propensity == pytest.approx({"a": 0.1, "b": 0.9}[decision.item], abs=0.02)

    recommender.save("model/recommender.npz")
    before = {path: path.read_bytes() for path in Path("model").iterdir()}
    assert "has served users" in cli("fit", "env.log=log.csv", "-o", "model", code=2).err
    assert {path: path.read_bytes() for path in Path("model").iterdir()} == before


@pytest.mark.parametrize(
    ("log", "words", "first"),
    [
        (shop(sway=0), [], "The fitted policy cannot be told apart from the logging policy"),
        (shop(100), [], "The log failed a validity check"),
        (shop(), ["env.minimise=true"], "The fitted policy beats the logging policy: saving 0.2"),
    ],
)
def test_its_first_line(capsys, monkeypatch, log, words, first):
    monkeypatch.setattr("semigraph_cli.api.write_report", lambda *_: None)
    results = sg.fit(CONTEXT, *words, log=log)
    assert capsys.readouterr().out.startswith(first)
    assert repr(results).splitlines()[1].startswith(first)
    if words:
        assert results.recommender.scores(1, {"age": 1, "weekend": 1, "city": None}).index[0] == "a"


@pytest.mark.parametrize("name", mostly_slow(POLICIES))
def test_any_built_in_policy_is_served_and_resumed(name):
    recommender = fitted("env.context=[weekend]", f"algo={name}", "rescale=true", log=shop(300), graph=nx.path_graph(7))
    recommender.save("model.npz")
    twin = sg.Recommender.load("model.npz")
    for t in range(30):
        twin.scores(t % 9, {"weekend": 0})
        decision = recommender.choose(t % 9, {"weekend": t % 2}, friends=[t % 4])
        assert twin.choose(t % 9, {"weekend": t % 2}, friends=[t % 4]) == decision
        assert 0.05 <= decision.propensity <= 0.95 + 1e-9
        for each in (recommender, twin):
            each.reward(decision.id, t % 3)


@pytest.mark.filterwarnings("ignore:.*had probability 1")
@pytest.mark.parametrize("explore", [0, 0.1])
@pytest.mark.parametrize("name", mostly_slow([*FEW, "acts", "adaptive"]))
def test_it_chooses_as_its_policy_does_through_the_checked_calls(name, explore):
    """With more new users than there was room for, late rewards, and a restart while decisions are open."""
    recommender = fitted(f"algo={name}", f"explore={explore}", log=shop(100), graph=nx.path_graph(5))
    policy, unit = copy.deepcopy(recommender._state.model.policy), recommender._state.rewards.scale
    waiting, unlearnt, rewards = [], [], {}
    for t in range(60):
        user, contexts = str(t * 7 % 40), np.eye(2)
        if user not in policy:
            policy.add_user(user)
        decision, choice = recommender.choose(user), policy.choose(user, contexts)
        assert decision[1:] == ("ab"[choice.arm], choice.probs[choice.arm])
        waiting.append(decision.id)
        unlearnt.append((decision.id, user, sg.Choice(*choice)))
        if t == 30:
            recommender = copy.deepcopy(recommender)
        if t >= 3:
            id = waiting.pop(t % 3)
            rewards[id] = t % 2
            recommender.reward(id, rewards[id])
        while unlearnt[0][0] in rewards:
            id, user, choice = unlearnt.pop(0)
            policy.update(user, contexts, choice, unit.of(rewards[id]))


def test_a_user_of_the_graph_whom_the_log_lacks_has_its_friends_when_it_comes():
    log = shop().assign(reward=lambda log: 1 * ((log["item"] == "a") == (log["user"] < 2)))
    recommender = fitted("env.context=[]", log=log, graph=nx.Graph([(0, 1), (1, "ann"), (2, 3), (3, 4), (4, "bo")]))
    for user in ("ann", "bo"):
        recommender.choose(user)
    assert [recommender.scores(user).index[0] for user in ("ann", "bo")] == ["a", "b"]


def test_a_table_may_come_through_a_pipe():
    reading, writing = os.pipe()
    with open(reading, "rb"):
        with open(writing, "w") as pipe:
            pipe.write("user,height\n0,150\n1,160\n2,170\nann,200\n")
        recommender = fitted("env.context=[]", log=shop(100), users=f"/dev/fd/{reading}")
    recommender.reward(recommender.choose("ann").id, 1)
    assert recommender.take_log()["height"].tolist() == [200]


def test_a_log_without_users_gives_everyone_all_that_was_learnt():
    recommender, visit = fitted("env.context=[weekend]", log=shop().drop(columns="user")), {"weekend": True}
    recommender.reward(recommender.choose("ann", visit).id, 1)
    assert recommender.scores("ann", visit).equals(recommender.scores(None, visit))
    assert recommender.scores("bo", visit) @ pd.Series({"a": -1, "b": 1}) == pytest.approx(0.6, abs=0.1)
    assert recommender.take_log()["user"].tolist() == ["ann"]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["env=synthetic"], "fit learns from a log"),
        (["env.learn=replay"], "every row"),
        (["algo=column", "algo.column=item"], "only a built-in policy"),
        (["algo=auto,random"], "one"),
        (["env.shuffle=1"], "real graph"),
        (["explore=2"], "explore=2"),
        (["env.context=[agee]"], "agee"),
        (["env.log=null"], "needs env.log"),
    ],
)
def test_what_cannot_be_fitted_is_refused(cli, words, said):
    shop(50).to_csv("log.csv", index=False)
    log = [] if words[0].startswith(("env=", "env.log")) else ["env.log=log.csv"]
    assert said in cli("fit", *log, *words, "-o", "model", code=2).err
    assert not Path("model").exists()


@pytest.mark.slow
def test_it_earns_what_the_fit_said(monkeypatch):
    monkeypatch.setattr("semigraph_cli.api.write_report", lambda *_: None)
    study = serving.study(serving.KINDS["uniform"], range(3), served=2000)
    assert study["held"].sum() >= 2
    assert study["half_width"].max() < 0.05


@pytest.mark.slow
def test_the_guide(cli, tmp_path):
    fit, evaluate = follow("docs/how-to/serving.md", tmp_path)
    assert "beats the logging policy" in cli(*fit[1:]).out
    subprocess.run([sys.executable, "shop.py"], check=True)
    assert "validity check" not in cli(*evaluate[1:], "figures=false").out
    assert len(table("served.csv")) == len(table(EXAMPLE / "shop.csv"))
