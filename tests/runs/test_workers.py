"""A plug-in's tasks are shared with worker processes, and nothing but the time shows it."""

import importlib
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest
from helpers import EXAMPLE, manifest, table

import semigraph_cli as sg
from benchmarks.common.jobs import evaluator_of
from semigraph_cli.config.plugins import loading
from semigraph_cli.runner import parallel, workers
from semigraph_cli.runner.evaluator import Task
from semigraph_cli.runner.tasks import Runner

POLICY = """
import os
import numpy as np

STEP = 0.1

class Policy:
    def __init__(self, graph, dim, *, v, seed):
        self.v, self.theta = v, np.zeros((len(graph), dim))
        self.flat = self.theta.ravel()  # a view, which a pickle would turn into a copy

    def choose(self, user, contexts):
        return int((contexts @ self.theta[user] + self.v * np.random.normal(size=len(contexts))).argmax())

    def update(self, user, contexts, arm, reward):
        dim = contexts.shape[1]
        self.flat[user * dim : (user + 1) * dim] += STEP * (reward - contexts[arm] @ self.theta[user]) * contexts[arm]
"""
ENVIRONMENT = """
import threading
import networkx as nx, numpy as np
from semigraph_cli import Rounds

class Policy:
    graph, dim, n_arms = nx.path_graph(4), 3, 2

    def __init__(self):
        self.truth, self.lock = np.random.normal(size=(4, 3)), threading.Lock()

    def rounds(self, seed):
        while True:
            users, contexts = np.random.randint(4, size=70), np.random.normal(size=(70, 2, 3))
            means = np.einsum("tad,td->ta", contexts, self.truth[users])
            yield Rounds(users, contexts, means, means)
"""
KEYS = ["--config-dir=conf", "t0=100", "T=400", "seeds=3", "grid.v=[0.01,0.1,1]", "grid.lam=[1]", "figures=false"]
LOG = ["env=log", f"env.log={EXAMPLE / 'shop.csv'}", "env.context=[weekend]", "env.learn=all"]
slow = pytest.mark.slow


@pytest.fixture
def played(monkeypatch):
    """The tasks that workers were given. The main process waits for them to get one, however slowly they start."""
    given, hire, play = [], parallel.Team._hire, workers.Worker.play

    def hire_and_wait(team, workers, tasks, pack):
        hire(team, workers, tasks, pack)
        deadline = time.monotonic() + 200
        while tasks and team._helpers and not (given or team.problem) and time.monotonic() < deadline:
            time.sleep(0.01)

    def record(worker, runner, task, paused, advance):
        given.append(task)
        return play(worker, runner, task, paused, advance)

    monkeypatch.setattr(parallel, "ALONE_SECONDS", 0)
    monkeypatch.setattr(parallel.Team, "_hire", hire_and_wait)
    monkeypatch.setattr(workers.Worker, "play", record)
    yield given
    assert [child for child in psutil.Process().children() if "--process-name" in child.cmdline()] == []


def results(folder):
    return {name: digest for name, digest in manifest(folder)["files"].items() if name != "summary.csv"}


def both_ways(cli, *keys):
    """Run with and without a worker, require the same files, and return what the first run said."""
    said = cli("run", *KEYS, *keys, "jobs=2", "hydra.run.dir=2").err
    cli("run", *KEYS, *keys, "jobs=1", "cache_dir=null", "hydra.run.dir=1")
    assert results("1") == results("2")
    return said


@pytest.mark.parametrize(
    ("source", "group", "keys"),
    [
        pytest.param(POLICY, "algo", ["tuning=race", "T=3000", "grid.v=[0.01,0.03,0.1,0.3,1]"], id="halving"),
        pytest.param(POLICY, "algo", ["diagnostics=true", "env.shuffle=1"], id="grid", marks=slow),
        pytest.param(POLICY, "algo", LOG, id="log", marks=slow),
        pytest.param(ENVIRONMENT, "env", ["algo=lints_sin"], id="environment", marks=slow),
    ],
)
def test_workers_change_no_result_and_their_tasks_are_cached(cli, plug, played, source, group, keys):
    plug(source, group)
    assert "one core" not in both_ways(cli, f"{group}=mine", *keys)
    assert played
    assert "Tasks: 0 computed" in cli("run", *KEYS, f"{group}=mine", *keys).out


@slow
def test_a_worker_continues_its_own_episode_and_replays_anothers(cli, plug):
    plug(POLICY)
    with loading("test", {}), workers.kept_workers() as team:
        runner = Runner(evaluator_of(["algo._target_=mine.Policy", "cache_dir=null"]))
        (worker,), parcel = team.first(1), workers.Parcel.of(runner)
        while not worker.is_ready_for(parcel):
            time.sleep(0.01)
        first, second = (Task({"v": 0.1}, 0, 0, rounds, rounds) for rounds in (100, 300))
        whole, here = runner.play(second, None, lambda rounds: None)[0], runner.play(first, None, lambda rounds: None)
        there, spare = (worker.play(runner, first, None, lambda rounds: None) for _ in range(2))
        for (_, paused), expected in [(there, 200), (here, 300)]:
            counts = []
            entry, _ = worker.play(runner, second, paused, counts.append)
            assert (entry.arrays["curve"].tolist(), sum(counts)) == (whole.arrays["curve"].tolist(), expected)
        with pytest.raises(workers.WorkerError):  # which ends that episode, and must not harm the next task
            worker.play(runner, second._replace(rounds=None), spare[1], lambda rounds: None)
        assert worker.play(runner, first, None, lambda rounds: None)[1].played == 100


@slow
@pytest.mark.parametrize("home", ["notebook", "module"])
def test_a_class_in_memory_goes_with_its_globals_as_they_are(cli, plug, played, monkeypatch, tmp_path, home):
    if home == "module":
        plug(POLICY)
        monkeypatch.syspath_prepend(tmp_path)
        names = vars(importlib.import_module("mine"))
    else:
        exec(POLICY, names := {"__name__": "__main__"})
    names["STEP"] = 0.7
    for jobs in (2, 1):
        sg.run(*KEYS[1:], f"jobs={jobs}", algos=[names["Policy"]], out=str(jobs), quiet=True)
    assert played
    assert "one_core" not in manifest("2")
    assert results("1") == results("2")


def test_a_class_that_cannot_be_sent_runs_here(cli, played):
    exec(POLICY.replace("STEP *", "(not LOCK.locked()) *"), names := {"__name__": "__main__", "LOCK": threading.Lock()})
    sg.run(*KEYS[1:], "jobs=2", algos=[names["Policy"]], out="run", quiet=True)
    assert "cannot be sent to a worker (TypeError: cannot pickle" in manifest("run")["one_core"]
    assert not played


def in_workers(statement):
    line = f"        if os.getpid() != {psutil.Process().pid}: {statement}\n"
    return POLICY.replace("        self.flat =", line + "        self.flat =")


@slow
@pytest.mark.parametrize(("statement", "reason"), [("1 / 0", "ZeroDivisionError"), ("os._exit(9)", "has died")])
def test_what_fails_only_in_a_worker_is_played_here(cli, plug, played, statement, reason):
    plug(in_workers(statement))
    said = both_ways(cli, "algo=mine")
    assert "algo=mine ran on one core" in said
    assert reason in said


@slow
def test_a_failed_grid_point_is_reported_as_in_one_process(cli, plug, played):
    plug(POLICY.replace("        dim =", "        assert self.v < 0.05\n        dim ="))
    assert "one core" not in both_ways(cli, "algo=mine")
    assert played[0].point == {"v": 0.1}
    assert manifest("2")["failed_trials"] == manifest("1")["failed_trials"]
    assert table("2/tuning.csv")["failed"].tolist() == [False, True, True] * 3


@slow
def test_a_file_that_only_a_worker_read_still_decides_the_cache(cli, plug, played):
    plug(in_workers("open('data.txt').close()"))
    Path("data.txt").write_text("1")
    cli("run", *KEYS, "algo=mine", "jobs=2")
    Path("data.txt").write_text("2")
    assert "Tasks: 0 computed" not in cli("run", *KEYS, "algo=mine", "jobs=1").out


@slow
def test_an_edit_during_the_run_does_not_reach_it(cli, plug, played):
    plug(POLICY + "\nwith open(__file__, 'a') as file: file.write('STEP = 5\\n')\n")
    assert "its code has changed since the run began" in cli("run", *KEYS, "algo=mine", "jobs=2").err
    assert not played


@slow
def test_a_sweep_and_a_graph_test_each_start_one_worker(cli, plug, played, monkeypatch):
    plug(POLICY.replace("self.v, self.theta = v,", "self.v, self.theta = v * (1 + len(graph[0])),"))
    started, start = [], workers.Worker.__init__
    monkeypatch.setattr(workers.Worker, "__init__", lambda worker: started.append(start(worker)))
    cli("run", "-m", *KEYS, "algo=mine", "env.gamma=1,2,3", "jobs=2")
    played.clear()
    cli("graph-test", *KEYS, "algo=mine", "seeds=2", "jobs=2")
    assert played
    assert len(started) == 2


@pytest.mark.parametrize("why", ["one job", "no memory", "tiny"])
def test_no_worker_starts_without_need_or_room(cli, plug, monkeypatch, why):
    plug(POLICY)
    monkeypatch.setattr(parallel, "ALONE_SECONDS", sys.maxsize if why == "tiny" else 0)
    if why == "no memory":  # there is room for more episodes, and not for another process
        monkeypatch.setattr(parallel, "free_memory", lambda: psutil.Process().memory_info().rss / 2)
    monkeypatch.setattr(workers.Worker, "__init__", lambda worker: pytest.fail("a worker was started"))
    assert "one core" not in cli("run", *KEYS, "algo=mine", f"jobs={1 if why == 'one job' else 2}").err


def test_the_first_round_is_not_timed(cli, plug, monkeypatch):
    """The clock is the plug-in's own, on which the first round takes a second and each other one 5 µs."""
    plug(POLICY.replace("        dim =", "        os.clock += 5e-6 if self.theta.any() else 1\n        dim ="))
    monkeypatch.setattr("os.clock", 0.0, raising=False)
    monkeypatch.setattr("semigraph_cli.runner.episode.fine_clock", lambda: lambda: sys.modules["os"].clock)
    cli("run", *KEYS, "algo=mine", "algo.v=1", "hydra.run.dir=run")
    assert table("run/summary.csv")["us_per_round"].tolist() == [5]
