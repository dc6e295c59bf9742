import logging
import math
import os
import socket
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from semigraph_cli.cli import main
from semigraph_cli.compiled import jit  # noqa: F401  (fixes the kernels' folder before a test moves the user's cache)
from semigraph_cli.report.panels import Drawing

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def _folder(variable, inside):
    folder = os.environ.get(variable)
    if not folder or not Path(folder, inside).exists():
        pytest.skip(f"set {variable} to a folder that holds {inside}")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def lastfm_folder():
    return _folder("SEMIGRAPH_DATA_DIR", "hetrec2011-lastfm-2k") / "hetrec2011-lastfm-2k"


@pytest.fixture
def real_data():
    return lambda name: _folder("SEMIGRAPH_DATA_DIR", name) / name


@pytest.fixture(scope="session")
def reference():
    return _folder("SEMIGRAPH_REFERENCE_DIR", "traces")


@pytest.fixture(autouse=True)
def _loopback_only(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *rest, **options):
        if host != "127.0.0.1":
            pytest.fail(f"a test tried to reach {host}")
        return resolve(host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture(autouse=True)
def _root_logger_restored():
    """Hydra can give it a handler for this test's captured output, which is closed when the next test logs."""
    root = logging.getLogger()
    handlers, level = list(root.handlers), root.level
    yield
    root.handlers[:] = handlers
    root.setLevel(level)


@pytest.fixture(autouse=True)
def _no_figures(request, monkeypatch):
    """Drawing takes most of a small command's time, so it is left out unless a test is marked `figures`."""
    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr("semigraph_cli.report.figures.draw_run", lambda *_: [])
        monkeypatch.setattr("semigraph_cli.report.figures.draw_comparison", lambda *_: [])
        monkeypatch.setattr("semigraph_cli.report.figures.draw_controls", lambda *_: Drawing("", "", b"", [], 1))


@pytest.fixture(autouse=True)
def _no_workers(monkeypatch):
    """Whether a small job starts any would depend on the machine's load. test_workers.py makes sure that they play."""
    monkeypatch.setattr("semigraph_cli.runner.parallel.ALONE_SECONDS", math.inf)


class Result(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The command line, in this process and in an empty working folder. With code=None, the work may fail."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        result = Result(main([str(argument) for argument in arguments]), *capsys.readouterr())
        assert result.code in ((0, 1) if code is None else (code,)), result.err
        return result

    return run


@pytest.fixture
def plug(tmp_path):
    """Write mine.py and its config; afterwards, forget that it was imported."""

    def write(source, group="algo", target="mine.Policy"):
        (tmp_path / "mine.py").write_text(source)
        (tmp_path / "conf" / group).mkdir(parents=True, exist_ok=True)
        (tmp_path / "conf" / group / "mine.yaml").write_text(f"_target_: {target}\n")

    yield write
    sys.modules.pop("mine", None)
