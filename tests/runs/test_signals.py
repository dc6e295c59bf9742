"""No process outlives a command that is told to stop, or killed."""

import signal
import subprocess
import time

import psutil
import pytest
from helpers import COMMAND

pytestmark = pytest.mark.slow
STUCK = """
import pathlib, time

class Policy:
    def __init__(self, graph, dim, *, seed):
        pathlib.Path("started").touch()
        time.sleep(600)

    def choose(self, user, contexts):
        return 0

    def update(self, user, contexts, choice, reward):
        pass
"""
JOBLIB = ["-m", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]  # one job, so a worker stays idle


def soon(holds, seconds):
    deadline = time.monotonic() + seconds
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.1)
    return holds()


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("words", "sent"),
    [([], "SIGTERM"), (JOBLIB, "SIGINT"), (JOBLIB, "SIGKILL"), (["-m", "hydra/launcher=submitit_local"], "SIGKILL")],
)
def test_its_workers_end_with_it(plug, tmp_path, words, sent):
    plug(STUCK)
    command = psutil.Popen(
        [*COMMAND, "run", *words, "--config-dir", "conf", "algo=mine"],
        cwd=tmp_path,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    family = [command]
    try:
        soon(lambda: (tmp_path / "started").exists() or not is_alive(command), 200)
        assert is_alive(command)
        family += command.children(recursive=True)
        assert (len(family) > 1) == bool(words)
        command.send_signal(getattr(signal, sent))
        assert soon(lambda: not any(map(is_alive, family)), 60)
    finally:
        for process in filter(is_alive, family):
            process.kill()
        command.wait()
