"""What a launcher runs for each job."""

import shlex
from contextlib import chdir
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig

from ..config import LastFMConfig
from ..errors import describe
from ..experiment.job import Job, run_job
from ..machine import cores
from ..report.runs import Run, open_run
from ..report.table import METRIC_NAMES, with_band
from ..results import LASTFM_CREDIT
from ..settings import parse_run
from . import console
from .run import Launch

_said: set[str] = set()  # what this process has printed about data, so that a sweep says it once


def _neighbours(launcher: Any, jobs: int) -> int:
    """How many jobs the launcher runs at once on this machine."""
    at_once = 1
    if launcher._target_.endswith("JoblibLauncher"):
        at_once = launcher.n_jobs if launcher.n_jobs > 0 else cores() + 1 + launcher.n_jobs
    elif launcher._target_.endswith("LocalLauncher"):
        at_once = jobs
    return max(1, min(at_once, jobs or at_once))


def _first_time(*what: Any) -> bool:
    new = repr(what) not in _said
    _said.add(repr(what))
    return new


def _run(launch: Launch, values: dict[str, Any], hydra: Any, prefix: str) -> Run:
    config, folder = parse_run(values, dict(hydra.runtime.choices)), Path(hydra.runtime.output_dir)
    folder = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    choices = {group: option for group, option in hydra.runtime.choices.items() if not group.startswith("hydra/")}
    record = {"command": launch.command, "config": values, "choices": choices}
    neighbours = 1
    if launch.sweep_folder is not None:
        overrides = list(hydra.overrides.task)
        record["command"] = shlex.join(["semigraph", "run", *launch.source_flags, *overrides])
        record["sweep"] = {"id": launch.id, "job": int(hydra.job.num), "overrides": shlex.join(overrides)}
        neighbours = _neighbours(hydra.launcher, launch.jobs)
    if isinstance(config.env, LastFMConfig) and _first_time(launch.id, "credit"):
        console.say(LASTFM_CREDIT)

    def on_account(account: dict[str, Any]) -> None:
        if _first_time(launch.id, account):
            console.print_account(account)

    def progress(what: str, rounds: int) -> Any:
        return console.progress(prefix + what, rounds, shared=neighbours > 1)

    run_job(Job(config, folder, record, neighbours, progress, on_account))
    run = open_run(folder)
    if config.protocol.figures:
        from ..report.figures import draw_run

        draw_run(run, folder)
    return run


def run_task(launch: Launch, values: dict[str, Any]) -> float | None:
    """The run's metric, for sweepers that optimise. In a sweep, a failure ends this job alone."""
    hydra = HydraConfig.get()
    with chdir(hydra.runtime.cwd):  # relative paths mean what they meant on the command line
        if launch.sweep_folder is None:
            run = _run(launch, values, hydra, "")
            console.print_run(run)
            return run.score[0]
        place = f"[{int(hydra.job.num) + 1}/{launch.jobs or '?'}] "
        job = place + " ".join(
            override for override in hydra.overrides.task if override.partition("=")[0].lstrip("+") in launch.swept
        )
        job = job.rstrip()
        try:
            run = _run(launch, values, hydra, place)
        except Exception as error:
            console.warn(f"{job}: failed: {describe(error).splitlines()[0]}")
            return None
        console.say(f"{job}: {METRIC_NAMES[run.metric]} {with_band(*run.score)} ({console.units_text([run])})")
        return run.score[0]
