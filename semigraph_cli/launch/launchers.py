"""Run one job, or a sweep of them, through Hydra's launchers."""

import os
import shlex
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, read_write
from threadpoolctl import threadpool_limits

from ..config.report import parse_report
from ..errors import describe
from ..files import user_path
from ..machine import cores, end_with
from ..report.comparison import Comparison
from ..report.results import Results, write_report
from ..report.runs import Found, Run, open_run
from ..runner.job import Job, record_failure, write_job
from .compose import (
    checked_job,
    choices_of,
    explain,
    fit_for_swept_envs,
    for_any_algorithm,
    group_lists_as_sweeps,
    is_own_key,
    launcher_of,
    one_job,
    with_own_keys,
)
from .earlier import keeping_earlier
from .overrides import escaped, is_sweep, key_of, literal, source_flags
from .private import SweepLoader, app, launch_planned, run_composed, waiting_for_all
from .request import ReportCheck, Request, may_skip
from .sweeps import Sweep, expanded, plan_sweep, settle_direction, write_plan


@contextmanager
def _workers_that_end(launcher: str) -> Iterator[None]:
    """Make each Joblib worker watch the command from its start, since an idle one would wait for minutes."""
    if launcher != "JoblibLauncher":
        yield
        return
    from joblib.parallel import BACKENDS, register_parallel_backend

    usual = BACKENDS["loky"]
    register_parallel_backend("loky", partial(usual, initializer=end_with, initargs=(os.getpid(),)))
    try:
        yield
    finally:
        register_parallel_backend("loky", usual)


def _neighbours(hydra: Any, jobs: int) -> int:
    """Return how many jobs the launcher runs at once on this machine."""
    at_once = 1
    if launcher_of(hydra) == "JoblibLauncher":
        asked = hydra.launcher.n_jobs
        at_once = asked if asked > 0 else cores() + 1 + asked
    elif launcher_of(hydra) == "LocalLauncher":
        at_once = jobs
    return max(1, min(at_once, jobs or at_once))


def _run(request: Request, composed: DictConfig, hydra: Any, folder: Path, record: dict[str, Any], prefix: str) -> Run:
    record |= {"config": request.job_values(composed), "choices": choices_of(hydra)}
    config, screen = request.checked(record["config"], record["choices"]), request.screen
    neighbours = _neighbours(hydra, request.jobs) if request.sweep_folder else 1

    def progress(what: str, rounds: int) -> Any:
        return screen.progress(prefix + what, rounds, shared=neighbours > 1)

    with screen.telling_of_compiling(), threadpool_limits(1):
        write_job(Job(config, folder, record, neighbours, progress, request.on_start, request.given.tables))
    run = open_run(folder)
    screen.once(run.manifest.get("uncached", ""))
    screen.once(run.manifest.get("one_core", ""))
    if request.sweep_folder is None:
        write_report(Results(folder, Found([run], commands=[request.command])), folder, config.protocol.figures)
    elif config.protocol.figures:
        from ..report.figures import draw_run

        draw_run(Comparison([run], parse_report(record["config"]["report"])), folder)
    return run


def _job_function(request: Request, composed: DictConfig) -> float | None:
    """Run one job for Hydra, and return its metric for sweepers that optimise. In a sweep, a failure ends it alone."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    if launcher_of(hydra) == "LocalLauncher":  # a cluster's tasks are meant to go on
        end_with(request.process)
    # Relative paths mean what they meant on the command line.
    with chdir(hydra.runtime.cwd), request.given.in_use(request.id):
        if request.sweep_folder is None:
            return _run(request, composed, hydra, folder, {"command": request.command}, "").score[0]
        overrides, number = list(hydra.overrides.task), int(hydra.job.num)
        record = {
            "command": shlex.join(["semigraph", "run", *source_flags(request.options), *overrides]),
            "sweep": {"id": request.id, "job": number, "overrides": shlex.join(overrides)},
        }
        place = f"[{number + 1}/{request.jobs or '?'}] "
        telling = [each for each in overrides if key_of(each) in request.swept or not request.jobs]
        job = (place + " ".join(telling)).rstrip()
        try:
            run = _run(request, composed, hydra, folder, record, place)
        except Exception as error:
            status = "skipped" if may_skip(composed, error) else "failed"
            record_failure(folder, record, error, status)
            request.screen.warn(f"{job}: {status}: {describe(error).splitlines()[0]}")
            return None
        request.screen.job_done(job, run)
        return run.score[0]


def _run_single(request: Request, loader: ConfigLoader, name: str, overrides: list[str], master: DictConfig) -> Path:
    # Composing costs more than a small job. The master config is the job's, unless it forced a key or left out a sweep.
    differs = any(is_own_key(override) or is_sweep(override) for override in overrides)
    config = one_job(loader, name, overrides) if differs else master
    checked_job(config)
    ReportCheck(config, request.report_keys).finish()
    folder = user_path(str(config.hydra.run.dir))
    with read_write(config.hydra):
        config.hydra.run.dir, config.hydra.mode = escaped(folder), RunMode.RUN
    with keeping_earlier(folder, request.screen):
        run_composed(loader, config, partial(_job_function, request))
    return folder


def _run_sweep(
    request: Request, loader: ConfigLoader, name: str, overrides: list[str], master: DictConfig
) -> tuple[Path, str | None]:
    folder = user_path(str(master.hydra.sweep.dir))  # with its ~ and time stamp resolved, for all jobs alike
    settled = [f"hydra.sweep.dir={literal(folder)}", "hydra.mode=MULTIRUN"]
    with read_write(master.hydra):
        master.hydra.sweep.dir, master.hydra.mode = escaped(folder), RunMode.MULTIRUN
        master.hydra.overrides.hydra.extend(settled)  # the jobs are composed from these
    request.check_direction, turn = settle_direction(master, overrides)
    sweep, launcher, function = Sweep([], []), launcher_of(master.hydra), partial(_job_function, request)
    if master.hydra.sweeper._target_.endswith(".BasicSweeper"):
        preset = [f"{key}={value}" for key, value in (master.hydra.sweeper.params or {}).items()]
        sweep = expanded(loader, name, preset + overrides)
    elif not any(key_of(override) == "algo" and is_sweep(override) for override in overrides):
        (overrides,) = with_own_keys(loader, name, [overrides])
    job_loader = SweepLoader(loader, master)
    with keeping_earlier(folder, request.screen, plan_sweep(request, job_loader, master, sweep, folder)):
        write_plan(request, sweep, folder)
        try:
            with waiting_for_all(launcher), _workers_that_end(launcher):
                if sweep.jobs:
                    OmegaConf.save(master, folder / "multirun.yaml")
                    launch_planned(job_loader, master, sweep.jobs, function)
                else:
                    app().multirun(name, function, [*overrides, *turn, *settled])
        except Exception as error:
            reason = explain(error) if isinstance(error, HydraException) else error
            return folder, describe(reason).strip().splitlines()[0]
    return folder, None


def run_jobs(request: Request, auto_sweep: bool = False) -> tuple[Path, str | None]:
    """Run the jobs, and return the output folder. For a sweep, also return why its launcher gave up, if it did."""
    name = request.options.config_name or "config"
    with request.opened(sweeps=True) as loader:
        overrides = fit_for_swept_envs(group_lists_as_sweeps(loader, request.options.overrides))
        master = loader.load_configuration(name, for_any_algorithm(overrides), RunMode.MULTIRUN)
        HydraConfig.instance().set_config(master)
        asked = request.options.multirun or (auto_sweep and any(map(is_sweep, overrides)))
        if asked or master.hydra.mode == RunMode.MULTIRUN:
            return _run_sweep(request, loader, name, overrides, master)
        return _run_single(request, loader, name, overrides, master), None
