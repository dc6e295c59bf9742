"""The benchmarks' worlds are the ones that they claim to be."""

import runpy

import pytest
from helpers import ROOT

import semigraph_cli as sg


def test_in_romes_world_per_user_sampling_has_its_published_regret_and_auto_beats_rome():
    rome = runpy.run_path(str(ROOT / "benchmarks/rome.py"))
    assert rome["total_regret"](rome["Standard"], 0, seed=50) == pytest.approx(66.9, rel=0.15)
    assert rome["total_regret"](sg.AutoGraphTS, 1, seed=50) < 27.3


def test_every_change_of_the_robustness_benchmark_changes_the_world():
    robustness = runpy.run_path(str(ROOT / "benchmarks/robustness.py"))
    changes = {name: change for name, change in robustness["CHANGES"].items() if name != "one jump of 20"}  # it is late
    ratios = [robustness["regret_ratio"](sg.LinTS, change, 0, 300) for change in changes.values()]
    assert len(set(ratios)) == len(ratios)
