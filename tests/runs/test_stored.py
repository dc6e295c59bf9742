"""What users stored with a release opens in every later one. A new format adds a folder to tests/stored."""

import json
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import POLICIES, ROOT, manifest, table

import semigraph_cli as sg

FORMAT_1, FORMAT_2 = (ROOT / f"tests/stored/format{number}" for number in (1, 2))


@pytest.mark.parametrize("stored", [FORMAT_1, FORMAT_2], ids=lambda folder: folder.name)
def test_a_sweep_and_its_runs(cli, stored):
    shutil.copytree(stored / "sweep", "sweep")
    assert cli("report", "sweep", "-o", "report").err == ""
    stored, rebuilt = table("sweep/summary.csv"), table("report/summary.csv")
    assert rebuilt[stored.columns].to_dict() == {
        name: pytest.approx(column, nan_ok=True) for name, column in stored.to_dict().items()
    }
    assert Path("report/weight.png").exists()
    cli("report", "sweep/0")
    assert {file.name for file in Path("sweep/0").glob("*.png")} == {"regret.png", "tuning.png"}


def test_format_1_stands_beside_a_new_run_on_the_same_rounds(cli):
    shutil.copytree(FORMAT_1 / "sweep/0", "old")
    words = shlex.split(manifest("old")["sweep"]["overrides"])
    cli("run", *words, "tuning=race", "retune=true", "hydra.run.dir=new")
    printed = cli("report", "old", "new", "-o", "both").out
    assert table("both/summary.csv")[["tuning", "retune"]].to_numpy().tolist() == [["paper", False], ["race", True]]
    assert re.search(r"\+\d\.\d{3} ± \d", printed)  # they are paired
    assert "Without retune=true, the ± leaves out the luck of tuning" in printed


def test_a_graph_test_of_format_2(cli):
    with zipfile.ZipFile(FORMAT_2 / "graph_test.zip") as archive:
        archive.extractall("test")
    stored = json.loads(Path("test/verdict.json").read_bytes())
    assert f"Verdict: {stored['verdict']}." in cli("report", "test", "-o", "report").out
    assert table("report/summary.csv")["regret_ratio"].tolist()[2:] == pytest.approx(stored["rewired"])


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_of_format_1_holds_its_estimates_and_goes_on_learning(name):
    folder = FORMAT_1 if (FORMAT_1 / f"{name}.npz").exists() else ROOT / "tests/stored/format1_more_policies"
    record = json.loads((folder / "policies.json").read_text(encoding="utf-8"))
    policy, (before, after) = sg.load_policy(folder / f"{name}.npz"), record["estimates"][name]
    np.testing.assert_allclose([policy.estimate(user) for user in record["users"]], before, atol=1e-9)
    for user, contexts, arm, reward in record["log"]:
        policy.update(user, contexts, sg.Choice(arm, [0.5, 0.5]), reward)
    # Adaptive's weight goes through Monte Carlo probabilities, which may differ by a draw between processors.
    tolerance = 1e-3 if name == "adaptive" else 1e-9
    np.testing.assert_allclose([policy.estimate(user) for user in record["users"]], after, atol=tolerance)
    assert policy.choose("ann", contexts).arm in (0, 1)
