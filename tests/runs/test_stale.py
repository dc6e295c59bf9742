"""A plug-in's results are reused only while everything that it read is unchanged."""

import os
import shutil
import sys
from pathlib import Path
from unittest import mock

import pytest
from helpers import manifest, mostly_slow, table

SOURCE = """
import glob, os, sys
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np

{top}

class Policy:
    def __init__(self, graph, dim, *, seed):
        pass

    def choose(self, user, contexts):
        return int(arm()) if not hasattr(self, "done") else self.done

    def update(self, user, contexts, choice, reward):
        self.done = choice

class Other(Policy):
    pass

class Environment:
    graph, dim, n_arms = nx.empty_graph(1), 2, 2

    def rounds(self, seed):
        means = np.tile(np.eye(2)[{best}], (20, 1))
        yield np.zeros(20, int), np.tile(np.eye(2), (20, 1, 1)), means, means
"""
RUN = ["run", "--config-dir", "conf", "env=mine", "T=20", "seeds=2", "figures=false"]


@pytest.fixture
def write(cli, plug):
    Path("data").mkdir()
    edit("data/arm.txt", "0")
    edit("data/helper.py", "ARM = 0")

    def plug_both(top, best="0"):
        plug(SOURCE.format(top=top, best=best))
        plug(SOURCE.format(top=top, best=best), "env", "mine.Environment")

    return plug_both


def edit(name, text):
    """With the same date each time."""
    Path(name).write_text(text)
    os.utime(name, (1e9, 1e9))


def result(cli, *keys):
    """The regret ratio, which is 0 for the better arm and 2 for the other, and how many tasks were reused."""
    with mock.patch("sys.path", list(sys.path)):
        cli(*RUN, "algo=mine", *keys, "hydra.run.dir=run")
    return table("run/summary.csv")["regret_ratio"][0], manifest("run")["units"]["reused"]


READS = {
    "a helper through sys.path": ("sys.path.append('data')\nfrom helper import ARM\narm = lambda: ARM", "helper.py"),
    "a late import": ("def arm():\n sys.path.append('data')\n import helper\n return helper.ARM", "helper.py"),
    "a file on import": ("ARM = open('data/arm.txt').read()\narm = lambda: ARM", "arm.txt"),
    "a file in a round": ("arm = lambda: np.loadtxt('data/arm.txt')", "arm.txt"),
    "a file that is read once": ("arm = cache(Path('data/arm.txt').read_text)", "arm.txt"),
    "pandas": ("import pandas as pd\narm = lambda: pd.read_csv('data/arm.txt').columns[0]", "arm.txt"),
    "a listing": ("arm = lambda: len(glob.glob('data/*.new'))", "file.new"),
    "a test for a file": ("arm = lambda: os.path.exists('data/file.new')", "file.new"),
    "a failed open": ("def arm():\n try: return open('data/file.new').read()\n except OSError: return 0", "file.new"),
}


@pytest.mark.parametrize("case", mostly_slow(READS, ["a helper through sys.path", "a file in a round", "a listing"]))
def test_an_edit_to_what_a_policy_reads_is_followed(cli, write, case):
    top, name = READS[case]
    write(top)
    assert [result(cli), result(cli)] == [(0, 0), (0, 2)]
    edit(f"data/{name}", "ARM = 1" if name.endswith(".py") else "1")
    assert result(cli) == (2, 0)


def test_so_is_an_environment_variable(cli, write, monkeypatch):
    write("arm = lambda: os.getenv('CHOSEN_ARM', 0)")
    assert [result(cli), result(cli)] == [(0, 0), (0, 2)]
    monkeypatch.setenv("CHOSEN_ARM", "1")
    assert result(cli) == (2, 0)


def test_so_is_what_an_environment_reads_for_a_built_in_policy(cli, write):
    write("", best="int(np.loadtxt('data/arm.txt'))")
    first, _ = result(cli, "algo=random")
    assert result(cli, "algo=random") == (first, 2)
    edit("data/arm.txt", "1")
    assert result(cli, "algo=random") == (pytest.approx(2 - first), 0)


def test_a_plug_in_depends_on_what_another_has_left_in_their_module(cli, write):
    write(READS["a file that is read once"][0])
    Path("conf/algo/other.yaml").write_text("_target_: mine.Other")
    cli(*RUN, "-m", "algo=other,mine", "report.formats=[png]")
    edit("data/arm.txt", "1")
    assert result(cli) == (2, 0)


def test_a_copy_of_a_project_that_shares_its_cache_reads_its_own_files(cli, write, tmp_path, monkeypatch):
    write(READS["a file in a round"][0])
    shared = f"cache_dir={tmp_path}/cache"
    assert result(cli, shared) == (0, 0)
    monkeypatch.chdir(shutil.copytree(tmp_path, tmp_path / "copy", ignore=shutil.ignore_patterns("copy")))
    edit("data/arm.txt", "1")
    assert result(cli, shared) == (2, 0)


@pytest.mark.parametrize(
    ("top", "reason"),
    [
        ("import pyarrow.parquet\narm = lambda: 0", "it imports pyarrow"),
        ("import pandas as pd\narm = lambda: 0 and pd.read_parquet('x')", "it uses read_parquet"),
        (
            "import subprocess\narm = lambda: subprocess.call([sys.executable, '-S', '-c', ''])",
            "it starts another process",
        ),
        ("import sqlite3\narm = lambda: sqlite3.connect('x.db').close() or 0", "it opens a database"),
    ],
)
def test_where_reads_cannot_be_followed_nothing_is_reused(cli, write, top, reason):
    write(top)
    assert f"algo=mine is not cached, since {reason}" in cli(*RUN, "algo=mine").err
    assert result(cli) == (0, 0)


def test_output_and_libraries_leave_the_cache_in_use(cli, write):
    write(
        "import scipy.stats\nimport semigraph_cli as sg\n"
        "def arm():\n print('played', file=open('mine.log', 'a'))\n"
        " return sg.LinUCB(nx.empty_graph(1), 1).choose(0, [[1.0], [0.0]]).arm"
    )
    assert [result(cli), result(cli)] == [(0, 0), (0, 2)]
