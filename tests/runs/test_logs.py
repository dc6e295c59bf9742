"""env=log under each command."""

import itertools
import json
import shutil
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, Page, manifest, table
from scipy import stats
from test_guides import follow

import semigraph_cli as sg
from semigraph_cli.report.kinds import paired_difference
from semigraph_cli.report.text import NO_WINNER

PAYS = np.array([0.2, 0.4, 0.8])
ITEMS = pd.DataFrame({"item": list("abc"), "x": [1.0, 0, 0], "y": [0, 1.0, 0], "z": [0, 0, 1.0]})
FILES = ["env=log", "env.log=log.csv", "env.items=items.csv"]
QUICK = ["grid.v=[1,30]", "grid.lam=[1]", "seeds=3", "figures=false"]


def clicks(rows=4000, probs=(0.5, 0.3, 0.2), pays=PAYS, seed=0):
    rng = np.random.default_rng(seed)
    arms = rng.choice(3, rows, p=probs)
    columns = {"user": rng.integers(8, size=rows), "item": ITEMS["item"].to_numpy()[arms]}
    return pd.DataFrame(columns | {"reward": 1 * (rng.random(rows) < pays[arms]), "propensity": np.array(probs)[arms]})


def error_over_blocks(scores):
    """The half-width of the mean from successive differences of √n blocks, written plainly."""
    count = round(len(scores) ** 0.5)
    blocks = np.split(scores, [len(scores) * k // count for k in range(1, count)])
    squares = [(a.mean() - b.mean()) ** 2 / (1 / len(a) + 1 / len(b)) for a, b in itertools.pairwise(blocks)]
    return stats.t.ppf(0.975, 2 * (count - 1) ** 2 / (3 * count - 4)) * np.sqrt(np.mean(squares) / len(scores))


@pytest.fixture
def files(cli):
    clicks().to_csv("log.csv", index=False)
    ITEMS.to_csv("items.csv", index=False)


@pytest.mark.figures
def test_a_run_reports_values_and_no_regret(cli, files):
    said = cli("run", *FILES, *QUICK, "algo=lints_sin", "figures=true", "diagnostics=true", "hydra.run.dir=a").out
    (summary,), log = table("a/summary.csv").to_dict("records"), clicks()
    assert (summary["T"], summary["v"], summary["supported"]) == (3200, 1, True)
    assert summary["logged_value"] == pytest.approx(log["reward"][800:].mean())
    assert summary["value"] == pytest.approx(0.78, abs=0.05)  # the best item pays 0.8
    assert summary["gain"] == pytest.approx(summary["value"] - summary["logged_value"])
    assert summary["rounds_learnt"] == pytest.approx(0.2 * 3200, rel=0.1)
    assert np.isnan(summary["regret_ratio"])
    assert "regret" not in said + "".join(path.name for path in Path("a").iterdir())
    assert Path("a/value.png").exists()
    assert list(table("a/tuning.csv")) == ["v", "lam", "value", "selected", "seed", "rounds", "failed"]
    assert table("a/users.csv")["gain"].sum() == pytest.approx(3 * 3200 * summary["gain"])


def test_only_a_logs_run_has_its_value_files_cleared(cli, files):
    simulation = ["run", "algo=random", "T=10", "figures=false", "hydra.run.dir=a"]
    cli("run", *FILES, *QUICK, "algo=random", "hydra.run.dir=a")
    cli(*simulation)
    assert not Path("a/value.csv").exists()
    assert not Path("a/cells.csv").exists()
    Path("a/value.csv").write_text("mine")
    cli(*simulation)
    assert Path("a/value.csv").read_text() == "mine"


def test_tuning_and_evaluation_share_no_row(cli):
    log, other = clicks(), clicks(seed=1)
    logs = log, pd.concat([log[:800], other[800:]]), pd.concat([other[:800], log[800:]])
    words = [*QUICK, "algo=lints_sin", "env.reward_model=false", "tuning=race", "grid.v=[1,30,40,50]"]
    whole, same_start = (sg.run(*words, log=each, items=ITEMS, quiet=True).tuning for each in logs[:2])
    assert whole.equals(same_start)
    assert sorted(whole.query("seed == 0")["rounds"]) == [89, 800, 800, 800]
    whole, same_start, same_end = (sg.run(*words, "algo.v=1", log=each, items=ITEMS, quiet=True).value for each in logs)
    assert whole.equals(same_end)
    assert not whole.equals(same_start)


def test_random_choice_has_the_plain_importance_weighted_value(cli):
    log = clicks()
    words = ["algo=random", "t0=0", "T=1000000", "env.reward_model=false", "figures=false"]
    summary = sg.run(*words, log=log, items=ITEMS, quiet=True).summary.iloc[0]
    weights = 1 / 3 / log["propensity"]
    scores = weights * log["reward"]
    assert summary["value"] == pytest.approx(scores.mean())
    for name, each in [("value_ci", scores), ("gain_ci", scores - log["reward"])]:
        by_blocks = error_over_blocks(each.to_numpy())
        assert summary[name] == pytest.approx(max(stats.t.ppf(0.975, len(log) - 1) * each.sem(), by_blocks))
    assert summary["effective_rows"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())


def test_a_sweep_names_a_winner_and_resumes_from_the_cache(cli, files):
    words = ["run", "-m", *FILES, *QUICK, "algo=lints_sin,random"]
    assert "LinTS-Sin is best, with a value of 0.7" in cli(*words, "hydra.sweep.dir=a").out
    assert "Tasks: 0 computed" in cli(*words, "hydra.sweep.dir=b").out
    assert "LinTS-Sin beats the logging policy" in cli("report", "b").out
    text = Page("b/report.html").text
    assert all(heading in text for heading in ("over the logging policy", "rounds learnt", "effective sample size"))
    assert "regret" not in text
    assert "0 reused" in cli("run", *FILES, *QUICK, "algo=random", "t0=900", "T=3100", "hydra.run.dir=c").out
    assert "first_row=901" in cli("report", "b", "c").out


def test_a_difference_covers_the_logs_sampling_error(cli):
    """Two fixed choices: seeds agree exactly, so all of the ± is the log's."""

    def always(arm):
        methods = {"__init__": lambda *_, seed: None, "choose": lambda *_: arm, "update": lambda *_: None}
        return type(f"Always{arm}", (), methods)

    log, words = clicks(), ["t0=0", "seeds=2", "env.reward_model=false", "figures=false"]
    results = sg.run(*words, log=log, items=ITEMS, algos=[always(0), always(1)], quiet=True)
    gaps = log["reward"] / log["propensity"] * log["item"].map({"a": 1, "b": -1, "c": 0})
    mean, half_width = paired_difference(*results.runs)
    assert mean == pytest.approx(gaps.mean())
    assert half_width == pytest.approx(error_over_blocks(gaps.to_numpy()))
    assert half_width == pytest.approx(1.96 * stats.sem(gaps), rel=0.25)


@pytest.mark.parametrize(
    ("log", "doubt"),
    [
        (clicks(pays=PAYS / 50), "So few cannot rank learners"),
        (clicks(probs=(0.5, 0.5, 0)), "never shows 1 of the candidates ('c')"),
        (clicks().assign(propensity=1.0), "weights average 0.33"),
        (clicks(400), "only about 64 rounds"),
        (clicks(9000, (0.02, 0.02, 0.96), PAYS[::-1] / 8), "an effective sample size of only"),
        (clicks().assign(reward=np.random.default_rng(0).lognormal(0, 3, 4000)), "of the variance of the rewards"),
    ],
    ids=["few rewards", "never shown", "no exploring", "short", "small effective sample", "heavy tails"],
)
def test_a_log_that_cannot_support_an_answer_says_so_first(cli, files, log, doubt):
    log.to_csv("log.csv", index=False)
    said = cli("run", "-m", *FILES, *QUICK, "algo=lints_sin,random", "hydra.sweep.dir=a").out
    for text in said, Page("a/report.html").text:
        assert text.index(NO_WINNER) < text.index(doubt) < text.index("LinTS-Sin")
        assert "best" not in text.replace("from the best", "").replace(".best", "").replace("best single item", "")
    assert not table("a/summary.csv")["supported"].all()
    assert doubt in " ".join(sg.load_results("a").doubts)


def test_a_graph_test_on_a_thin_log_finds_no_evidence(cli):
    words = ["algo=semigraphts", "algo.v=0.1", "algo.lam=1", "seeds=2"]
    results = sg.graph_test(*words, log=clicks(400), items=ITEMS, graph=nx.cycle_graph(8), quiet=True)
    assert (results.verdict["verdict"], results.verdict["metric"]) == ("no evidence", "value")
    assert results.verdict["doubts"][0] in Page(results.folder / "report.html").text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "env=log"], "needs env.log."),
        (["run", *FILES, "t0=4000"], "t0=4000: the log has 4,000 rows"),
        (["run", *FILES, "t0=0"], "no rows to tune on"),
        (["run", *FILES, "T=0"], "T=0: it must be from 1"),
        (["run", *FILES, "env.quantile=2"], "env.quantile=2: it must be from 0 to 1"),
        (["run", *FILES, "env.sample=0"], "env.sample=0: it must be above 0"),
        (["run", *FILES, "env.categories=x"], "env.categories=x: it must be true"),
        (["graph-test", *FILES], "Check env.graph"),
        (["write-log", "env=log"], "a log already"),
        (["write-log", "-o", "."], "log.csv is there already"),
        (["write-log", "explore=2"], "explore=2: it must be from 0 to 1"),
    ],
)
def test_bad_keys_are_refused(cli, files, words, message):
    assert message in cli(*words, code=2).err


def test_a_written_log_has_true_propensities(cli):
    environment = ["env.n_users=4", "env.n_arms=4", "env.dim=8", "env.baseline=none", "algo.v=0.1", "algo.lam=1"]
    command = cli("write-log", *environment, "T=4000", "-o", "a").out.splitlines()[-1].split()
    log = table("a/log.csv")
    arms = [listed.split("|").index(item) for item, listed in zip(log["item"], log["candidates"], strict=True)]
    assert (1 / log["propensity"]).groupby(arms).sum().tolist() == pytest.approx([4000] * 4, rel=0.15)
    cli(*command[1:], "algo=random", "figures=false", "hydra.run.dir=b")
    (summary,) = table("b/summary.csv").to_dict("records")
    assert abs(summary["value"]) < summary["value_ci"] < summary["logged_value"] / 10  # arms are symmetric about 0


@pytest.mark.slow
def test_the_guides_simulated_log(cli, tmp_path):
    write, run = (command[1:] for command in follow("docs/how-to/logs.md", tmp_path)[3:5])
    cli(*write)
    assert "AutoGraphTS* has the best mean" in cli(*run, "figures=false").out
    keys = [word for word in run if word.startswith("env")]
    assert "No warnings." in cli("inspect", *keys).out
    assert "Verdict: helps." in cli("graph-test", *keys, "seeds=1").out


@pytest.mark.parametrize(("logger", "value", "effective"), [("random", 0.00460, 10000), ("bts", 0.00301, 656)])
@pytest.mark.slow
def test_the_open_bandit_dataset(cli, real_data, logger, value, effective):
    folder = real_data("obd") / logger
    keys = ["env=log", f"env.log={folder}/men.csv", f"env.items={folder}/item_context.csv", "figures=false"]
    cli("run", *keys, "algo=random", "t0=0", "env.reward_model=false", "hydra.run.dir=a")
    (summary,) = table("a/summary.csv").to_dict("records")
    assert (round(summary["value"], 5), round(summary["effective_rows"])) == (value, effective)
    said = cli("run", *keys, *QUICK, "env.categories=true", "hydra.run.dir=b").out
    assert said.index("So few cannot rank learners") < said.index("  value")
    assert manifest("b")["data"]["account"]["kept"]["features"] == 28


def test_a_stored_run_on_a_log_opens_beside_older_ones(cli):
    zipfile.ZipFile(ROOT / "tests/stored/format3/sweep.zip").extractall("log")
    shutil.copytree(ROOT / "tests/stored/format1/sweep", "old")
    assert json.loads(Path("log/0/manifest.json").read_bytes())["format"] == 3
    results = sg.load_results("log", "old")
    assert results.summary["value"][:2].round(3).tolist() == [0.591, 0.46]
    assert set(results.value["env"]) == {"log"}
    assert "log" not in set(results.regret["env"])
    said = cli("report", "log", "old", "-o", "both").out
    assert "log: LinTS-Sin at v=0.1, λ=1 has the best mean" in said
    assert "regret ratio" in said
