"""Sweepers that optimise, tasks that are killed, and files that change under a sweep."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import yaml
from helpers import EXAMPLE, SMALL, separately, table

OPTUNA = ["run", "-m", "hydra/sweeper=optuna", "hydra/sweeper/sampler=grid", "hydra.sweeper.n_jobs=1", *SMALL]
OPTUNA += ["hydra.sweep.dir=sweep", "algo.lam=1"]
DATA = ["env=custom", f"env.graph={EXAMPLE}/friends.csv", f"env.interactions={EXAMPLE}/plays.csv"]
DATA += [f"env.items={EXAMPLE}/features.csv"]
POLICY = """
import os, signal, time

class Policy:
    def __init__(self, graph, dim, *, seed, mode=0):
        {start}

    def choose(self, user, contexts):
        return 0

    def update(self, user, contexts, choice, reward):
        pass
"""


@pytest.mark.parametrize(
    ("words", "metric", "best"),
    [
        ([], "regret_ratio", min),
        (DATA, "reward_ratio", max),
        ([*DATA, "hydra.sweeper.direction=maximize"], "reward_ratio", max),
    ],
)
@pytest.mark.slow
def test_optuna_finds_the_best_setting(cli, words, metric, best):
    cli(*OPTUNA, *words, "algo.v=choice(0.01,10)")
    found = yaml.safe_load(Path("sweep/optimization_results.yaml").read_text())
    assert found["best_value"] == pytest.approx(best(table("sweep/summary.csv")[metric]))
    assert found["best_params"] == {"algo.v": 0.01}


@pytest.mark.slow
def test_optuna_keeps_its_study_in_sqlite(cli):
    cli(*OPTUNA, "algo.v=choice(0.01,10)", "hydra.sweeper.storage=sqlite:///study.db", "hydra.sweeper.study_name=v")
    with closing(sqlite3.connect("study.db")) as study:
        assert study.execute("SELECT state FROM trials").fetchall() == [("COMPLETE",)] * 2


@pytest.mark.parametrize(("words", "wrong", "right"), [([], "maximize", "minimize"), (DATA, "minimize", "maximize")])
def test_the_wrong_direction_is_refused(cli, words, wrong, right):
    message = cli(*OPTUNA, *words, "algo.v=choice(0.01,10)", f"hydra.sweeper.direction={wrong}", code=2).err
    assert f"Set hydra.sweeper.direction={right}" in message
    assert not Path("sweep").exists()


def test_a_plug_in_environment_that_pays_rewards_is_never_minimised(cli, plug):
    environment = "import networkx\nclass Environment:\n    def __init__(self):\n"
    environment += (
        "        self.graph, self.dim, self.n_arms, self.positive_rewards = networkx.path_graph(2), 1, 2, True"
    )
    plug(environment, "env", "mine.Environment")
    message = cli(*OPTUNA, "--config-dir", "conf", "env=mine", "algo.v=choice(0.01,10)", code=1).err
    assert "Set hydra.sweeper.direction=maximize" in message


def test_failed_trials_are_named_and_fail_the_command(cli):
    message = cli(*OPTUNA, "algo.v=0.1", "env.dim=choice(20,21,22,23)", code=1).err
    assert "3 job(s) did not finish" in message
    assert Path("sweep/report.html").read_text(encoding="utf-8").count("is not a multiple of env.n_arms") == 3
    assert len(table("sweep/summary.csv")) == 1


def test_a_key_that_only_the_sweeper_meets_is_named(cli):
    assert "unknown key env.gama. Did you mean env.gamma" in cli(*OPTUNA, "env.gama=choice(0,1)", code=1).err


@pytest.mark.slow
def test_after_a_task_is_killed_the_others_are_awaited_and_reported(plug, tmp_path):
    plug(POLICY.format(start="time.sleep(2) if mode else os.kill(os.getpid(), signal.SIGKILL)"))
    words = ["--config-dir", "conf", "algo=mine", "+algo.mode=0,1", "seeds=1", "hydra.sweep.dir=sweep"]
    done = separately("run", "-m", "hydra/launcher=submitit_local", *SMALL, *words, cwd=tmp_path, code=1)
    assert "1 job(s) did not finish" in done.stderr
    assert table(tmp_path / "sweep/summary.csv")["algo.mode"].tolist() == [1]
    assert "unfinished" in (tmp_path / "sweep/report.html").read_text(encoding="utf-8")


def test_a_file_that_changes_under_a_sweep_stops_the_jobs_that_would_read_it(cli, plug):
    shutil.copy(EXAMPLE / "friends.csv", "friends.csv")
    plug(POLICY.format(start="open('friends.csv', 'a').write('u001,new\\n')"))
    words = ["--config-dir", "conf", "algo=mine,random", "env.graph=friends.csv", "hydra.sweep.dir=sweep"]
    assert "friends.csv changed after the sweep began" in cli("run", "-m", *SMALL, *words, code=1).err
    assert table("sweep/summary.csv")["algo"].tolist() == ["mine"]


def test_a_report_says_that_a_file_changed_even_between_runs_that_differ_otherwise(cli):
    for gamma in (1, 2):
        Path("friends.csv").write_text(f"user,friend\nann,bo{gamma}\n")
        cli("run", *SMALL, "algo=random", "env.graph=friends.csv", f"env.gamma={gamma}", f"hydra.run.dir=runs/{gamma}")
    assert "friends.csv changed between these runs" in cli("report", "runs", "-o", "report").out
    assert table("report/summary.csv")["env.content"].nunique() == 2


def test_a_plug_in_may_write_to_a_file_that_it_names_and_the_table_says_so(cli, plug):
    Path("log.txt").touch()
    plug(POLICY.format(start="open(mode, 'a').write('started')"))
    printed = cli("run", "-m", *SMALL, "--config-dir", "conf", "algo=mine", "+algo.mode=log.txt", "env.gamma=1,2").out
    assert "log.txt changed between these runs" in printed


@pytest.mark.parametrize(
    ("words", "direction"),
    [([], "minimize"), (["hydra.sweeper.direction=minimize"], "minimize"), (["env.maximise=true"], "maximize")],
)
def test_a_sweeper_on_vowpal_wabbits_costs(cli, words, direction):
    Path("log.vw").write_text("".join(f"{1 + row % 2}:{row % 2}:0.5 | a\n" for row in range(900)))
    keys = [*OPTUNA, "env=log", "env.log=log.vw", "algo=lints_sin", "algo.v=choice(0.01,10)"]
    cli(*keys, *words)
    best = min if direction == "minimize" else max
    found = yaml.safe_load(Path("sweep/optimization_results.yaml").read_text())
    assert found["best_value"] == pytest.approx(best(table("sweep/summary.csv")["value"]))
    if not words:
        assert "Set hydra.sweeper.direction=minimize" in cli(*keys, "hydra.sweeper.direction=maximize", code=2).err
