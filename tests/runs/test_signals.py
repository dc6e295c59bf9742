"""No process outlives a command that is told to stop, or killed."""

import os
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
BUSY = """
import os, pathlib, time

class Policy:
    def __init__(self, graph, dim, *, seed):
        self.is_worker = os.getppid() != int(os.environ["TEST_PROCESS"])

    def choose(self, user, contexts):
        if self.is_worker:
            pathlib.Path("started").touch()
        time.sleep(600 if self.is_worker else 0.01)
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
    ("source", "words", "sent"),
    [
        (STUCK, [], "SIGTERM"),
        (STUCK, JOBLIB, "SIGINT"),
        (STUCK, JOBLIB, "SIGKILL"),
        (STUCK, ["-m", "hydra/launcher=submitit_local"], "SIGKILL"),
        (BUSY, ["jobs=2"], "SIGINT"),
        (BUSY, ["jobs=2"], "SIGKILL"),
    ],
    ids=lambda value: {STUCK: "stuck", BUSY: "busy"}.get(str(value)),
)
def test_its_workers_end_with_it(plug, tmp_path, source, words, sent):
    plug(source)
    command = psutil.Popen(
        [*COMMAND, "run", *words, "--config-dir", "conf", "algo=mine"],
        cwd=tmp_path,
        env=os.environ | {"TEST_PROCESS": str(os.getpid())},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    family = [command]
    try:
        soon(lambda: (tmp_path / "started").exists() or not is_alive(command), 200)
        assert is_alive(command)
        family += command.children(recursive=True)
        assert (len(family) > 1) == bool(words)
        is_ctrl_c = source is BUSY and sent == "SIGINT"  # a terminal sends that to the workers too
        (os.killpg if is_ctrl_c else os.kill)(command.pid, getattr(signal, sent))
        assert soon(lambda: not any(map(is_alive, family)), 60)
        if is_ctrl_c:
            said = command.stderr.read().decode()
            assert (command.wait(), "Traceback" in said, "Interrupted. To resume" in said) == (130, False, True)
    finally:
        for process in filter(is_alive, family):
            process.kill()
        command.communicate()
