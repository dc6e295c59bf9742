"""A recommender with no history: its choices, its ledger, its log and its file."""

import copy
import json
import pickle
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import semigraph_cli as sg

ITEMS, KINDS = ["mail", "call", "none"], {"age": float, "weekend": bool, "city": ["Oslo", "Lima"]}
VISIT = {"age": 30, "weekend": True, "city": "Oslo"}
SHOES = pd.DataFrame({"price": [1.0, 4.0, 2.0], "heel": [0.0, 3.0, 1.0]}, ["flat", "high", "low"])


def new(items=ITEMS, **options):
    return sg.Recommender(items, KINDS, **{"seed": 0} | options)


def visits(count, seed=0, users=50):
    """(user, context, each item's chance of a click, and the luck that decides it)."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        age, weekend, city = round(rng.uniform(20, 60), 1), bool(rng.random() < 0.3), rng.choice(["Oslo", "Lima"])
        chances = {"mail": age / 100, "call": 0.2 + 0.5 * weekend, "none": 0.5 if city == "Lima" else 0.1}
        context = {"age": None if rng.random() < 0.05 else age, "weekend": weekend, "city": city}
        yield f"u{rng.integers(users)}", context, chances, rng.random()


def serve(recommender, rounds):
    for user, context, chances, luck in rounds:
        decision = recommender.choose(user, context)
        recommender.reward(decision.id, luck < chances[decision.item])
    return recommender


def content(recommender):
    state = recommender.__getstate__()
    return state["header"], {name: array.tobytes() for name, array in state["arrays"].items()}


@pytest.mark.slow
def test_twenty_thousand_rounds_with_late_rewards_and_restarts(cli):
    steady, restarted, rng, due, logs, uniform = new(), new(), np.random.default_rng(1), {}, [], []
    for t, (user, context, chances, luck) in enumerate(visits(20_000)):
        decision = steady.choose(user, context)
        assert restarted.choose(user, context) == decision
        due.setdefault(min(t + int(rng.integers(300)), 19_999), []).append((decision.id, luck < chances[decision.item]))
        for id, reward in due.pop(t, []):
            steady.reward(id, reward)
            restarted.reward(id, reward)
        if t % 3100 == 0:
            restarted.save("model.npz")
            restarted = sg.Recommender.load("model.npz")
        if t % 7000 == 0 or t == 19_999:
            logs.append(restarted.take_log())
        uniform.append(np.mean([*chances.values()]))
    log = pd.concat(logs)
    assert log.sort_values("time")["decision"].tolist() == steady.take_log()["decision"].tolist()
    assert (len(log), restarted.n_open, len(restarted.take_log())) == (20_000, 0, 0)
    assert log["propensity"].min() >= 0.1 / 3
    assert log["reward"][-5000:].mean() > 0.5  # the best that could be had is 0.57, and one item's 0.4

    log.to_csv("log.csv", index=False)
    said = cli("run", "env=log", "env.log=log.csv", "env.context=[age,weekend,city]", "algo=random", "hydra.run.dir=a")
    results = sg.load_results("a")
    assert (results.doubts, "WARNING" in said.err) == ([], False)
    assert abs(results.summary["value"][0] - np.mean(uniform[4000:])) < results.summary["value_ci"][0] < 0.03


def test_the_propensity_is_the_chance_that_the_item_had():
    recommender = serve(new(explore=0.3), visits(150))
    decisions = pd.DataFrame([recommender.choose("ann", VISIT, ["none", "mail"]) for _ in range(4000)])
    assert set(decisions["item"]) == {"mail", "none"}
    weights = (1 / decisions["propensity"]).groupby(decisions["item"]).sum() / 4000
    np.testing.assert_allclose(weights, 1, atol=0.12)


def test_scores_rank_the_items_and_change_nothing():
    recommender = serve(new(), visits(3000))
    before = content(recommender)
    for user in ("u1", "a stranger"):
        assert recommender.scores(user, VISIT).index[0] == "call"
        assert recommender.scores(user, {"age": 20, "weekend": 0, "city": "Lima"}).index[0] == "none"
    scores = recommender.scores("u1", VISIT, ["none", "call"])
    assert scores["call"] - scores["none"] == pytest.approx(0.6, abs=0.15)
    assert content(recommender) == before


def test_costs_are_avoided_and_logged_as_costs():
    recommender = sg.Recommender([1, 2], minimise=True, seed=0)
    for _ in range(200):
        decision = recommender.choose()
        recommender.reward(decision.id, 10 * decision.item)
    assert recommender.scores().index.tolist() == [1, 2]
    assert recommender.take_log()["cost"].mean() < 13


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda r: r.choose("new", VISIT | {"age": "old"}), "'age' must be a finite number"),
        (lambda r: r.choose("new", VISIT | {"age": np.inf}), "'age'"),
        (lambda r: r.choose("new", VISIT | {"age": 10**400}), "'age'"),
        (lambda r: r.choose("new", VISIT | {"age": [3]}), "'age'"),
        (lambda r: r.choose("new", VISIT | {"weekend": 2}), "'weekend' must be true or false"),
        (lambda r: r.choose("new", VISIT | {"city": ["Oslo"]}), "'city'"),
        (lambda r: r.choose("new", VISIT | {"agee": 3}), "context has 'agee'"),
        (lambda r: r.choose("new", {"age": 3, "city": "Oslo"}), "context lacks 'weekend'"),
        (lambda r: r.choose("new", [30, True, "Oslo"]), "context must be a dict"),
        (lambda r: r.choose(["new"], VISIT), "user must be"),
        (lambda r: r.choose(" ", VISIT), "user must be"),
        (lambda r: r.choose(np.nan, VISIT), "user must be"),
        (lambda r: r.choose("new", VISIT, []), "candidates must be"),
        (lambda r: r.choose("new", VISIT, "mail"), "candidates must be"),
        (lambda r: r.choose("new", VISIT, ["mail", "fax"]), "candidates has 'fax'"),
        (lambda r: r.choose("new", VISIT, ["mail", "mail"]), "'mail' twice"),
        (lambda r: r.choose("new", VISIT, friends="u1", traits={"size": 1}), "friends must be"),
        (lambda r: r.choose("new", VISIT, friends={"u1": 1, "u2": -1}), "weight"),
        (lambda r: r.choose("new", VISIT, friends=["u1"], traits={"age": 1}), "traits has 'age'"),
        (lambda r: r.add_user("new", ["u1"], {"size": "big"}), "'size'"),
        (lambda r: r.add_item("fax", [1, 0, 0]), "no features"),
        (lambda r: r.reward("d1-0", 1), "no open decision has the id 'd1-0'"),
        (lambda r: r.reward(None, 1), "no open decision"),
        (lambda r: r.reward(next(iter(r._state.ledger.open)), np.nan), "reward must be"),
        (lambda r: r.reward(next(iter(r._state.ledger.open)), "1"), "reward must be"),
        (lambda r: r.settle(-1), "older_than"),
        (lambda r: r.settle(0, "none"), "reward must be"),
        (lambda r: setattr(r, "max_open", 0), "max_open"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, named):
    recommender = serve(new(traits={"size": float}), visits(5))
    recommender.choose("ann", VISIT)
    before = content(recommender)
    with pytest.raises(ValueError, match=named):
        call(recommender)
    assert content(recommender) == before


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"items": []}, "items must be"),
        ({"items": "ab"}, "items must be"),
        ({"items": [1, "1"]}, "'1' twice"),
        ({"items": {"a": [1, 2], "b": [1]}}, "features of items"),
        ({"items": {"a": [1, 2], "b": ["x", 1]}}, "features of items"),
        ({"context": ["age"]}, "context must be a dict"),
        ({"context": {"city": str}}, "'city' must be float, bool or a list"),
        ({"context": {"age": float}, "traits": {"age": float}}, "'age' is in both"),
        ({"context": {"id": range(1000)}}, "3,003 features"),
        ({"explore": 2}, "explore"),
    ],
)
def test_a_bad_declaration_is_named(options, named):
    with pytest.raises(ValueError, match=named):
        sg.Recommender(**{"items": ITEMS} | options)


def test_a_reward_counts_once():
    recommender = new()
    decision = recommender.choose("ann", VISIT)
    recommender.reward(decision.id, 1)
    before = content(recommender)
    with pytest.raises(ValueError, match="rewarded or settled"):
        recommender.reward(decision.id, 1)
    assert content(recommender) == before


def test_the_id_of_a_decision_that_a_crash_lost_rewards_no_other():
    recommender = new()
    restored = copy.copy(recommender)
    lost = recommender.choose("ann", VISIT)
    restored.choose("bo", VISIT)
    with pytest.raises(ValueError, match="never made"):
        restored.reward(lost.id, 1)


def test_values_are_taken_in_all_their_spellings():
    recommender = serve(new(), visits(300))
    for one, other in [
        (VISIT, {"age": " 30 ", "weekend": "yes", "city": "Oslo "}),
        (VISIT, pd.Series({"age": np.float32(30), "weekend": np.True_, "city": np.str_("Oslo")})),
        (dict.fromkeys(VISIT), {"age": np.nan, "weekend": pd.NA, "city": "Atlantis"}),
        (dict.fromkeys(VISIT), {"age": "NA", "weekend": "", "city": np.nan}),
    ]:
        assert recommender.scores("u1", one).equals(recommender.scores("u1", other))
    assert not recommender.scores("u1", VISIT).equals(recommender.scores("u1", dict.fromkeys(VISIT)))


def test_old_decisions_are_settled_and_young_ones_stay(monkeypatch):
    recommender, now = new(), time.time_ns()
    for hours in (0, 1, 30):
        monkeypatch.setattr(time, "time_ns", lambda hours=hours: now + hours * 3600 * 10**9)
        young = recommender.choose("ann", VISIT)
    assert (recommender.settle(timedelta(days=1)), recommender.settle(3600, reward=5), recommender.n_open) == (2, 0, 1)
    recommender.reward(young.id, 1)
    recommender.choose("ann", VISIT)
    assert recommender.settle(reward=-1) == 1
    assert recommender.take_log()["reward"].tolist() == [0, 0, 1, -1]


def test_open_decisions_are_bounded_and_never_dropped():
    recommender = new(max_open=3)
    ids = [recommender.choose("ann", VISIT).id for _ in range(3)]
    before = content(recommender)
    with pytest.raises(ValueError, match=r"3 decisions are open.*default_reward"):
        recommender.choose("bo", VISIT)
    assert content(recommender) == before
    recommender.default_reward = 0.5
    recommender.choose("bo", VISIT)
    assert recommender.n_open == 3
    assert recommender.take_log()[["decision", "reward"]].to_numpy().tolist() == [[ids[0], 0.5]]


def test_a_newcomer_leans_on_its_friends_whichever_came_first():
    recommender = sg.Recommender(["tea", "rum"], graph=nx.path_graph([7, 8]), seed=0, explore=0.5)
    recommender.add_user("ann", friends=["early"])
    for t in range(600):
        user, taste = [("ann", "tea"), ("bo", "rum")][t % 2]
        decision = recommender.choose(user)
        recommender.reward(decision.id, decision.item == taste)
    recommender.choose("early")
    recommender.choose("late", friends=["bo"])
    recommender.add_user(7.0, {"bo": 1})
    gaps = {user: recommender.scores(user) @ pd.Series({"tea": 1, "rum": -1}) for user in ("early", "x", "late", "7")}
    assert gaps["early"] > gaps["x"] + 0.1 > gaps["7"] + 0.1 > gaps["late"] + 0.1


def test_a_new_item_is_judged_by_its_features():
    recommender = sg.Recommender(SHOES, seed=0)
    for _ in range(200):
        decision = recommender.choose("ann")
        recommender.reward(decision.id, SHOES.loc[decision.item, "heel"])
    before = recommender.scores("ann")
    for features, named in [
        ({"heel": 1}, "lacks 'price'"),
        ({"hel": 1}, "'hel'"),
        ([1], "list of 2"),
        ([1, "x"], "fin"),
    ]:
        with pytest.raises(ValueError, match=named):
            recommender.add_item("stilt", features)
    recommender.add_item("stilt", {"heel": 30, "price": 40})
    after = recommender.scores("ann")
    assert after[before.index].equals(before)
    assert after["stilt"] == pytest.approx(10 * before["high"])
    assert recommender.choose("ann", candidates=["stilt"])[1:] == ("stilt", 1.0)


def test_an_item_that_would_spoil_every_choice_is_refused():
    recommender = sg.Recommender(SHOES * 1e-20, seed=0)
    with pytest.raises(ValueError, match="'stilt' dwarf"):
        recommender.add_item("stilt", [1e14, 0])
    assert recommender.items == SHOES.index.tolist()
    assert recommender.choose("ann").item in SHOES.index


@pytest.mark.parametrize("items", [["a b", "c"], ["a|b", "c, d", "it's [new]", 'é "x"'], [1, 2, 3], ["only"]])
def test_its_log_is_read_whatever_things_are_called(tmp_path, items):
    names, rng = ["time", "user", "reward", "decision", "rating"], np.random.default_rng(0)
    recommender = sg.Recommender(items, dict.fromkeys(names, float), seed=0, explore=1)
    for t in range(60):
        offered = None if t % 3 else items[:2]
        decision = recommender.choose(t % 4, dict(zip(names, rng.normal(size=5), strict=True)), offered)
        recommender.reward(decision.id, t)
    recommender.take_log().to_csv(tmp_path / "log.csv", index=False)
    words = [f"env.context=[{','.join(names)}]", "algo=random", "t0=0", "figures=false", "cache_dir=null"]
    results = sg.run(*words, log=tmp_path / "log.csv", out=tmp_path / "run", quiet=True)
    assert sorted(results.fixed["item"]) == sorted(map(str, items))
    assert results.summary["value"][0] == pytest.approx(29.5, abs=1)
    assert results.runs[0].account["kept"]["users"] == 4


def test_threads_may_share_one(tmp_path):
    recommender = new()

    def work(seed):
        serve(recommender, visits(200, seed, users=500))
        recommender.save(tmp_path / "model.npz")
        return recommender.take_log()

    with ThreadPoolExecutor(4) as pool:
        log = pd.concat(pool.map(work, range(8)))
    assert log["decision"].nunique() == log["time"].nunique() == len(log) == recommender.n_decisions == 1600
    assert sg.Recommender.load(tmp_path / "model.npz").n_decisions == 1600


def test_a_copy_or_a_pickle_is_a_recommender_of_its_own():
    recommender = serve(new(), visits(30))
    twins = [copy.copy(recommender), copy.deepcopy(recommender), pickle.loads(pickle.dumps(recommender))]
    decision = recommender.choose("bo", VISIT)
    assert [twin.choose("bo", VISIT) for twin in twins] == [pickle.loads(pickle.dumps(decision))] * 3


def rewritten(path, change):
    arrays = dict(np.load(path, allow_pickle=False))
    header = json.loads(arrays["header"].tobytes())
    change(header)
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "damaged"),
        (lambda path: rewritten(path, lambda header: header.update(format=99)), "format 99.*upgrade"),
        (lambda path: rewritten(path, lambda header: header["fields"].pop()), "does not match"),
        (lambda path: rewritten(path, lambda header: header["ledger"]["open"][0].__setitem__(4, [0, 1, 9])), "d1-"),
        (lambda path: rewritten(path, lambda header: header["ledger"]["open"][0].__setitem__(6, [1, 1, 1])), "probs"),
        (lambda path: sg.Random(np.zeros((1, 1)), 1).save(path), "load_policy opens"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, damage, said):
    recommender, path = new(), tmp_path / "model.npz"
    recommender.choose("ann", VISIT)
    recommender.save(path)
    with pytest.raises(ValueError, match=r"Recommender\.load opens"):
        sg.load_policy(path)
    damage(path)
    with pytest.raises(ValueError, match=said):
        sg.Recommender.load(path)


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda entry: entry[3].__setitem__(0, 1e35), "beyond"),
        (lambda entry: entry.__setitem__(2, "nobody"), "unknown user 'nobody'"),
    ],
)
def test_a_damaged_value_never_reaches_the_policy(tmp_path, damage, said):
    recommender, path = serve(new(), visits(150)), tmp_path / "model.npz"
    decision = recommender.choose("ann", VISIT)
    recommender.save(path)
    rewritten(path, lambda header: damage(header["ledger"]["open"][0]))
    recommender = sg.Recommender.load(path)
    before = content(recommender)
    with pytest.raises(ValueError, match=said):
        recommender.reward(decision.id, 1)
    assert content(recommender) == before


def test_a_save_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    recommender = new()
    recommender.save(tmp_path / "model.npz")
    recommender.choose("ann", VISIT)
    monkeypatch.setattr(np, "savez", lambda file, **arrays: Path("/no/such/file").read_bytes())
    with pytest.raises(OSError, match=r"model\.npz"):
        recommender.save(tmp_path / "model.npz")
    assert [sg.Recommender.load(path).n_decisions for path in tmp_path.iterdir()] == [0]


def test_serving_loads_neither_hydra_nor_matplotlib():
    code = "import sys; from semigraph_cli import Recommender; Recommender(['a']).take_log(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"numba", "hydra", "omegaconf", "matplotlib"}.intersection(loaded) == {"numba"}


@pytest.mark.parametrize("has_store", [False, True])
def test_half_an_emoji_is_escaped_wherever_it_is(tmp_path, has_store):
    half, store = "\ud83d", tmp_path / "decisions.db" if has_store else None
    recommender = sg.Recommender([f"a{half}", "b"], {"city": ["Oslo"]}, store=store)
    recommender.reward(recommender.choose(half, {"city": half}, [f"a{half}"], friends=[2 * half]).id, 1)
    recommender.save(tmp_path / "model.npz")
    log = sg.Recommender.load(tmp_path / "model.npz", store=store).take_log()
    log.to_parquet(tmp_path / "log.parquet")
    assert log[["user", "item", "city"]].to_numpy().tolist() == [[r"\ud83d", r"a\ud83d", r"\ud83d"]]


def test_a_save_keeps_the_mode_of_the_file_and_follows_a_link(tmp_path):
    recommender, target, link = new(), tmp_path / "private.npz", tmp_path / "current.npz"
    recommender.save(target)
    target.chmod(0o600)
    link.symlink_to(target.name)
    recommender.choose("ann", VISIT)
    recommender.save(link)
    assert (link.is_symlink(), target.stat().st_mode & 0o777, sg.Recommender.load(target).n_open) == (True, 0o600, 1)


def test_a_new_share_of_exploration_is_used_and_saved():
    recommender = serve(new(), visits(500))
    assert min(recommender.choose("u1", VISIT).propensity for _ in range(200)) < 0.1
    recommender.explore = 0.6
    for each in (recommender, copy.copy(recommender)):
        assert min(each.choose("u1", VISIT).propensity for _ in range(200)) == pytest.approx(0.2, abs=0.01)
    with pytest.raises(ValueError, match="explore must be"):
        recommender.explore = 1.5
    with pytest.warns(UserWarning, match="setting minimise has no effect"):
        recommender.minimise = True


def test_a_row_of_log_is_small_with_a_thousand_items():
    rng = np.random.default_rng(0)
    recommender = sg.Recommender(pd.DataFrame(rng.normal(size=(1000, 3)), columns=[*"xyz"]), seed=0)
    recommender.reward(recommender.choose().id, 1)
    tracemalloc.start()
    for t in range(100):
        recommender.reward(recommender.choose(candidates=range(t % 2, 1000)).id, rng.random())
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert size / 100 < 2000  # as lists, the candidates and their probabilities would take 64,000
    for row in recommender.take_log().itertuples():
        probs = dict(zip(row.candidates.split("|"), map(float, row.probabilities.split("|")), strict=True))
        assert (probs[row.item], sum(probs.values())) == pytest.approx((row.propensity, 1), rel=1e-4)


def test_running_out_of_memory_names_the_cure_and_loses_nothing(monkeypatch):
    recommender = serve(new(), visits(7))
    decision = recommender.choose("ann", VISIT)
    with monkeypatch.context() as patch:
        patch.setattr(sg.AutoGraphTS, "update_unchecked", lambda *_: np.empty(2**50))
        with pytest.raises(MemoryError, match=r"7 rows of log and 1 open decisions\. Call take_log"):
            recommender.reward(decision.id, 1)
    recommender.reward(decision.id, 1)
    assert len(recommender.take_log()) == 8


def test_no_kernel_is_compiled_after_load(tmp_path):
    new().save(tmp_path / "model.npz")
    code = f"""
import semigraph_cli as sg
from numba.core.dispatcher import Dispatcher
recommender = sg.Recommender.load("model.npz")
Dispatcher.compile = None
for t in range(150):
    recommender.reward(recommender.choose(t, {VISIT} | {{"age": t}}, friends=[0]).id, t % 2)
    recommender.scores(t, {VISIT})
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
