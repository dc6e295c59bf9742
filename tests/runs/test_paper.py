"""`semigraph bench` and `semigraph figures`."""

from pathlib import Path

import numpy as np
import pytest
from helpers import table

from semigraph_cli.envs import lastfm
from semigraph_cli.report.lines import log_ticks


def test_bench_times_each_point(cli):
    cli("bench", "algo=semigraphts,lints_ind", "n_users=5,10", "dim=3", "n_arms=7", "out=bench")
    timings = table("bench/bench.csv")
    sizes = timings[["n_users", "dim", "n_arms"]].drop_duplicates().to_numpy().tolist()
    assert sizes == [[5, 40, 10], [10, 40, 10], [30, 3, 10], [30, 40, 7]]
    assert timings["status"].tolist() == ["measured"] * 8
    assert (timings["us_per_round"] > 0).all()
    assert Path("bench/bench.pdf").exists()


def test_a_point_beyond_its_budget_is_missing_and_not_estimated(cli):
    printed = cli("bench", "algo=lints_ind", "n_users=5", "dim=1000000", "n_arms=[]", "budget=0", "out=bench").out
    timings = table("bench/bench.csv")
    assert timings["status"].tolist() == ["missing: over the budget", "missing: too little memory"]
    assert timings["us_per_round"].isna().all()
    assert "missing" in printed


@pytest.mark.parametrize("override", ["dim=0", "dim=a", "algo=best", "budget=-1", "size=3", "rounds=0"])
def test_bench_names_a_bad_value(cli, override):
    assert override.partition("=")[0] in cli("bench", override, code=2).err
    assert not Path("outputs").exists()


def test_a_log_axis_drops_a_label_that_would_touch_the_next():
    assert log_ticks(np.array([8, 16, 32, 64, 128, 256, 512, 720])) == [8, 16, 32, 64, 128, 256, 720]
    assert log_ticks(np.array([30])) == [30]


@pytest.mark.slow
def test_without_lastfm_the_other_figures_are_made_and_the_command_fails(cli, monkeypatch, tmp_path):
    monkeypatch.delenv("SEMIGRAPH_DATA_DIR", raising=False)
    monkeypatch.setenv("SEMIGRAPH_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(lastfm, "RETRIES", 0)
    out = r"a\\b\é (1)"
    message = cli("figures", "--quick", "t0=50", "T=200", "env.url=no-address", "-o", out, code=1).err
    assert "Left out Figure 4" in message
    made = {file.name for file in Path(out).glob("figure*")}
    assert made == {f"figure{number}.{kind}" for number in (1, 2, 3) for kind in ("png", "pdf", "csv", "caption.txt")}
    assert table(Path(out, "figure1.csv")).groupby("panel")["algo"].nunique().tolist() == [8, 8]
    assert "Figure 4: the LastFM" in Path(out, "report.html").read_text(encoding="utf-8")
