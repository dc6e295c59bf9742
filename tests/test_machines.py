"""Caches that cannot be written, and the clocks, consoles, containers and shells of other machines."""

import io
import os
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numba
import pytest
from helpers import ROOT, SMALL, separately, table
from packaging.requirements import Requirement

from semigraph_cli import machine, release
from semigraph_cli.launch.screen import Screen

FIRST_DRAW = (
    "import semigraph_cli as sg, numpy; print(sg.Random(numpy.zeros((1, 1)), 1, seed=0).choose(0, [[0]] * 99).arm)"
)


@pytest.fixture
def python(tmp_path):
    """Runs code on a copy of the package, with a kernel cache of its own."""
    shutil.copytree(ROOT / "semigraph_cli", tmp_path / "semigraph_cli", ignore=shutil.ignore_patterns("__pycache__"))

    def run(code, cache="kernels"):
        variables = os.environ | {"SEMIGRAPH_CACHE_DIR": cache, "NUMBA_CACHE_DIR": "", "PYTHONPATH": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    return run


EDIT = "from pathlib import Path; f = Path('semigraph_cli/compiled/rng.py'); "
EDIT += "f.write_text(f.read_text().replace('int(uniform(stream) * bound)', 'bound - 1'))"


@pytest.mark.parametrize("cache", ["kernels", "/dev/null/x"])
@pytest.mark.slow
def test_an_edit_to_a_callee_is_never_missed_wherever_kernels_are_kept(python, tmp_path, cache):
    assert python(FIRST_DRAW, cache) != "98"
    python(EDIT)
    assert python(FIRST_DRAW, cache) == "98"
    assert not list(tmp_path.rglob("*.nb[ic]"))


@pytest.mark.slow
def test_an_edit_to_one_family_recompiles_no_other(python, tmp_path):
    def stored():
        return {path for path in (tmp_path / "kernels").rglob("*") if path.is_file()}

    code = f"{FIRST_DRAW}; print(sg.LinUCB(numpy.zeros((1, 1)), 1).estimate(0))"
    python(code)
    before = stored()
    with (tmp_path / "semigraph_cli/policies/uniform.py").open("a") as file:
        file.write("# edited\n")
    python(code)
    assert {path.name.rpartition(".")[0] for path in stored() - before} == {"policies.uniform.choose"}


@pytest.mark.slow
def test_code_that_is_edited_under_a_running_python_is_not_stored(python, tmp_path):
    assert python(f"import semigraph_cli; {EDIT}; {FIRST_DRAW}") == "98"
    assert not (tmp_path / "kernels").exists()


def test_nor_are_its_results(cli, monkeypatch):
    monkeypatch.setitem(release._AT_START, release.PACKAGE / "runner/protocol.py", b"as it was before an edit")
    assert "Restart Python" in cli("run", *SMALL).err
    assert not list(Path().glob("outputs/.cache/*/*"))


@pytest.mark.slow
def test_a_damaged_kernel_is_compiled_again_and_a_sound_one_is_not(python, tmp_path):
    def files():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "kernels").rglob("*") if path.is_file()}

    code = f"{FIRST_DRAW}; print(sg.LinUCB(numpy.zeros((1, 1)), 1).estimate(0))"
    expected, stored = python(code), files()
    assert len(stored) >= 3
    assert (python(code), files()) == (expected, stored)
    for number, path in enumerate(stored):
        content = path.read_bytes()
        path.write_bytes([b"", content[:-50], content[:900] + b"\xff" * 50 + content[950:]][number % 3])
    damaged = files()
    assert python(code) == expected
    assert all(files()[path] > damaged[path] for path in damaged)


@pytest.mark.slow
def test_a_run_says_once_that_it_compiles_in_a_log_too_and_only_when_it_does(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    logs = [separately("run", "algo=random", *SMALL, "cache_dir=null", cwd=tmp_path).stderr for _ in range(2)]
    assert [log.count("compiling") for log in logs] == [1, 0]


def test_a_coarse_clock_gives_no_zeros(cli, monkeypatch):
    fine = time.thread_time
    monkeypatch.setattr(time, "thread_time", lambda: fine() // 0.0156 * 0.0156)
    machine.fine_clock.cache_clear()
    try:
        cli("bench", "algo=lints_ind", "n_users=5,6,7,8", "dim=[]", "n_arms=[]", "out=bench")
    finally:
        machine.fine_clock.cache_clear()
    assert (table("bench/bench.csv")["us_per_round"] > 0).all()


@pytest.mark.parametrize(
    ("line", "top", "names"),
    [
        ("0::/job/step", "job", ["memory.max", "memory.current", ""]),
        ("4:memory:/job/step", "memory/job", ["memory.limit_in_bytes", "memory.usage_in_bytes", "total_"]),
    ],
)
def test_free_memory_is_what_the_whole_control_group_leaves(tmp_path, monkeypatch, line, top, names):
    (tmp_path / top / "step").mkdir(parents=True)
    (tmp_path / "own").write_text(line)
    (tmp_path / top / "step" / names[0]).write_text("max")
    (tmp_path / top / names[0]).write_text("10000000")
    (tmp_path / top / names[1]).write_text("9000000")
    (tmp_path / top / "memory.stat").write_text(
        f"anon 5\n{names[2]}inactive_file 2000000\n{names[2]}active_file 500000"
    )
    monkeypatch.setattr(machine, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    assert machine.free_memory() == 3_500_000


@pytest.mark.parametrize(("system", "processor", "newest"), [("darwin", "x86_64", "0.62.1"), ("linux", "x86_64", None)])
def test_numba_is_bounded_by_what_was_tried_and_what_has_wheels(system, processor, newest):
    asked = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    place = {"sys_platform": system, "platform_machine": processor}
    bounds = [
        each.specifier for each in asked if each.name == "numba" and (not each.marker or each.marker.evaluate(place))
    ]
    assert all((newest or numba.__version__) in bound for bound in bounds)
    assert not all(("0.63.0" if newest else "1.0") in bound for bound in bounds)


def test_a_console_without_greek_gets_escapes(monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    Screen().say("λ=1 ± é")
    console.flush()
    assert console.buffer.getvalue().decode("cp1252") == "\\u03bb=1 ± é\n"


def test_an_unwritable_download_cache_names_its_own_cure(cli, monkeypatch):
    monkeypatch.delenv("SEMIGRAPH_DATA_DIR", raising=False)
    monkeypatch.setenv("SEMIGRAPH_CACHE_DIR", "/dev/null/x")
    message = cli("run", "env=lastfm", "env.url=http://127.0.0.1:1/none.zip", code=2).err
    assert "SEMIGRAPH_CACHE_DIR" in message
    assert "hydra.run.dir" not in message


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("semigraph gr", ["graph-test"]),
        ("semigraph run env.gam", ["env.gamma="]),
        ("semigraph run -m algo=random,semits", ["random,semits_ind", "random,semits_sin"]),
        ("semigraph graph-test env.graph=fri", ["friends.csv"]),
    ],
)
def test_completion_offers_commands_keys_options_and_files(cli, monkeypatch, line, offered):
    Path("friends.csv").touch()
    monkeypatch.setenv("COMP_LINE", line)
    found = cli("run", "-sc", "query=bash").out.split()
    assert [each if each.endswith("=") else each.rpartition("=")[2] for each in found] == offered


@pytest.mark.slow
def test_completion_works_in_bash_as_advertised():
    install, line = 'eval "$(semigraph run -sc install=bash)"', "semigraph run -m algo=random,semits_s"
    assert install in (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8")
    script = f'semigraph() {{ "{sys.executable}" -m semigraph_cli "$@"; }}; {install}; '
    script += f'COMP_LINE="{line}" COMP_POINT={len(line)}; export COMP_LINE; _semigraph; echo "${{COMPREPLY[@]}}"'
    assert subprocess.run(["bash", "-c", script], capture_output=True, text=True).stdout == "random,semits_sin\n"


@pytest.mark.slow
def test_make_passes_over_an_old_python_and_replaces_the_venv_that_it_made(tmp_path):
    def make_venv(*given):
        variables = {"PATH": str(tmp_path / "bin"), "HOME": str(tmp_path)}
        return subprocess.run(["/bin/sh", ROOT / ".ci/venv", *given], cwd=tmp_path, env=variables, capture_output=True)

    for old in (tmp_path / "bin/python3", tmp_path / ".venv/bin/python", tmp_path / ".venv/bin/pip"):
        old.parent.mkdir(parents=True, exist_ok=True)
        old.write_text("#!/bin/sh\nexit 1\n")  # as an old Python answers the check
        old.chmod(0o755)
    for refused in (make_venv(), make_venv("python3")):
        assert refused.returncode == 1
        assert b"needs Python 3.11 or later" in refused.stderr
    (tmp_path / "bin/python3.12").symlink_to(os.path.realpath(sys.executable))
    made = make_venv()
    assert made.stdout.startswith(b"Making .venv")
    if made.returncode and b"ensurepip" in made.stdout + made.stderr:
        assert b"python3-venv" in made.stderr
        pytest.skip("this Python has no working ensurepip, so it cannot make a venv with pip")
    assert subprocess.run([tmp_path / ".venv/bin/pip", "--version"], capture_output=True).returncode == 0
    assert make_venv().stdout == b""
