"""`env.repeats`, and the share of a reward that repeats make up."""

import json
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, Page, manifest, table

import semigraph_cli as sg

TOWN = ["env=custom", f"env.graph={EXAMPLE}/friends.csv", f"env.interactions={EXAMPLE}/plays.csv", "figures=false"]
CHOSEN = {0: [0, 1, 2], 1: [0, 3], 2: [0, 1, 4, 5], 3: [6]}


def played(chosen, *words):
    """The results, and each round's user, items, chosen item and reward, as a plug-in that takes the least saw them."""
    rounds = []

    class Least:
        def __init__(self, graph, dim, seed):
            pass

        def choose(self, user, contexts):
            return int(contexts[:, 0].argmin())

        def update(self, user, contexts, choice, reward):
            rounds.append((user, contexts[:, 0].astype(int).tolist(), int(contexts[choice, 0]), reward))

    plays = pd.DataFrame([(user, item) for user in chosen for item in chosen[user]], columns=["user", "item"])
    items = pd.DataFrame({"item": range(7), "x": np.arange(7.0)})
    tables = {"graph": nx.path_graph(len(chosen)), "interactions": plays, "items": items}
    return sg.run("env.scale=raw", "figures=false", *words, algos=[Least], quiet=True, **tables), rounds


def test_the_share_of_repeats_is_a_count_of_what_had_paid_before(cli):
    results, rounds = played(CHOSEN, "env.n_arms=3", "T=60", "seeds=2")
    paid = [[(user, item) for user, _, item, reward in seed if reward] for seed in (rounds[:60], rounds[60:])]
    share = 1 - sum(len(set(each)) for each in paid) / sum(map(len, paid))
    assert 0.5 < share < 1
    assert results.summary["repeat_share"].item() == pytest.approx(share)


def test_without_repeats_each_interaction_comes_once_among_popular_items_never_chosen(cli):
    results, rounds = played(CHOSEN, "env.n_arms=2", "env.repeats=false", "seeds=400")
    assert results.summary[["T", "repeat_share"]].iloc[0].tolist() == [10, 0]
    pairs = [(user, item) for user, items, *_ in rounds for item in items if item in CHOSEN[user]]
    assert len(pairs) == len(rounds) == 4000
    everything = sorted((user, item) for user in CHOSEN for item in CHOSEN[user])
    assert all(sorted(pairs[start : start + 10]) == everything for start in range(0, 4000, 10))
    assert len(set(pairs[::10])) == 10  # any may come first
    assert all(reward == (item in CHOSEN[user]) for user, _, item, reward in rounds)
    others = np.bincount([min(items) for user, items, *_ in rounds if user == 3])
    assert others / 400 == pytest.approx(np.array([3, 2, 1, 1, 1, 1]) / 9, abs=0.06)


def test_users_who_chose_too_much_to_fill_a_round_are_left_out_with_a_warning(cli):
    results, rounds = played(CHOSEN, "env.n_arms=6", "env.repeats=false", "seeds=1")
    assert sorted(user for user, *_ in rounds) == [1, 1, 3]
    assert all(len(set(items)) == 6 for _, items, *_ in rounds)
    assert "their 7 interactions" in results.runs[0].account["warnings"][-1]
    with pytest.raises(sg.InputError, match=r"no user has so many\. Set env\.n_arms=5 or less"):
        played({0: [0, 1, 2], 1: [3, 4, 5, 6]}, "env.n_arms=6", "env.repeats=false")


@pytest.mark.parametrize("command", [["run", "tuning=race"], ["inspect"], ["write-log", "-o", "log"]])
def test_more_rounds_than_there_are_is_said_and_is_no_error(cli, command):
    words = [*TOWN, f"env.items={EXAMPLE}/features.csv", "env.repeats=false", "grid.v=[0.1,1]", "grid.lam=[1,5]"]
    said = cli(*command, *words)
    assert "only 1,800 rounds" in said.out + said.err


def test_what_made_the_features_is_neither_played_nor_offered(cli):
    cli("write-log", *TOWN, "env.repeats=false", "algo=random", "env.n_arms=150", "-o", "log")
    log = table("log/log.csv")
    assert len(log) == 1800 - 480
    assert log["reward"].mean() == pytest.approx(1 / 150, abs=0.006)
    assert log["candidates"].str.split("|").map(set).map(len).eq(150).all()


def test_a_run_and_a_sweep_say_the_share(cli):
    words = [*TOWN, "T=3000", "seeds=2"]
    said = cli("run", *words, "algo=graphts", "hydra.run.dir=a").out
    share = f"{table('a/summary.csv')['repeat_share'].item():.0%}"
    assert f"{share} of the reward" in said
    said = cli("run", "-m", *words, "algo=graphts,random", "env.repeats=true,false", "hydra.sweep.dir=b").out
    assert re.search(rf"repeats=true, T=\d+ +tuned.*\n.*\nGraphTS.* {share} ", said)
    assert re.search(r"repeats=false, T=\d+ +tuned.*\n.*\nGraphTS.* 0% ", said)
    assert share in Page("b/report.html").text


def test_a_run_from_before_the_key_counts_as_one_with_repeats(cli):
    words = [*TOWN, "algo=random", "T=100"]
    cli("run", *words, "hydra.run.dir=old")
    cli("run", *words, "env.repeats=false", "hydra.run.dir=new")
    earlier = manifest("old")
    del earlier["settings"]["env.repeats"]
    Path("old/manifest.json").write_text(json.dumps(earlier))
    assert sg.load_results("old", "new").summary["env.repeats"].tolist() == [True, False]


def test_one_value_may_be_given_beside_a_sweep_over_environments(cli):
    Path("conf/env").mkdir(parents=True)
    for name in ("one", "two"):
        keys = {"graph": f"{EXAMPLE}/friends.csv", "interactions": f"{EXAMPLE}/plays.csv", "name": name}
        Path(f"conf/env/{name}.yaml").write_text(json.dumps({"defaults": ["custom", "_self_"]} | keys))
    words = ["run", "-m", "--config-dir", "conf", "env.repeats=false", "algo=random", "T=50", "figures=false"]
    cli(*words, "env=one,two", "hydra.sweep.dir=a")
    assert [manifest(f"a/{job}")["settings"]["env.repeats"] for job in (0, 1)] == [False, False]
    assert "unknown key env.repeats" in cli(*words, "env=one,synthetic", code=2).err
