"""What a launcher runs for each job."""

import shlex
from contextlib import chdir
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from ..config.compose import choices_of, launcher_of
from ..config.overrides import key_of
from ..config.parse import parse_run
from ..config.report import parse_report
from ..config.schemas import LastFMConfig
from ..errors import describe
from ..experiment.folders import LASTFM_CREDIT
from ..experiment.machine import cores
from ..report.comparison import Comparison
from ..report.results import Results
from ..report.runs import Found, Run, open_run
from ..report.write import write_report
from .job import Job, record_failure, run_job
from .orphans import end_with
from .plan import Launch, may_skip


def _neighbours(hydra: Any, jobs: int) -> int:
    """Return how many jobs the launcher runs at once on this machine."""
    at_once = 1
    if launcher_of(hydra) == "JoblibLauncher":
        asked = hydra.launcher.n_jobs
        at_once = asked if asked > 0 else cores() + 1 + asked
    elif launcher_of(hydra) == "LocalLauncher":
        at_once = jobs
    return max(1, min(at_once, jobs or at_once))


def _run(launch: Launch, task: DictConfig, hydra: Any, folder: Path, record: dict[str, Any], prefix: str) -> Run:
    record |= {"config": launch.job_values(task), "choices": choices_of(hydra)}
    config, screen = parse_run(record["config"], record["choices"]), launch.screen
    neighbours = _neighbours(hydra, launch.jobs) if launch.sweep_folder else 1
    if isinstance(config.env, LastFMConfig):
        screen.once(LASTFM_CREDIT)

    def progress(what: str, rounds: int) -> Any:
        return screen.progress(prefix + what, rounds, shared=neighbours > 1)

    with screen.telling_of_compiling():
        run_job(Job(config, folder, record, neighbours, progress, launch.on_start, launch.given.tables))
    run = open_run(folder)
    screen.once(run.manifest.get("uncached", ""))
    if launch.sweep_folder is None:
        write_report(Results(folder, Found([run], commands=[launch.command])), folder, config.protocol.figures)
    elif config.protocol.figures:
        from ..report.figures import draw_run

        draw_run(Comparison([run], parse_report(record["config"]["report"])), folder)
    return run


def run_task(launch: Launch, task: DictConfig) -> float | None:
    """Run one job, and return its metric for sweepers that optimise. In a sweep, a failure ends this job alone."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    if launcher_of(hydra) == "LocalLauncher":  # a cluster's tasks are meant to go on
        end_with(launch.process)
    # Relative paths mean what they meant on the command line.
    with chdir(hydra.runtime.cwd), launch.given.in_use(launch.id):
        if launch.sweep_folder is None:
            return _run(launch, task, hydra, folder, {"command": launch.command}, "").score[0]
        overrides, number = list(hydra.overrides.task), int(hydra.job.num)
        record = {
            "command": shlex.join(["semigraph", "run", *launch.source_flags, *overrides]),
            "sweep": {"id": launch.id, "job": number, "overrides": shlex.join(overrides)},
        }
        place = f"[{number + 1}/{launch.jobs or '?'}] "
        job = (place + " ".join(each for each in overrides if key_of(each) in launch.swept or not launch.jobs)).rstrip()
        try:
            run = _run(launch, task, hydra, folder, record, place)
        except Exception as error:
            status = "skipped" if may_skip(task, error) else "failed"
            record_failure(folder, record, error, status)
            launch.screen.warn(f"{job}: {status}: {describe(error).splitlines()[0]}")
            return None
        launch.screen.job_done(job, run)
        return run.score[0]
