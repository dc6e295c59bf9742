"""Nothing finished is lost, and nothing stale or damaged is used."""

import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from helpers import COMMAND, EXAMPLE, SMALL, manifest, regret_files, separately, table

import semigraph_cli as sg
from semigraph_cli import cache

SWEEP = ["run", "-m", "algo=semigraphts,semits_ind", *SMALL, "t0=20000", "T=30000", "seeds=3", "jobs=1"]
UNITS = 2 * 3 * (2 + 1)


def entries(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder, "outputs/.cache").glob("*/[!.]*")}


def units(printed):
    return tuple(map(int, re.findall(r"(\d+) computed, (\d+) reused", printed)[-1]))


def start(arguments, cwd, until):
    """A command that is still running when `until` comes true."""
    process = subprocess.Popen([*COMMAND, *arguments], cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    while not until():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    return process


@pytest.mark.slow
def test_a_sweep_killed_again_and_again_ends_as_if_it_never_was(cli, tmp_path):
    cli(*SWEEP, "hydra.sweep.dir=whole", "cache_dir=null")
    finished = {}
    for count in (1, 7, 11):  # in tuning, in evaluation, and in the second job
        process = start([*SWEEP, "hydra.sweep.dir=killed"], tmp_path, lambda n=count: len(entries(tmp_path)) >= n)
        process.kill()
        process.communicate()
        assert entries(tmp_path).items() >= finished.items()
        finished = entries(tmp_path)
    assert len(finished) < UNITS
    assert "unfinished" in cli("report", "killed").err
    assert units(cli(*SWEEP, "hydra.sweep.dir=killed").out) == (UNITS - len(finished), len(finished))
    assert entries(tmp_path).items() >= finished.items()
    for name in ("0/regret.csv", "1/regret.csv", "0/tuning.csv", "1/tuning.csv"):
        assert Path("killed", name).read_bytes() == Path("whole", name).read_bytes()
    whole, killed = (table(f"{name}/summary.csv").drop(columns="us_per_round") for name in ("whole", "killed"))
    assert whole.equals(killed)


@pytest.mark.slow
def test_ctrl_c_ends_a_unit_in_its_middle_and_says_how_to_resume(tmp_path):
    endless = ["run", *SMALL, "T=10000000000", "log_every=1000000000", "hydra.run.dir=run"]
    process = start(endless, tmp_path, lambda: len(entries(tmp_path)) == 4)
    process.send_signal(signal.SIGINT)
    try:
        message = process.communicate(timeout=60)[1].decode()
    finally:
        process.kill()
    assert process.returncode == 130
    assert "run the same command again" in message
    assert "Traceback" not in message
    assert manifest(tmp_path / "run")["status"] == "interrupted"


def test_an_entry_that_cannot_be_replaced_is_kept_and_a_folder_that_cannot_be_written_is_an_error(
    tmp_path, monkeypatch
):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")  # as Windows does while another process reads the entry

    store, entry = cache.Cache(str(tmp_path)), cache.Entry({}, {"answer": 1})
    store.put("old", entry)
    monkeypatch.setattr(Path, "replace", refuse)
    store.put("old", entry)
    assert store.get("old") == entry
    assert not list(tmp_path.rglob("*.part"))
    with pytest.raises(PermissionError):
        store.put("new", entry)


@pytest.mark.slow
def test_two_processes_share_a_cache_and_get_their_own_folders(tmp_path):
    processes = [start(["run", *SMALL], tmp_path, lambda: True) for _ in range(2)]
    for process in processes:
        process.communicate()
    assert [process.returncode for process in processes] == [0, 0]
    first, second = regret_files(tmp_path).values()
    assert first == second
    assert units(separately("run", *SMALL, cwd=tmp_path).stdout) == (0, 6)


@pytest.fixture(scope="module")
def filled_cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cached")
    sg.run(*SMALL, f"cache_dir={folder}/cache", out=folder / "run", quiet=True)
    return folder / "cache"


@pytest.mark.parametrize(
    ("change", "computed"),
    [
        ("seeds=3", 3),
        ("-m algo=semigraphts,lints_ind", 6),
        ("-m env.gamma=5,6", 6),
        ("grid.v=[0.1,1,10]", 2),
        ("jobs=1 algo.name=other algo.intercept=true", 0),
        ("T=601", 2),
        ("log_every=7", 2),
        ("algo.draws=999", 6),
        ("env.noise=0.2", 6),
        ("env.world_seed=1", 6),
        ("env.baseline=none", 6),
        ("seed=10", 6),
    ],
)
def test_only_what_a_change_touches_is_computed(cli, filled_cache, change, computed):
    shutil.copytree(filled_cache, "outputs/.cache")
    assert units(cli("run", *SMALL, *change.split()).out)[0] == computed


def test_a_change_to_our_code_computes_everything(cli, monkeypatch):
    cli("run", *SMALL)
    monkeypatch.setattr(cache, "CODE", "another release")
    assert units(cli("run", *SMALL).out) == (6, 0)


@pytest.mark.parametrize("name", ["friends", "plays", "features"])
def test_a_files_content_decides_and_its_place_and_date_do_not(cli, name):
    def run(folder):
        tables = [f"env.graph={folder}/friends.csv", f"env.interactions={folder}/plays.csv"]
        return units(cli("run", *SMALL, "env=custom", *tables, f"env.items={folder}/features.csv").out)

    for folder in ("one", "two"):
        shutil.copytree(EXAMPLE, folder)
    assert [run("one"), run("two")] == [(6, 0), (0, 6)]
    path = Path(f"two/{name}.csv")
    before = path.stat()
    path.write_text(path.read_text().replace("u000,", "u001,", 1).replace(",0.119,", ",0.911,", 1))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run("two") == (6, 0)


def test_damaged_entries_are_computed_again(cli, tmp_path):
    cli("run", *SMALL, "hydra.run.dir=first")
    empty, cut, swapped, sound, *_ = entries(tmp_path)
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-9])
    swapped.write_bytes(sound.read_bytes())
    assert units(cli("run", *SMALL, "hydra.run.dir=second").out) == (3, 3)
    assert regret_files("first") == regret_files("second")


@pytest.mark.parametrize("key", ["cache_dir", "hydra.run.dir", "hydra.sweep.dir"])
def test_an_unwritable_folder_is_named(cli, key):
    Path("file").touch()
    message = cli("run", *SMALL, *["-m"] * (key == "hydra.sweep.dir"), f"{key}=file/folder", code=1).err
    assert "cannot use file" in message
    assert key in message


@pytest.mark.parametrize("room", [1, 3, 8])
def test_a_full_disk_spoils_nothing(cli, monkeypatch, room):
    cli("run", *SMALL, "cache_dir=null", "hydra.run.dir=whole")
    writes, replace = iter(range(room)), Path.replace

    def finish(draft, path):
        if next(writes, None) is None:
            raise OSError(28, "No space left on device")
        replace(draft, path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", finish)
        assert "No space left" in cli("run", *SMALL, "hydra.run.dir=run", code=1).err
    assert not list(Path().rglob("*.part"))
    assert "unfinished" in cli("report", "run", code=2).err
    assert units(cli("run", *SMALL, "hydra.run.dir=run").out)[1] == min(room - 1, 6)
    assert regret_files("run") == regret_files("whole")
