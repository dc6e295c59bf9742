"""What users stored with a release opens in every later one. A new format adds a folder to tests/stored."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import POLICIES, ROOT, table

import semigraph_cli as sg

FORMAT_1 = ROOT / "tests/stored/format1"


def test_a_sweep_and_its_runs_of_format_1(cli):
    shutil.copytree(FORMAT_1 / "sweep", "sweep")
    assert cli("report", "sweep", "-o", "report").err == ""
    stored, rebuilt = table("sweep/summary.csv"), table("report/summary.csv")
    assert rebuilt[stored.columns].to_dict() == {
        name: pytest.approx(column, nan_ok=True) for name, column in stored.to_dict().items()
    }
    assert Path("report/weight.png").exists()
    cli("report", "sweep/0")
    assert {file.name for file in Path("sweep/0").glob("*.png")} == {"regret.png", "tuning.png"}


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_of_format_1_holds_its_estimates_and_goes_on_learning(name):
    record = json.loads((FORMAT_1 / "policies.json").read_text(encoding="utf-8"))
    policy, (before, after) = sg.load_policy(FORMAT_1 / f"{name}.npz"), record["estimates"][name]
    np.testing.assert_allclose([policy.estimate(user) for user in record["users"]], before, atol=1e-9)
    for user, contexts, arm, reward in record["log"]:
        policy.update(user, contexts, sg.Choice(arm, [0.5, 0.5]), reward)
    # Adaptive's weight goes through Monte Carlo probabilities, which may differ by a draw between processors.
    tolerance = 1e-3 if name == "adaptive" else 1e-9
    np.testing.assert_allclose([policy.estimate(user) for user in record["users"]], after, atol=tolerance)
    assert policy.choose("ann", contexts).arm in (0, 1)
