"""Looking inside a run: a policy's own series, its estimation error, and an environment's rounds by hand."""

from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, POLICIES, follow, manifest, mostly_slow, rounds_of, table

import semigraph_cli as sg
from semigraph_cli.envs.base import EVALUATION, stream_seeds

TINY = ["t0=50", "T=250", "seeds=2", "grid.v=[0.1,1]", "grid.lam=[1]", "jobs=1", "cache_dir=null"]
HERE = "hydra.run.dir=run"


class Counting:
    calls = 0

    def __init__(self, graph, dim, *, v, seed):
        self.dim, self.rounds = dim, 0

    def choose(self, user, contexts):
        return 0

    def update(self, user, contexts, arm, reward):
        self.rounds += 1

    def statistics(self):
        Counting.calls += 1
        return {"rounds": self.rounds, "../=odd name": np.nan} | ({"late": np.float32(1)} if self.rounds > 100 else {})

    def estimate(self, user):
        return np.full(self.dim, user / 10)


@pytest.mark.figures
def test_series_are_recorded_at_each_row_of_an_evaluation_and_drawn(cli):
    Counting.calls = 0
    results = sg.run(*TINY, "report.formats=[png]", algos=[Counting], out="run", quiet=True)
    rows = table("run/statistics.csv")
    assert list(rows) == ["seed", "t", "name", "value"]
    assert rows[rows["name"] == "rounds"][["t", "value"]].to_numpy().tolist() == [[t, t] for t in (100, 200, 250)] * 2
    assert rows[rows["name"] == "late"]["value"].isna().tolist() == [True, False, False] * 2
    assert Counting.calls == 6  # and none in tuning
    assert results.statistics.equals(rows)
    names = sorted(file.stem for file in Path().rglob("statistics_*.png") if file.parent.name == "run")
    assert [name[:16] for name in names] == ["statistics_____o", "statistics_late", "statistics_round"]

    cli("run", *TINY, "algo=random", HERE)  # the next run in this folder has none, and keeps the earlier ones
    assert not list(Path("run").glob("statistics*"))
    assert len(list(Path("run/.earlier/1").glob("statistics*"))) == 4


def test_a_plug_in_records_on_a_log_too(cli):
    results = sg.run(*TINY[2:], "env.learn=all", algos=[Counting], log=EXAMPLE / "shop.csv", quiet=True)
    rounds = results.statistics.query("name == 'rounds' and seed == 0")
    assert rounds["t"].tolist() == results.value.query("seed == 0")["t"].tolist()
    assert (rounds["value"].diff() == rounds["t"].diff())[1:].all()


def test_the_estimation_error_is_the_mean_distance_from_the_true_preferences(cli):
    results = sg.run(*TINY, "diagnostics=true", algos=[Counting], quiet=True)
    truth = sg.make_env().preferences
    expected = np.mean([np.linalg.norm(user / 10 - truth[user]) for user in range(30)])
    assert results.statistics.query("name == 'estimation_error'")["value"].tolist() == pytest.approx([expected] * 6)


def test_a_built_in_policys_series_are_those_of_the_same_rounds_by_hand(cli):
    cli("run", *TINY, "algo=auto", "diagnostics=true", HERE)
    env = sg.make_env()
    policy = sg.AutoGraphTS(env.graph, env.dim, seed=stream_seeds(1, EVALUATION).policy)
    for user, contexts, rewards, _ in rounds_of(env, 1, 250):
        choice = policy.choose(user, contexts)
        policy.update(user, contexts, choice, rewards[choice.arm])
    error = np.mean([np.linalg.norm(policy.estimate(user) - env.preferences[user]) for user in env.graph])
    last = table("run/statistics.csv").query("seed == 1 and t == 250").set_index("name")["value"]
    assert last.to_dict() == pytest.approx(policy.statistics() | {"estimation_error": error})
    assert table("run/trust.csv")["graph_trust"].iloc[-1] == last["graph_trust"]


@pytest.mark.parametrize("algo", mostly_slow(POLICIES))
def test_looking_changes_no_result(cli, algo):
    for diagnostics in ("true", "false"):
        cli("run", *TINY, f"algo={algo}", "log_every=7", f"diagnostics={diagnostics}", f"hydra.run.dir={diagnostics}")
    assert Path("true/regret.csv").read_bytes() == Path("false/regret.csv").read_bytes()
    assert "estimation_error" in manifest("true")["series"]
    assert "estimation_error" not in manifest("false")["series"]


def test_a_policy_without_series_is_not_paused_for_them(cli, monkeypatch):
    sizes, play = [], sg.Random.play_batch
    monkeypatch.setattr(sg.Random, "play_batch", lambda *given: sizes.append(len(given[1])) or play(*given))
    cli("run", "algo=random", "T=500", "seeds=1", "log_every=1", HERE)
    assert sum(sizes) == 500
    assert len(sizes) < 100
    assert not Path("run/statistics.csv").exists()


@pytest.mark.parametrize(
    ("method", "answer", "said"),
    [
        ("statistics", lambda self: {"width": [1, 2]}, "invalid statistics in round 100: {'width': .1, 2.}"),
        ("statistics", lambda self: 1 / 0, "(?s)round 100, in statistics.*ZeroDivisionError"),
        ("estimate", lambda self, user: np.zeros(41), r"shape \(41,\) in round 100. Return 40 numbers"),
    ],
)
def test_a_bad_answer_is_named(cli, method, answer, said):
    with pytest.raises(sg.SemigraphError, match=said):
        sg.run(*TINY, "diagnostics=true", algos=[type("Bad", (Counting,), {method: answer})], quiet=True)


@pytest.mark.figures
def test_beside_a_plug_in_a_baselines_series_are_drawn_on_request(cli):
    keys = [*TINY, "figures=false", "report.formats=[png]", "report.width=2"]
    results = sg.run(*keys, algos=[type("Plain", (Counting,), {"statistics": None}), "auto"], out="sweep", quiet=True)
    assert not Path("sweep/trust.png").exists()
    assert "graph_trust" in set(results.statistics["name"])
    cli("report", "sweep", "report.only=[auto]")
    assert Path("sweep/trust.png").exists()


def test_an_environment_gives_the_rounds_of_a_run_to_keep(cli):
    env = sg.make_env("env=synthetic", "env.gamma=2", "env.dim=400")
    assert (len(env.graph), env.dim, env.n_arms, env.preferences.shape) == (30, 400, 10, (30, 400))
    batches = list(islice(env.rounds(3), 3))
    assert not np.array_equal(batches[0].contexts, batches[1].contexts)
    users, contexts, _, means = map(np.concatenate, zip(*batches, strict=True))
    np.testing.assert_allclose(means, np.einsum("tad,td->ta", contexts, env.preferences[users]), atol=1e-12)
    cli("run", "algo=random", "env.gamma=2", "env.dim=400", f"T={len(users)}", "seed=3", "seeds=1", HERE)
    assert table("run/regret.csv")["random_regret"].iloc[-1] == pytest.approx((means.max(1) - means.mean(1)).sum())
    env.preferences[:] = 0
    assert env.preferences.any()


def test_an_environment_of_tables_has_no_preferences_and_writes_nothing(cli):
    plays = pd.read_csv(EXAMPLE / "plays.csv")
    env = sg.make_env("env.repeats=false", graph=EXAMPLE / "friends.csv", interactions=plays, tags=EXAMPLE / "tags.csv")
    assert env.preferences is None
    assert set(env.users) >= set(plays["user"].astype(str))
    assert sum(len(batch.users) for batch in env.rounds(0)) == len(plays.drop_duplicates(["user", "item"]))
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (["env.gama=2"], "Did you mean env.gamma"),
        (["env.gamma=1,2"], "several values"),
        (["env=log", f"env.log={EXAMPLE / 'shop.csv'}"], "no rounds to step through"),
    ],
)
def test_a_bad_environment_is_refused(keys, said):
    with pytest.raises(sg.InputError, match=said):
        sg.make_env(*keys)


def test_the_guides_wrapped_environment_runs_and_is_cached(cli, tmp_path):
    command = follow("docs/how-to/own-algorithm.md", tmp_path)[-1][1:]
    cli(*command, *TINY[:-1], HERE)
    assert "0 computed" in cli(*command, *TINY[:-1], HERE).out
    visits = table("run/users.csv").groupby("user")["visits"].sum()
    assert visits[:3].sum() > 0.5 * visits.sum()
    assert "estimation_error" in manifest("run")["series"]
    assert manifest("run")["data"]["read"] == {}


def test_a_plug_in_environment_has_its_own_keys_and_preferences(cli, plug):
    source = """
import numpy as np, semigraph_cli as sg
class Env:
    dim, n_arms, graph = 2, 2, np.zeros((1, 1))
    def __init__(self, preferences, pools):
        self.preferences = pools * np.array([preferences])
    def rounds(self, seed):
        yield sg.Rounds([0] * 9, np.ones((9, 2, 2)), np.ones((9, 2)), np.ones((9, 2)))
"""
    plug(source, "env", "mine.Env")
    keys = ["--config-dir=conf", "env=mine", "+env.pools=2"]
    assert sg.make_env(*keys, "+env.preferences=[1,3]").preferences.tolist() == [[2, 6]]
    keys += ["+env.preferences=[1,3,5]", "algo=random", "T=9"]
    cli("run", *keys)  # which has no use for them
    assert "of shape (1, 2)" in cli("run", *keys, "diagnostics=true", code=1).err


def test_a_policy_may_ask_for_the_environment_while_it_runs(cli):
    class Oracle(Counting):
        def __init__(self, graph, dim, *, seed):
            super().__init__(graph, dim, v=0, seed=seed)
            self.truth = sg.make_env().preferences

        def choose(self, user, contexts):
            return int((contexts @ self.truth[user]).argmax())

    results = sg.run(*TINY, algos=[Oracle], quiet=True)
    assert results.summary["regret_ratio"].tolist() == [0]
    assert results.exponents["exponent"].isna().all()
