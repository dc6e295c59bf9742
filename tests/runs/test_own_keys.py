"""A plug-in's own keys in sweeps, and plug-ins in `bench` and `figures`."""

from pathlib import Path

import pytest
from helpers import SMALL, manifest, mostly_slow, table

SOURCE = """
class Policy:
    def __init__(self, graph, dim, *, seed, rate, use_graph=True, fails_at=0):
        if dim == fails_at:
            raise ValueError("too wide")
        self.arm = int(10 * rate) + use_graph

    def choose(self, user, contexts):
        return self.arm

    def update(self, user, contexts, choice, reward):
        pass
"""
MINE, QUICK = ["--config-dir", "conf"], [*SMALL, "report.formats=[png]"]


@pytest.fixture(autouse=True)
def _plugged(plug):
    plug(SOURCE, target="mine.Policy\ntune: {rate: [0.1, 0.2]}")


@pytest.mark.parametrize("key", mostly_slow(["algo.use_graph", "+algo.use_graph"], ["algo.use_graph"]))
def test_baselines_run_once_beside_an_ablation(cli, key):
    sweep = [f"{key}=true,false", "algo=random,mine,lints_ind", "env.gamma=0,5", "hydra.sweep.dir=sweep"]
    cli("run", "-m", *MINE, *QUICK, *sweep)
    summary = table("sweep/summary.csv")
    assert summary["algo"].value_counts().to_dict() == {"mine": 4, "random": 2, "lints_ind": 2}
    assert summary["algo.use_graph"].notna().tolist() == (summary["algo"] == "mine").tolist()
    names = {*table("sweep/contrasts.csv")[["algo", "reference"]].to_numpy().flat}
    assert names == {"random", "lints_ind", "mine (use_graph=true)", "mine (use_graph=false)"}


@pytest.mark.parametrize("key", ["algo.use_grahp=true,false", "algo.use_grahp=true", "+algo.use_grahp=true"])
def test_a_key_that_no_algorithm_has_is_refused(cli, key):
    message = cli("run", "-m", *MINE, *QUICK, "algo=mine,random", key, code=2).err
    assert "unknown key algo.use_grahp. Did you mean algo.use_graph?" in message
    assert "unknown key algo.use_graph" in cli("run", *QUICK, "algo.use_graph=true", code=2).err
    assert not Path("outputs").exists()


def test_a_tuned_argument_is_pinned_with_no_plus(cli):
    cli("run", *MINE, *QUICK, "algo=mine", "algo.rate=0.3", "hydra.run.dir=one")
    cli("run", "-m", *MINE, *QUICK, "algo=mine,random", "algo.rate=0.3", "hydra.sweep.dir=sweep")
    for folder in ("one", "sweep/0"):
        assert table(f"{folder}/tuning.csv")["rate"].tolist() == [0.3]
    cli(*manifest("sweep/0")["command"].replace("'", "").split()[1:], "hydra.run.dir=again")
    assert Path("again/regret.csv").read_bytes() == Path("one/regret.csv").read_bytes()
    shown = cli("run", *MINE, "algo=mine", "algo.rate=0.3", "report.labels={mine:a & b}", "--cfg", "job").out
    assert "rate: 0.3" in shown
    assert "mine: a & b" in shown


def test_an_own_key_works_with_a_search_path_and_in_the_name_of_a_folder(cli):
    keys = [f"hydra.searchpath=[file://{Path('conf').absolute()}]", "hydra.sweep.dir=rate_${algo.rate}"]
    keys += ["hydra.sweep.subdir=${hydra.job.override_dirname}", "+algo.rate=0.3", "algo=mine", "T=50", "figures=false"]
    cli("run", "-m", *keys)
    assert Path("rate_0.3/+algo.rate=0.3,T=50,algo=mine,figures=False/regret.csv").exists()


def test_bench_times_a_plug_in_again_after_an_edit_and_goes_on_after_its_error(cli):
    command = ["bench", *MINE, "algo=mine,random", "n_users=[]", "dim=3,4", "n_arms=[]", "rounds=5", "out=bench"]
    command += ["cache_dir=cache", "report.formats=[png]"]
    cli(*command, "algo.use_graph=true,false")
    assert set(table("bench/bench.csv")["algo"]) == {"mine (use_graph=true)", "mine (use_graph=false)", "random"}
    cli(*command)
    Path("mine.py").write_text(SOURCE.replace("fails_at=0", "fails_at=4"))
    assert "too wide" in cli(*command, code=1).err
    assert table("bench/bench.csv")["status"].tolist() == ["measured", "measured", "missing: failed", "measured"]


@pytest.mark.slow
def test_figures_makes_all_four_with_a_plug_in(cli, lastfm_folder):
    keys = ["algo=mine,semigraphts", "algo.use_graph=true,false", "env.world_seed=1,2", "report.pool=[env.world_seed]"]
    cli("figures", "--quick", *MINE, *keys, "t0=50", "T=200", f"env.data={lastfm_folder}", "-o", "out")
    for number in (1, 2, 3, 4):
        algos = set(table(f"out/figure{number}.csv")["algo"])
        assert algos == {"mine (use_graph=true)", "mine (use_graph=false)", "semigraphts"}
    assert "over 2 graphs" in Path("out/figure1.caption.txt").read_text(encoding="utf-8")
    assert "over seeds" in Path("out/figure4.caption.txt").read_text(encoding="utf-8")
    assert len(table("out/fig1_contrasts.csv")) == 4
