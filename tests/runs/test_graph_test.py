"""`env.shuffle`, `env.rewire`, `rescale`, and `semigraph graph-test`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import EXAMPLE, POLICIES, SMALL, Page, final_ratios, manifest, table
from scipy import stats

from semigraph_cli.config.schemas import SyntheticConfig
from semigraph_cli.envs.synthetic import Synthetic

TEST = ["graph-test", *SMALL, "-o", "test"]
TABLES = ["env=custom", f"env.interactions={EXAMPLE}/plays.csv", f"env.items={EXAMPLE}/features.csv"]
CLIQUES = """
import networkx as nx
import numpy as np

class Environment:
    '''Two cliques with opposite preferences; with `rewire` above 0, the graph links opposites instead.'''
    dim, n_arms = 2, 3

    def __init__(self, rewire=0, unit=1, origin=0):
        self.unit, self.origin = unit, origin
        self.graph = nx.complement(nx.barbell_graph(15, 0)) if rewire else nx.barbell_graph(15, 0)

    def rounds(self, seed):
        rng = np.random.default_rng(seed)
        while True:
            users, contexts = rng.integers(30, size=100), rng.uniform(-1, 1, (100, 3, 2))
            means = contexts[:, :, 0] * np.where(users < 15, 1, -1)[:, None]
            yield users, contexts, self.origin + self.unit * means, self.unit * means
"""
POLICY = """
class Policy:
    def __init__(self, graph, dim, *, seed):
        self.graph = graph

    def choose(self, user, contexts):
        return {arm}

    def update(self, user, contexts, choice, reward):
        pass
"""


def verdict(folder="test"):
    return json.loads(Path(folder, "verdict.json").read_bytes())


def test_rewiring_changes_what_policies_see_and_leaves_the_rounds(cli):
    printed = cli(
        "run", "-m", *SMALL, "algo=semigraphts,semits_ind", "env.rewire=null,1,2,empty", "hydra.sweep.dir=s"
    ).out
    regrets = [table(f"s/{job}/regret.csv") for job in range(8)]
    assert all(each["random_regret"].equals(regrets[0]["random_regret"]) for each in regrets)
    assert len({each["regret"].iloc[-1] for each in regrets[:4]}) == 4
    assert all(each["regret"].equals(regrets[3]["regret"]) for each in regrets[4:])  # SemiTS-Ind is it with no edges
    assert printed.count("from the best  ") == 1  # one environment, so all are paired
    assert table("s/summary.csv")["env.rewire"].fillna("").tolist() == ["", "1", "2", "empty"] * 2


def test_so_does_shuffling(cli):
    printed = cli("run", "-m", *SMALL, "algo=semigraphts,semits_ind", "env.shuffle=null,0,1", "hydra.sweep.dir=s").out
    regrets = [table(f"s/{job}/regret.csv") for job in range(6)]
    assert all(each["random_regret"].equals(regrets[0]["random_regret"]) for each in regrets)
    assert len({each["regret"].iloc[-1] for each in regrets[:3]}) == 3
    assert all(each["regret"].equals(regrets[3]["regret"]) for each in regrets[4:])
    assert printed.count("from the best  ") == 1
    assert table("s/summary.csv")["env.shuffle"].fillna(-1).tolist() == [-1, 0, 1] * 2


@pytest.mark.parametrize(
    ("words", "sign"),
    [
        (["algo=semigraphts"], -1),
        pytest.param([*TABLES, f"env.graph={EXAMPLE}/friends.csv", "T=2000"], 1, marks=pytest.mark.slow),
    ],
)
def test_the_verdict_is_the_rank_among_runs_that_anyone_can_repeat(cli, words, sign):
    printed = cli("graph-test", *SMALL, *words, "controls=20", "-o", "test").out
    metric = "reward_ratio" if sign > 0 else "regret_ratio"
    graphs = {"real": "env.shuffle=null", "empty": "env.rewire=empty", "1": "env.shuffle=1", "20": "env.shuffle=20"}
    for name, graph in graphs.items():
        cli("run", *SMALL, *["algo=adaptive"] * (sign > 0), *words, graph, "cache_dir=null", f"hydra.run.dir=s/{name}")
        assert Path(f"s/{name}/regret.csv").read_bytes() == Path(f"test/runs/{name}/regret.csv").read_bytes()
        assert manifest(f"s/{name}")["config"]["env"] == manifest(f"test/runs/{name}")["config"]["env"]
    real, empty, *controls = sign * table("test/summary.csv")[metric].to_numpy()
    record = verdict()
    assert record["p_value"] == (1 + sum(control >= real for control in controls)) / 21
    assert record["verdict"] == ("helps" if record["p_value"] <= 0.05 else "no evidence")
    assert (record["control"], sign * np.array(record["rewired"])) == ("shuffled", pytest.approx(controls))
    assert record["gain"] == pytest.approx(real - np.mean(controls))
    assert record["gain_over_no_graph"] == pytest.approx(real - empty)
    for text in (printed, Page("test/report.html").text):
        assert f"Verdict: {record['verdict']}." in text
        assert f"{record['gain']:+.3f}" in text
        assert "variance from tuning" not in text
        assert ("already paid for the same user" in text) == (sign > 0)
        assert "20 shuffled ones" in text
    if sign < 0:
        interval = stats.ttest_rel(
            final_ratios("test/runs/empty"), final_ratios("test/runs/real")
        ).confidence_interval()
        assert record["gain_over_no_graph_ci"] == pytest.approx(np.ptp(interval) / 2)


@pytest.mark.parametrize(("words", "word", "p_value"), [([], "helps", 0.05), (["env.rewire=0.5"], "hurts", 1)])
def test_on_a_plug_in_environment_whose_own_argument_is_called_rewire(cli, plug, words, word, p_value):
    plug(CLIQUES, "env", "mine.Environment")
    cli("graph-test", "--config-dir", "conf", "env=mine", *words, "T=300", "seeds=1", "-o", "test")
    assert (verdict()["verdict"], verdict()["p_value"]) == (word, p_value)
    assert (verdict()["gain"] > 0) == (word == "helps")
    assert verdict()["gain_over_no_graph_ci"] is None


def test_a_plug_in_environment_keeps_its_own_argument_called_shuffle(cli, plug):
    own = "origin=0, shuffle=False):\n        assert shuffle is True"
    plug(CLIQUES.replace("origin=0):", own), "env", "mine.Environment")
    cli("graph-test", "--config-dir", "conf", "env=mine", "env.shuffle=true", "T=300", "seeds=1", "-o", "test")
    assert verdict()["verdict"] == "helps"
    assert manifest("test/runs/1")["config"]["env"]["shuffle"] is True


@pytest.mark.slow
def test_the_rewards_unit_changes_no_verdict(cli, plug):
    def found(unit, origin, *words):  # as defaults, since another argument would give other random streams
        plug(CLIQUES.replace("unit=1, origin=0", f"unit={unit}, origin={origin}"), "env", "mine.Environment")
        said = cli("graph-test", "--config-dir", "conf", "env=mine", *words, "T=300", "seeds=1", "-o", "test").out
        assert ("standardised rewards" in said) == ("rescale=false" not in words)
        return [verdict()["p_value"], verdict()["real"], *verdict()["rewired"]]

    usual = found(1, 0)
    assert found(0.001, 0) == pytest.approx(usual)
    assert found(1000, -5000) == pytest.approx(usual)
    assert found(0.001, 0, "rescale=false")[1] > 2 * usual[1]


def test_a_plug_in_policy_is_told_the_rewards_as_they_are(cli, plug):
    strict = POLICY.format(arm="min(self.graph[user], default=0) % 3").replace("pass", "assert reward >= 99")
    plug(CLIQUES + strict, "env", "mine.Environment")
    plug(CLIQUES + strict)
    words = ["env=mine", "+env.origin=100", "algo=mine", "T=50", "seeds=1"]
    assert "standardised rewards" not in cli("graph-test", "--config-dir", "conf", *words).out


def test_ties_are_no_evidence(cli, plug):
    plug(POLICY.format(arm="min(self.graph.number_of_edges(), 9)"))  # shuffling leaves what it looks at
    cli(*TEST, "--config-dir", "conf", "algo=mine", "T=50")
    assert [verdict()[key] for key in ("verdict", "p_value", "p_value_hurts", "gain")] == ["no evidence", 1, 1, 0]


def test_a_plug_in_that_ignores_the_graph_is_found_out_early(cli, plug):
    plug(POLICY.format(arm=0))
    assert "algo=mine ignores the graph" in cli(*TEST, "--config-dir", "conf", "algo=mine", code=2).err
    assert len(list(Path("test/runs").iterdir())) == 3
    assert "did not finish" in cli("report", "test", code=2).err


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_says_that_it_uses_the_graph_exactly_if_that_changes_its_choices(name):
    env = Synthetic(SyntheticConfig(n_users=8, dim=6, n_arms=3))
    rounds = next(env.rounds(0))
    with_graph, without = (POLICIES[name](graph, 6, seed=0) for graph in (env.graph, env.graph.without_edges()))
    arms = [policy.play_batch(*rounds[:3])[0].tolist() for policy in (with_graph, without)]
    assert (arms[0] != arms[1]) == with_graph.uses_graph


BAD = {
    "env.edge_prob=0": "it has no edges",
    "env.edge_prob=1": "it is complete",
    "algo=lints_ind": "ignores the graph",
    "controls=18": "controls=18: it must be from 19",
    "controls=many": "a whole number",
    "control=30": "Did you mean controls?",
    "env.rewire=1": "makes its own controls",
    "env.shuffle=0": "makes its own controls",
    "env.gamma=0,5": "Give one",
    "experiment=fig1": "runs one job",
    "hydra/launcher=joblib": "Leave out sweeps, presets and launchers",
    "--config-dir absent": "not a folder",
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_value_gets_one_line_before_any_work(cli, words):
    (message,) = cli(*TEST, *words.split(), code=2).err.splitlines()
    assert BAD[words] in message
    assert not Path("test").exists()


@pytest.mark.slow
def test_a_test_resumes_and_is_reported_again_only_if_whole(cli):
    first = cli(*TEST, "T=100").out
    assert "2 computed, 42 reused" in cli(*TEST, "T=100", "controls=20").out
    cli(*TEST, "T=100")
    assert len(verdict()["rewired"]) == 19
    Path("test/report.html").unlink()
    assert cli("report", "test").out.splitlines()[:4] == first.splitlines()[:4]
    assert Path("test/report.html").exists()
    assert "would overwrite" in cli("report", "test/runs/1", "-o", "test", code=2).err
    assert "would overwrite" in cli("graph-test", "-o", "test/runs/1", code=2).err
    shutil.rmtree("test/runs/7")
    assert "run it again" in cli("report", "test", code=2).err


@pytest.mark.slow
def test_the_number_of_threads_changes_no_verdict(cli):
    for jobs in (1, 3):
        cli("graph-test", "T=200", "seeds=2", f"jobs={jobs}", "cache_dir=null", "-o", jobs)
    assert verdict("1") | {"command": ""} == verdict("3") | {"command": ""}


@pytest.mark.slow
def test_lastfms_friends_help(cli, lastfm_folder):
    cli("graph-test", "env=lastfm", f"env.data={lastfm_folder}", "T=6000", "seeds=1", "-o", "test")
    assert verdict()["verdict"] == "helps"
