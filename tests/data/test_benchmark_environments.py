"""Classification tables, ready-made rounds, and the synthetic settings of other papers."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, manifest, rounds_of, table

import semigraph_cli as sg

DENSE = ["env.dim=4", "env.n_arms=3", "env.arm_shape=dense"]
PINNED = ["algo.v=0.1", "algo.lam=1", "seeds=2"]


def first(env, count, seed=0):
    rounds = [[np.copy(part) for part in each] for each in rounds_of(env, seed, count)]
    return [np.array(part) for part in zip(*rounds, strict=True)]


def refusal(*keys, **tables):
    with pytest.raises(sg.InputError) as error:
        sg.make_env(*keys, **tables)
    return str(error.value)


# Synthetic


def test_clusters_are_even_alike_and_the_blocks_of_the_graph():
    env = sg.make_env("env.clusters=4", "env.gamma=0", "env.graph_model=blocks", "env.mixing=0", "env.edge_prob=0.2")
    _, group, sizes = np.unique(env.preferences, axis=0, return_inverse=True, return_counts=True)
    assert sorted(sizes) == [7, 7, 8, 8]
    assert env.graph.number_of_edges() > 50
    assert all(group[one] == group[other] for one, other in env.graph.edges)


@pytest.mark.parametrize(("link", "mean"), [("quadratic", np.square), ("cosine", lambda s: np.cos(3 * s))])
def test_a_link_is_applied_to_the_score_and_the_baseline_is_added(link, mean):
    env = sg.make_env(*DENSE, f"env.link={link}", "env.noise=0")
    users, contexts, rewards, means = first(env, 50)
    scores = np.einsum("tad,td->ta", contexts, env.preferences[users])
    np.testing.assert_allclose(means, mean(scores), atol=1e-12)
    np.testing.assert_allclose(rewards, means - scores.max(axis=1, keepdims=True), atol=1e-12)


def test_the_logistic_link_pays_1_with_its_probability():
    env = sg.make_env(*DENSE, "env.link=logistic")
    users, contexts, rewards, means = first(env, 6000)
    scores = np.einsum("tad,td->ta", contexts, env.preferences[users])
    np.testing.assert_allclose(means, 1 / (1 + np.exp(scores.max(axis=1, keepdims=True) - 3 * scores)), atol=1e-12)
    assert set(rewards.ravel()) == {0, 1}
    for part in (means < 0.3, means > 0.5):
        assert rewards[part].mean() == pytest.approx(means[part].mean(), abs=0.02)


def test_zipf_arrivals_fall_as_one_over_a_random_rank():
    counts = np.bincount(first(sg.make_env(*DENSE, "env.arrival=zipf", "env.n_users=6"), 8000)[0])
    np.testing.assert_allclose(np.sort(counts)[::-1] / 8000, 1 / np.arange(1, 7) / 2.45, atol=0.015)
    assert counts.tolist() != sorted(counts, reverse=True)


def test_given_vectors_are_used_as_they_are_and_matched_with_the_graph_by_id(cli):
    users = pd.DataFrame({"user": ["cy", "ann", "bo"], "a": [3.0, 1.0, 2.0], "b": [0.5, 0.25, -1.0]})
    items = np.random.default_rng(0).normal(size=(5, 2))
    graph = nx.Graph([("ann", "bo"), ("bo", "stranger")])
    env = sg.make_env("env.n_arms=3", "env.baseline=none", graph=graph, preferences=users, items=items)
    np.testing.assert_array_equal(env.preferences, users.set_index("user").loc[env.users])
    assert [{env.users[end] for end in edge} for edge in env.graph.edges] == [{"ann", "bo"}]
    who, contexts, _, means = first(env, 2000)
    chosen = (contexts[:, :, None] == items).all(axis=3).argmax(axis=2)
    np.testing.assert_array_equal(contexts, items[chosen])
    assert all(len(set(row)) == 3 for row in chosen)
    np.testing.assert_allclose(np.bincount(chosen[:, 0]) / 2000, 0.2, atol=0.03)
    np.testing.assert_allclose(means, np.einsum("tad,td->ta", contexts, env.preferences[who]))

    np.save("users.npy", env.preferences / 7)
    np.save("items.npy", items)
    keys = ["env.preferences=users.npy", "env.items=items.npy", "env.n_arms=3"]
    assert "Preferences are given, on 2 features" in cli("inspect", *keys).out
    assert "The graph is random" in cli("run", *keys, *PINNED, "T=50", "diagnostics=true").err


def test_the_columns_of_users_and_items_are_matched_by_name():
    users, items = pd.DataFrame({"a": [0.5], "b": [0.0]}), pd.DataFrame({"b": [7.5, 8.5], "a": [1.5, 2.5]})
    assert sorted(first(sg.make_env("env.n_arms=2", preferences=users, items=items), 1)[3][0]) == [0.75, 1.25]


@pytest.mark.parametrize(
    ("keys", "tables", "said"),
    [
        (["env.clusters=31"], {}, "only 30 users"),
        (["env.clusters=3", "env.graph_model=blocks", "env.n_blocks=4"], {}, "env.n_blocks=null"),
        (["env.link=cubic"], {}, "one of linear, quadratic"),
        (["env.clusters=2"], {"preferences": np.eye(3) / 2}, "Remove one"),
        ([], {"preferences": np.eye(3) / 2}, "env.arm_shape=dense"),
        ([], {"items": np.eye(3) / 2}, "only 3 items"),
        (
            ["env.n_arms=2"],
            {"preferences": np.eye(3) / 2, "items": np.eye(2) / 2},
            "has 3 features, and env.items has 2",
        ),
        ([], {"preferences": pd.DataFrame({"user": [1, 2], "name": ["a", "b"]})}, "found no numbers"),
    ],
)
def test_what_cannot_go_together_is_refused(keys, tables, said):
    assert said in refusal(*keys, **tables)


# Classification

ROWS = pd.DataFrame({"size": [1.0, 2, 6, 3], "colour": ["red", "blue", "red", "red"], "kind": ["b", "a", "c", "a"]})


def test_a_row_is_standardised_one_hot_and_of_length_1_in_the_block_of_each_arm():
    env = sg.make_env(table=ROWS)
    x = np.column_stack(
        [(ROWS["size"] - 3) / np.sqrt(3.5), ROWS["colour"] == "red", ROWS["colour"] == "blue", np.ones(4)]
    )
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    users, contexts, rewards, means = first(env, 40)
    rows = np.abs(contexts[:, 0, None, :4] - x).sum(axis=2).argmin(axis=1)
    np.testing.assert_allclose(contexts, [np.kron(np.eye(3), x[row]) for row in rows], atol=1e-12)
    np.testing.assert_array_equal(rewards, np.eye(3)[[1, 0, 2, 0]][rows])
    assert (users.max(), len(env.graph), env.preferences, (rewards == means).all()) == (0, 1, None, True)
    passes = rows.reshape(10, 4)
    assert (np.sort(passes) == np.arange(4)).all()
    assert len(np.unique(passes, axis=0)) > 5


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("size,colour,kind\n1,red,b\n2,blue,a\n6,red,c\n3,red,a\n", []),
        ("1 red b\n2 blue a\n6 red c\n3 red a\n", []),
        ("kind;size;colour\nb;1,0;red\na;2,0;blue\nc;6,0;red\na;3,0;red\n", ["env.label=kind"]),
        ("b,1,red\na,2,blue\nc,6,red\na,?,red\n", ["env.label=1"]),
        (",Id,size,colour,kind\n0,7,1,red,b\n1,8,2,blue,a\n2,3,6,red,c\n3,9,3,red,a\n", []),
        ("size,x,colour,kind\n1,4,red,b\n2,1,blue,a\n6,1,red,c\n3,1,red,a\n", ["env.read.table.columns=[size,colour]"]),
    ],
)
def test_a_table_as_people_save_it_gives_the_same_rounds(tmp_path, text, keys):
    (tmp_path / "table").write_text(text)
    found, expected = (
        first(sg.make_env(*more, table=each), 8) for each, more in [(tmp_path / "table", keys), (ROWS, [])]
    )
    np.testing.assert_array_equal(found[2], expected[2])
    np.testing.assert_allclose(found[1], expected[1], atol=0.1 if "?" in text else 1e-12)


def test_a_column_that_only_counts_the_rows_is_left_out_and_codes_can_be_categories():
    rows = pd.DataFrame({"n": range(1, 31), "zone": [1, 2, 3] * 10, "y": [0] * 15 + [1] * 15})
    assert (sg.make_env(table=rows).dim, sg.make_env("env.categories=[zone]", table=rows).dim) == (4, 8)


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        ("class,x\n" + "".join(f"{'ab'[n % 2]},{n}.5\n" for n in range(12)) * 3, [], "set env.label=1"),
        ("x,y\n1,a\n2,a\n", [], "1 distinct value"),
        ("x,y\n1,a\n2,b\n3,?\n", [], "line 4: the class '?' looks missing"),
        ("x,y\n1,a\n2,b\n3,\n", [], "line 4: the class is empty"),
        ("x,y\n1,a\n2,b\n3,a\nfour,b\n", ["env.label=y"], "line 5: 'four' in 'x' is not a finite number"),
        ("y,x,z\na,1,1\nb,2\na,3,1\nb,4,1\n", ["env.label=y"], "line 3"),
        ("x,y\n1,a\n2,b\n", ["env.label=z"], "env.label asks for 'z'"),
        ("id,y\n1,a\n2,b\n", [], "no feature beside the class"),
        ("x,y\n$1,a\n$2,b\n", ["env.label=y"], "line 2: '$1' in 'x' is not a finite number"),
        ("x,y\n", [], "one line only"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, keys, said):
    (tmp_path / "table.csv").write_text(text)
    assert said in refusal(*keys, table=tmp_path / "table.csv")


def test_a_policy_learns_the_classes_from_the_command_line(cli):
    x = np.random.default_rng(0).normal(size=(300, 2))
    pd.DataFrame({"class": np.where(x[:, 0] > 0, "A", "B"), "u": x[:, 0], "w": x[:, 1]}).to_csv("rows.csv", index=False)
    keys = ["env=classification", "env.table=rows.csv", "env.label=class"]
    assert "A round has 2 arms of 6 features" in cli("inspect", *keys).out
    cli("run", *keys, "algo=linucb_sin", *PINNED, "T=1000", "hydra.run.dir=run")
    assert table("run/summary.csv")["regret_ratio"][0] < 0.1
    assert "identical" in cli("rerun", "run").out


# No graph, and ready-made rounds


def test_interactions_need_no_graph(cli):
    results = sg.run("algo=club", *PINNED, "T=100", interactions=EXAMPLE / "plays.csv", quiet=True)
    assert [results.runs[0].account["kept"][key] for key in ("users", "edges")] == [120, 0]


@pytest.fixture
def events(cli):
    """Write BanditLib's layout. An item's feature is its id, and the highest item of a round is the one that pays."""
    rng = np.random.default_rng(0)
    pools = -np.sort([-rng.choice(20, 4, replace=False) for _ in range(200)])
    lines = [f"{t % 3}\t{1700000000000 + t}\t{pool.tolist()}\n" for t, pool in enumerate(pools)]
    Path("events.dat").write_text("userid\ttimestamp\tarm_pool\n" + "".join(lines))
    pd.DataFrame({"item": range(20), "x": np.arange(20) + 0.5}).to_csv("items.csv", index=False)
    return pools, ["env=custom", "env.pools=events.dat", "env.items=items.csv", "env.scale=raw"]


@pytest.mark.parametrize("header", [True, False])
def test_pools_come_in_order_shuffled_and_only_their_first_item_pays(events, header):
    pools, keys = events
    Path("events.dat").write_text("".join(Path("events.dat").read_text().splitlines(True)[not header :]))
    users, contexts, rewards, _ = first(sg.make_env(*keys), 200)
    shown = contexts[:, :, 0].astype(int)
    assert users.tolist() == [t % 3 for t in range(200)]
    np.testing.assert_array_equal(-np.sort(-shown), pools)
    np.testing.assert_array_equal(shown[rewards == 1], pools[:, 0])
    assert np.bincount(rewards.argmax(axis=1)).min() > 30


@pytest.mark.parametrize("tuning", ["paper", "race"])
def test_tuning_has_the_first_rows_and_evaluation_only_those_that_follow(events, tuning):
    (pools, keys), seen = events, []

    class Watching:
        def __init__(self, graph, dim, *, v, seed):
            seen.append([])
            self.rounds = seen[-1]

        def choose(self, user, contexts):
            self.rounds.append(sorted(contexts[:, 0].astype(int), reverse=True))
            return 0

        def update(self, user, contexts, arm, reward):
            pass

    sg.run(*keys, "t0=90", f"tuning={tuning}", "seeds=1", "jobs=1", algos=[Watching], quiet=True)
    *trials, evaluation = seen
    assert all(rounds == pools[: len(rounds)].tolist() for rounds in trials)
    assert max(map(len, trials)) == 90
    assert evaluation == pools[90:].tolist()


def test_another_t0_evaluates_other_rounds_whatever_is_cached(events):
    runs = [sg.run(*events[1], "algo=random", "T=50", f"t0={t0}", quiet=True) for t0 in (20, 90)]
    assert not runs[0].regret["regret"].equals(runs[1].regret["regret"])


def test_seeds_that_meet_the_same_rounds_are_no_evidence_by_themselves(cli, events):
    def picking(name, choose):
        methods = {"__init__": lambda *_, seed: None, "choose": choose, "update": lambda *_: None}
        return type(name, (), methods)

    best = picking("Best", lambda self, user, contexts: int(contexts.argmax()))
    worst = picking("Worst", lambda self, user, contexts: int(contexts.argmin()))
    unlucky = picking(
        "Unlucky", lambda self, user, contexts: int(contexts.argmax() if contexts.max() > 8 else contexts.argmin())
    )
    results = sg.run(*events[1], "log_every=4", "jobs=1", algos=[best, worst, unlucky], quiet=True)
    assert manifest(results.folder / "0")["settings"]["first_row"] == 41  # a fifth, since t0 exceeds the rounds
    clear, slight = results.compare(reference="Best").to_dict("records")
    assert clear["p_value"] < 0.001
    assert slight["difference"] < 0
    assert slight["p_value"] > 0.05


@pytest.mark.parametrize(
    ("line", "more", "said"),
    [
        ("0\t1700000000000\t[1, 2]\n", [], "line 202: this round has 2 item(s), and most have 4"),
        ("0\t1700000000000\t[1, 2, 3, 99]\n" * 300, [], "line 202: the item '99' has no features"),
        ("", ["env.items=null"], "Give env.items or env.tags"),
        ("", ["env.interactions=events.dat"], "env.interactions or env.pools"),
        ("", ["env.pools=null", "env.interactions=events.dat"], "give the file as env.pools"),
        ("", ["env.read.pools.columns=[1,2]"], "'timestamp' holds no lists"),
    ],
    ids=range(6),
)
def test_bad_pools_are_refused(events, line, more, said):
    Path("events.dat").write_text(Path("events.dat").read_text() + line)
    assert said in refusal(*events[1], *more)
