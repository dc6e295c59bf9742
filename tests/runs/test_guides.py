"""The guides' examples, run as they are written."""

import re
import shutil
import subprocess
import sys

import pytest
from helpers import follow, separately, table

from semigraph_cli.report.comparison import Comparison
from semigraph_cli.report.curves import curve_panels
from semigraph_cli.report.runs import find_runs


@pytest.mark.slow
def test_own_data(cli, tmp_path):
    commands = follow("docs/how-to/own-data.md", tmp_path) + follow("docs/reference/tables.md", tmp_path)
    inspect, test, *runs = [command[1:] for command in commands if "docs/example" in " ".join(command)]
    assert "jazz" in cli(*inspect).out
    assert "Verdict: helps." in cli(*test).out  # the example's friends share their taste
    assert len(runs) == 4
    for number, command in enumerate(runs):
        cli(*command, f"hydra.run.dir={number}")
    tags, nothing = (table(f"{number}/summary.csv").iloc[0] for number in (0, 1))
    assert tags["reward_ratio"] > 2
    assert nothing["reward_ratio"] - nothing["reward_ratio_ci"] > 1  # with neither features nor repeats


@pytest.mark.slow
def test_own_algorithm_and_environment(tmp_path):
    algorithm, environment, _ = follow("docs/how-to/own-algorithm.md", tmp_path)
    assert re.search(r"mine +v=.*epsilon=", separately(*algorithm[1:], "hydra.sweep.dir=a", cwd=tmp_path).stdout)
    summary = table(tmp_path / "a/summary.csv")
    assert summary["algo"].tolist() == ["mine", "semigraphts"]
    assert summary["regret_ratio"].max() < 0.9
    assert len(table(tmp_path / "a/0/tuning.csv")) == 2 * 5 * 2 * 5
    mine, ours = (table(tmp_path / f"a/{job}/regret.csv") for job in (0, 1))
    assert mine["random_regret"].equals(ours["random_regret"])

    (panel,) = curve_panels(Comparison(find_runs([tmp_path / "a"]).runs))
    assert [line.label for line in panel.lines] == ["mine", "SemiGraphTS"]
    assert (tmp_path / "a/comparison.png").exists()

    separately(*environment[1:], "hydra.sweep.dir=b", "figures=false", cwd=tmp_path)
    assert table(tmp_path / "b/summary.csv")["env.rise"].tolist() == [0, 0, 2, 2]


@pytest.mark.slow
def test_from_a_plug_in_to_figures_a_table_and_a_rerun(tmp_path):
    run, report, rerun = follow("docs/how-to/write-a-paper.md", tmp_path)
    separately(*run[1:], "env.world_seed=range(3)", cwd=tmp_path)
    assert re.search("correction: Ours.* (is|are) better", separately(*report[1:], cwd=tmp_path).stdout)
    folder, elsewhere = tmp_path / "outputs/paper", tmp_path / "elsewhere"
    assert table(folder / "contrasts.csv")["replications"].tolist() == [3] * 6
    assert re.search(r"\\gamma\$=5(?s:.*)Ours without the graph", (folder / "table.tex").read_text(encoding="utf-8"))
    assert {file.stem for file in folder.glob("*.pdf")} == {"comparison", "by_env_gamma", "statistics_estimation_error"}
    assert "Exponents are fitted" in (folder / "comparison.caption.txt").read_text(encoding="utf-8")
    shutil.copytree(folder, elsewhere / "outputs/paper")
    assert "Jobs: 24 identical" in separately(*rerun[1:], cwd=elsewhere).stdout
    subprocess.run([sys.executable, "restyle.py"], cwd=tmp_path, capture_output=True, check=True)
    assert (tmp_path / "regret.png").exists()


@pytest.mark.slow
def test_the_fast_plug_in_learns_as_the_plain_one_does(tmp_path):
    follow("docs/how-to/write-a-paper.md", tmp_path)
    (command,) = follow("docs/how-to/fast-plug-ins.md", tmp_path)
    separately(*command[1:], "T=2000", "seeds=2", "figures=false", "hydra.sweep.dir=a", cwd=tmp_path)
    plain, fast = table(tmp_path / "a/summary.csv")["regret_ratio"]
    assert fast == pytest.approx(plain, rel=0.1)
    assert fast < 0.8


@pytest.mark.slow
def test_the_guide_to_benchmarks(cli, tmp_path):
    *_, classification = follow("docs/how-to/benchmarks.md", tmp_path)
    assert "linucb_sin on classification: regret ratio" in cli(*classification[1:]).out
    subprocess.run([sys.executable, "vectors.py"], cwd=tmp_path, capture_output=True, check=True)
    assert table(max(tmp_path.glob("outputs/*/*/sweep.json")).with_name("summary.csv"))["regret_ratio"].max() < 0.9


@pytest.mark.parametrize(("script", "printed"), [("serve.py", "["), ("experiment.py", "{'verdict': 'helps'")])
@pytest.mark.slow
def test_python_api(tmp_path, script, printed):
    follow("docs/how-to/python.md", tmp_path)
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1].startswith(printed)
    assert (tmp_path / "policy.npz").exists() == (script == "serve.py")


@pytest.mark.slow
def test_the_readmes_own_data_command_works_offline(cli, tmp_path):
    (command,) = [command for command in follow("README.md", tmp_path) if "env=custom" in command]
    assert "Kept (users: 120" in cli(*command[1:], "t0=200", "T=500").err
