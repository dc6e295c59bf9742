"""A run's folder holds what it takes to repeat it."""

import json
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest
from helpers import EXAMPLE, ROOT, manifest, regret_files, table

import semigraph_cli as sg

TINY = ["t0=30", "T=120", "seeds=3", "grid.v=[0.1,1]", "grid.lam=[1]"]
TABLES = {"graph": "friends", "interactions": "plays", "items": "features"}
MINE = """
import helper.scores

class Policy:
    def __init__(self, graph, dim, *, v, seed):
        self.arm = int(open("arm.txt").read())

    def choose(self, user, contexts):
        return helper.scores.best(contexts, self.arm)

    def update(self, user, contexts, arm, reward):
        pass
"""


@pytest.fixture
def author(cli, plug, tmp_path, monkeypatch):
    """Sweep a plug-in with a helper package, and return a function that moves the folder to a co-author."""
    plug(MINE)
    Path("helper").mkdir()
    Path("helper/scores.py").write_text("def best(contexts, arm):\n    return int(contexts[:, arm].argmax())\n")
    Path("helper/private.csv").write_text("not code")
    Path("unused.py").write_text("")
    Path("arm.txt").write_text("0")
    for _ in range(2):  # the second time, all comes from the cache
        cli("run", "-m", "--config-dir", "conf", "algo=mine,lints_ind", *TINY, "hydra.sweep.dir=sweep")

    def hand_over():
        shutil.copytree("sweep", "other/sweep")
        monkeypatch.chdir(tmp_path / "other")

    return hand_over


def test_a_folder_holds_the_code_that_ran_and_only_digests_of_data(author):
    stored = Path("sweep/0/stored_code")
    assert sorted(file.relative_to(stored).as_posix() for file in stored.rglob("*.*")) == [
        "helper/scores.py",
        "mine.py",
    ]
    assert (stored / "mine.py").read_text() == MINE
    assert list(manifest("sweep/0")["data"]["read"]) == ["arm.txt"]
    assert not Path("sweep/1/stored_code").exists()
    assert not Path("sweep/.earlier").exists()


def test_a_sweep_repeats_elsewhere_and_names_data_that_is_missing_or_changed(cli, author):
    author()
    said = cli("rerun", "sweep", "-o", "without", code=1).out
    assert "mine on synthetic (0): not run: its data is missing: arm.txt" in said
    assert "lints_ind on synthetic (1): identical" in said

    Path("arm.txt").write_text("0")
    Path("mine.py").write_text("raise SystemExit('the co-author has a module of this name')")
    assert "Jobs: 2 identical" in cli("rerun", "sweep", "-o", "again").out
    assert regret_files("again") == regret_files("sweep")
    assert [manifest(f"again/{job}")["units"]["reused"] for job in (0, 1)] == [0, 0]
    assert sg.load_results("again").summary["algo"].tolist() == ["mine", "lints_ind"]
    assert "is not empty" in cli("rerun", "sweep", "-o", "again", code=2).err

    Path("arm.txt").write_text("39")
    assert "arm.txt has changed" in cli("rerun", "sweep/0", code=None).out
    Path("sweep/0/stored_code/mine.py").write_text("")
    assert "stored_code/mine.py is missing, or changed" in cli("rerun", "sweep/0", code=1).out


def edit(folder, change):
    record = manifest(folder)
    change(record)
    Path(folder, "manifest.json").write_text(json.dumps(record))


def test_results_that_are_not_identical_are_judged_by_the_stored_interval(cli):
    cli("run", *TINY, "algo=lints_ind", "env.baseline=none", "T=2000", "hydra.run.dir=run")
    edit("run", lambda record: record["config"].update(log_every=7) or record["versions"].update(numpy="1.0"))
    result = cli("rerun", "run")
    assert "within its interval" in result.out
    assert "numpy was 1.0, and is" in result.err
    edit("run", lambda record: record["config"]["env"].update(baseline="spread"))
    assert "different: the regret ratio was 0." in cli("rerun", "run", code=1).out


def test_a_table_is_found_by_the_end_of_its_path_and_checked(cli):
    shutil.copytree(EXAMPLE, "theirs/data")
    tables = [f"env.{kind}={Path(f'theirs/data/{name}.csv').absolute()}" for kind, name in TABLES.items()]
    cli("run", *TINY, "algo=lints_ind", "env=custom", *tables, "hydra.run.dir=run")
    Path("theirs/data").rename("data")
    assert "identical" in cli("rerun", "run").out
    Path("data/friends.csv").write_text(Path("data/friends.csv").read_text() + "\n")
    assert "identical: data/friends.csv has changed" in cli("rerun", "run").out


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_commit_is_recorded_and_whether_files_had_changed(cli):
    def git(*words):
        who = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
        return subprocess.run(["git", *who, *words], check=True, capture_output=True, text=True).stdout.strip()

    def recorded():
        return sg.run("algo=random", "T=5", quiet=True).runs[0].manifest["code"]["git"]

    git("init")
    assert recorded() is None
    Path("notes").write_text("a")
    git("add", "notes")
    git("commit", "-m", "a")
    assert recorded() == {"commit": git("rev-parse", "HEAD"), "modified": False}
    Path("notes").write_text("bb")
    assert recorded()["modified"]


def test_what_was_passed_in_python_is_refused_with_the_reason(cli):
    sg.run(*TINY, algos=[type("Own", (sg.Random,), {"__module__": "__main__"})], out="class", quiet=True)
    assert "class was passed in Python" in cli("rerun", "class", code=1).out
    assert "is not a run or a sweep" in cli("rerun", ".", code=2).err


def test_a_folder_of_release_1_reruns_with_one_tuning_for_all_seeds(cli):
    result = cli("rerun", ROOT / "tests/stored/format1/sweep/0", "-o", "again", code=None)
    assert "semigraph was 0.1.0" in result.err
    assert "other random numbers" in result.err
    assert manifest("again")["settings"]["retune"] is False


@pytest.mark.parametrize(("number", "said"), [(6, "not run: policies learnt from a log in other ways"), (9, "Jobs: ")])
def test_stored_sweeps_rerun_or_are_refused(cli, number, said):
    zipfile.ZipFile(ROOT / f"tests/stored/format{number}/sweep.zip").extractall("sweep")
    printed = cli("rerun", "sweep", code=None).out
    assert said in printed
    assert ("not run" in printed) == (number == 6)


@pytest.mark.slow
def test_a_graph_test_and_a_run_on_a_log_repeat(cli):
    cli("graph-test", *TINY, "algo=semigraphts", "-o", "test")
    assert "Jobs: 21 identical" in cli("rerun", "test", "-o", "again").out
    assert sg.load_results("again").verdict == sg.load_results("test").verdict
    cli("run", "env=log", f"env.log={EXAMPLE / 'shop.csv'}", "algo=auto", "seeds=2", "hydra.run.dir=log")
    assert "Jobs: 1 identical" in cli("rerun", "log").out


def test_a_stored_config_keeps_its_names_and_is_no_folder_of_options(cli):
    cli("run", *TINY, "algo=lints_sin", "hydra.run.dir=run")
    cli("run", "--config-path", "run/.hydra", "hydra.run.dir=again")
    assert regret_files("again") == regret_files("run")
    shutil.copytree("run/.hydra", "copy")
    cli("run", "--config-path", "copy", "hydra.run.dir=copied")
    assert table("copied/summary.csv")["algo"].tolist() == ["LinTS"]
    for folder in ("run", "run/.hydra", "copy"):
        assert "semigraph rerun" in cli("run", "--config-dir", folder, code=2).err
