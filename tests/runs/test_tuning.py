"""Successive halving, tuning afresh for each seed, and what is said of the choices."""

import math
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import SMALL, Page, by_hand, final_ratios, manifest, table
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.common.jobs import composed
from semigraph_cli.config.schemas import ProtocolConfig
from semigraph_cli.envs.base import TUNING
from semigraph_cli.envs.synthetic import Synthetic
from semigraph_cli.report.comparison import Comparison
from semigraph_cli.report.curves import curve_panels
from semigraph_cli.report.runs import open_run
from semigraph_cli.report.text import choices_text, on_edge
from semigraph_cli.runner import job
from semigraph_cli.runner.protocol import stages

GRID = [(v, lam) for v in (0.01, 0.1, 1.0) for lam in (0.04, 0.2, 1.0, 5.0)]
RACE = [*SMALL, "tuning=race", "t0=50", "T=500", "grid.v=[0.01,0.1,1]", "grid.lam=[0.04,0.2,1,5]"]
CAVEAT = "With retune=false"
COUNTING = """
import numpy as np

CHOICES = []

class Policy:
    def __init__(self, graph, dim, *, v, lam, seed, rounds=0):
        np.random.seed(seed)  # the global generator, which its rivals share
        self.v, self.lam = v, lam

    def choose(self, user, contexts):
        CHOICES.append(user)
        return int(np.argmax(self.lam * contexts.sum(axis=1) + self.v * np.random.randn(len(contexts))))

    def update(self, user, contexts, choice, reward):
        pass
"""


def files(folder):
    return [Path(folder, name).read_bytes() for name in ("regret.csv", "tuning.csv")]


@pytest.mark.figures
def test_a_race_is_what_whole_games_give_by_hand(cli):
    cli("run", *RACE, "seed=3", "seeds=1", "figures=true", "hydra.run.dir=run")
    regrets = {(v, lam): by_hand(TUNING, 3, 500, v=v, lam=lam)[:, 0] for v, lam in GRID}
    reached, left = dict.fromkeys(GRID, 50), GRID
    for judged_at, survivors, goal in [(50, 4, 150), (150, 3, 500)]:
        left = sorted(left, key=lambda point: regrets[point][judged_at - 1])[:survivors]
        reached |= dict.fromkeys(left, goal)
    best = min(left, key=lambda point: regrets[point][-1])
    tuning = table("run/tuning.csv")
    assert ",".join(tuning) == "v,lam,regret,selected,seed,rounds,failed"
    assert tuning["rounds"].tolist() == list(reached.values())
    np.testing.assert_allclose(tuning["regret"], [regrets[point][reached[point] - 1] for point in GRID])
    assert tuning["selected"].tolist() == [point == best for point in GRID]
    assert tuple(manifest("run")["chosen"].values()) == best
    assert Path("run/tuning.png").exists()


def test_a_survivor_goes_on_from_where_it_stood(cli, plug):
    plug(COUNTING)
    cli("run", "--config-dir", "conf", "algo=mine", *RACE, "retune=true", "hydra.run.dir=run")
    assert len(sys.modules["mine"].CHOICES) == table("run/tuning.csv")["rounds"].sum() + 2 * 500
    assert len(sys.modules["mine"].CHOICES) == 2 * (12 * 50 + 4 * 100 + 3 * 350 + 500)


@pytest.mark.parametrize("algo", ["semigraphts", "dyclu", "mine"])
@pytest.mark.slow
def test_a_race_ends_alike_when_resumed_or_short_of_memory(cli, plug, monkeypatch, algo):
    plug(COUNTING)
    race = ["run", "--config-dir", "conf", f"algo={algo}", *RACE, "retune=true"]
    cli(*race, "hydra.run.dir=whole")
    entries = sorted(Path("outputs/.cache").glob("*/*"))
    for entry in entries[::2]:
        entry.unlink()
    cli(*race, "hydra.run.dir=resumed")
    assert manifest("resumed")["units"] == {"computed": len(entries[::2]), "reused": len(entries[1::2])}
    monkeypatch.setattr(job, "policies_that_fit", lambda *_: 2)
    cli(*race, "jobs=1", "cache_dir=null", "hydra.run.dir=cramped")
    assert files("whole") == files("resumed") == files("cramped")


def test_a_tuned_argument_called_rounds_keeps_its_own_column(cli, plug):
    plug(COUNTING)
    tuned = ["+algo.tune.rounds=[1,2]", "algo.v=1", "algo.lam=1", "figures=true", "hydra.run.dir=run"]
    cli("run", "--config-dir", "conf", "algo=mine", *RACE, *tuned)
    assert table("run/tuning.csv")[["rounds", "algo.rounds"]].to_numpy().tolist() == [[500, 1], [500, 2]] * 2


@given(st.integers(1, 10**4), st.integers(1, 10**6), st.integers(2, 500))
def test_every_race_starts_with_all_and_ends_at_the_horizon_with_several(t0, horizon, points):
    rounds, runners = zip(*stages(ProtocolConfig(t0=t0, T=horizon, tuning="race"), points), strict=True)
    assert (runners[0], rounds[-1]) == (points, horizon)
    assert list(rounds[:-1]) == [t0 * 3**stage for stage in range(len(rounds) - 1)]
    assert list(rounds) == sorted(set(rounds))
    assert list(runners[1:]) == [max(3, math.ceil(count / 3)) for count in runners[:-1]]
    assert stages(ProtocolConfig(t0=t0, T=horizon), points) == [(t0, points)]


def test_the_default_race_plays_under_three_times_the_papers_rounds():
    rounds, runners = np.array(stages(ProtocolConfig(tuning="race"), 25)).T
    assert np.diff(rounds, prepend=0) @ runners == 320_000 < 3 * 25 * 5000


@pytest.mark.parametrize("tuning", ["paper", "race"])
@pytest.mark.slow
def test_with_retuning_each_seed_is_a_whole_run_of_its_own(cli, tuning):
    printed = cli("run", *RACE, f"tuning={tuning}", "retune=true", "seeds=4", "figures=true", "hydra.run.dir=all").out
    regret, trials, chosen = table("all/regret.csv"), table("all/tuning.csv"), manifest("all")["chosen_by_seed"]
    for seed in range(4):
        cli("run", *RACE, f"tuning={tuning}", f"seed={seed}", "seeds=1", "cache_dir=null", "hydra.run.dir=one")
        assert regret[regret["seed"] == seed].reset_index(drop=True).equals(table("one/regret.csv"))
        assert trials[trials["seed"] == seed]["regret"].tolist() == table("one/tuning.csv")["regret"].tolist()
        assert chosen[str(seed)] == manifest("one")["chosen"]
    assert len(set(map(str, chosen.values()))) > 1
    assert re.search(r"chosen +v=\S+, λ=\S+ \([123] of 4\)\n", printed)
    half_width = np.ptp(stats.ttest_1samp(final_ratios("all"), 0).confidence_interval()) / 2
    assert table("all/summary.csv")["regret_ratio_ci"][0] == pytest.approx(half_width)
    assert curve_panels(Comparison([open_run(Path("all"))]))[0].lines[0].half_width[-1] == pytest.approx(half_width)


@pytest.mark.parametrize(("words", "said"), [("", False), ("retune=false", True), ("retune=false algo.v=0.1", False)])
def test_one_tuning_gives_the_results_of_the_tuned_values(cli, words, said):
    alone = cli("run", *SMALL, *words.split()).out
    swept = cli("run", "-m", *SMALL, *words.split(), "algo=semigraphts,random", "hydra.sweep.dir=sweep").out
    assert [CAVEAT in text for text in (alone, swept, Page("sweep/report.html").text)] == [said] * 3
    assert ["semigraphts at v=0.1, λ=1 on" in alone, "SemiGraphTS at v=0.1, λ=1 " in swept] == [said] * 2


def test_the_wide_grid_holds_the_papers():
    paper, wide = composed([])["grid"], composed(["grid=wide"])["grid"]
    assert {*paper["v"], 0.3} == set(wide["v"])
    assert {*paper["lam"], 25, 125} == set(wide["lam"])


@pytest.mark.parametrize(
    ("chosen", "text", "is_edge"),
    [
        ([5, 5], "λ=5", True),
        ([2, 2], "λ=2", False),
        ([2, 5, 5], "λ=5 (2 of 3)", True),
        ([2, 2, 1], "λ=2 (2 of 3)", False),
        ([3, 2, 4, 5], "λ=3 (1 of 4)", False),
    ],
)
def test_the_commonest_choice_is_shown_and_decides_the_mark_for_an_edge(chosen, text, is_edge):
    by_seed = {seed: {"lam": lam} for seed, lam in enumerate(chosen)}
    run = SimpleNamespace(manifest={"settings": {"grid.lam": [1, 2, 3, 4, 5]}, "chosen_by_seed": by_seed})
    assert (choices_text(run), on_edge(run)) == (text, ["grid.lam"] * is_edge)


def test_an_algorithms_own_grid_is_stored_and_named_in_the_advice(cli):
    printed = cli("run", *SMALL, "+algo.tune.v=[0.03,0.05]", "hydra.run.dir=run").out
    assert "edge of algo.tune.v." in printed
    stored = manifest("run")
    assert stored["config"]["algo"]["tune"]["v"] == stored["config"]["grid"]["v"] == [0.03, 0.05]
    assert (stored["settings"]["algo.tune.v"], "grid.v" in stored["settings"]) == ([0.03, 0.05], False)


DIVERGING = """
class Policy:
    def __init__(self, graph, dim, *, v, seed):
        self.v, self.t = v, 0

    def choose(self, user, contexts):
        self.t += 1
        if self.t * self.v > 100:
            raise FloatingPointError("diverged")
        return 0

    def update(self, user, contexts, choice, reward):
        pass
"""


@pytest.mark.parametrize("tuning", ["paper", "race"])
def test_a_grid_point_that_diverges_is_marked_and_the_others_go_on(cli, plug, tuning):
    plug(DIVERGING)
    run = ["run", "--config-dir", "conf", "algo=mine", *SMALL, f"tuning={tuning}", "figures=true", "hydra.run.dir=run"]
    printed = cli(*run, "grid.v=[9,0.6,0.01,0.1,0.02]").out
    trials = table("run/tuning.csv")
    assert trials["failed"].tolist() == trials["regret"].isna().tolist() == [True, True, False, False, False] * 2
    assert trials.query("selected")["v"].tolist() == [0.01, 0.01]
    for text in (printed, Page("run/report.html").text):
        assert re.search("mine failed in 4 trial.*v = 9.*round 12.*FloatingPointError: diverged", text)
    message = cli(*run, "grid.v=[9,10]", code=1).err
    assert re.search(r"v = 9: algo=mine failed in round 12.*Every other grid point failed too", message, re.DOTALL)


@pytest.mark.parametrize(("values", "is_edge"), [("[0,1000]", False), ("[0.001,1000]", True)])
def test_no_exploration_is_not_an_edge_of_the_grid(cli, values, is_edge):
    printed = cli("run", "algo=linucb_ind", "env=synthetic_stationary", *SMALL, "t0=3000", f"grid.v={values}").out
    assert "v=1000" not in printed
    assert ("edge of grid.v" in printed) == is_edge


def test_grid_points_share_their_rounds_if_those_fit_in_memory(cli, monkeypatch):
    opened, rounds = [], Synthetic.rounds
    monkeypatch.setattr(Synthetic, "rounds", lambda env, seed: opened.append(seed) or rounds(env, seed))
    keys = [*SMALL, "t0=1500", "grid.v=[0.01,0.1,1]", "jobs=1", "cache_dir=null"]  # three batches
    cli("run", *keys, "hydra.run.dir=shared")
    assert len(opened) == len(set(opened)) == 4
    monkeypatch.setattr("semigraph_cli.runner.episode._SHARED_BYTES", 2**20)
    cli("run", *keys, "hydra.run.dir=apart")
    assert len(opened) > 4 + 2 * 3
    assert files("shared") == files("apart")
