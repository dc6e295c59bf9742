"""Run one job, or a sweep of them, through Hydra's launchers."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, read_write

from ..config.compose import (
    checked_job,
    explain,
    fit_for_swept_envs,
    group_lists_as_sweeps,
    launcher_of,
    one_job,
    opened,
)
from ..config.overrides import is_sweep, key_of, literal
from ..config.own_keys import for_any_algorithm, is_own_key, with_own_keys
from ..config.sweeps import Sweep, expanded, has_basic_sweeper, preset_overrides
from ..errors import describe
from ..files import user_path
from .direction import settle_direction
from .earlier import keeping_earlier
from .orphans import workers_that_end
from .plan import Launch, plan_sweep, write_plan
from .report_keys import check_against_jobs
from .task import run_task


def _run_one(hydra: Hydra, name: str, task: Callable[[DictConfig], Any], overrides: list[str]) -> None:
    """Run a single job, and raise its error past Hydra, which would print a line about it."""
    errors: list[Exception] = []

    def guarded(config: DictConfig) -> Any:
        try:
            return task(config)
        except Exception as error:
            errors.append(error)

    hydra.run(name, guarded, overrides)
    if errors:
        raise errors.pop()


@contextmanager
def _waiting_for_all(launcher: str) -> Iterator[None]:
    """Make Submitit's launcher wait for all tasks, where it would give up at the first that was killed."""
    if launcher not in ("LocalLauncher", "SlurmLauncher"):
        yield
        return
    from submitit.core.core import Executor

    submit = Executor.map_array

    def submit_and_wait(*arguments: Any) -> Any:
        tasks = submit(*arguments)
        for task in tasks:
            task.wait()
        return tasks

    Executor.map_array = submit_and_wait  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        Executor.map_array = submit  # type: ignore[method-assign]


def _pin(master: DictConfig, key: str) -> tuple[Path, str]:
    """Return the output folder, with its ~ and time stamp resolved, and the override that gives it to every job."""
    folder = user_path(str(OmegaConf.select(master, key)))
    return folder, f"{key}={literal(folder)}"


@contextmanager
def _sweeping_only(sweep: Sweep, master: DictConfig) -> Iterator[None]:
    """Make Hydra's basic sweeper launch the planned jobs, where it would launch every combination of values."""
    if not sweep.jobs:
        yield
        return
    sweeper: Any = Plugins.instance().class_name_to_class[master.hydra.sweeper._target_]
    split = vars(sweeper)["split_arguments"]
    sweeper.split_arguments = staticmethod(lambda _, size: list(sweeper.split_overrides_to_chunks(sweep.jobs, size)))
    try:
        yield
    finally:
        sweeper.split_arguments = split


def _run_single(launch: Launch, hydra: Hydra, name: str, overrides: list[str], master: DictConfig) -> Path:
    # Composing costs more than a small job. The master config is the job's, unless it forced a key or left out a sweep.
    differs = any(is_own_key(override) or is_sweep(override) for override in overrides)
    config = one_job(hydra, name, overrides) if differs else master
    checked_job(config)
    check_against_jobs([config], launch.report_keys)
    folder, place = _pin(config, "hydra.run.dir")
    with keeping_earlier(folder, launch.screen):
        _run_one(hydra, name, partial(run_task, launch), [*with_own_keys(hydra, name, [overrides])[0], place])
    return folder


def _run_sweep(
    launch: Launch, hydra: Hydra, name: str, overrides: list[str], master: DictConfig
) -> tuple[Path, str | None]:
    folder, place = _pin(master, "hydra.sweep.dir")
    settled = [place, "hydra.mode=MULTIRUN"]
    with read_write(master.hydra):  # the jobs are composed from these
        master.hydra.overrides.hydra.extend(settled)
    launch.direction, turn = settle_direction(master, overrides)
    sweep = Sweep([], [])
    if has_basic_sweeper(master):
        sweep = expanded(hydra, name, [*preset_overrides(master), *overrides])
        overrides = for_any_algorithm(overrides)
    elif not any(key_of(override) == "algo" and is_sweep(override) for override in overrides):
        (overrides,) = with_own_keys(hydra, name, [overrides])
    job_folders = plan_sweep(launch, master, hydra.config_loader, sweep, folder)
    launcher = launcher_of(master.hydra)
    with keeping_earlier(folder, launch.screen, job_folders):
        write_plan(launch, sweep, folder)
        try:
            with _waiting_for_all(launcher), workers_that_end(launcher), _sweeping_only(sweep, master):
                hydra.multirun(name, partial(run_task, launch), [*overrides, *turn, *settled])
        except Exception as error:
            reason = explain(error) if isinstance(error, HydraException) else error
            return folder, describe(reason).strip().splitlines()[0]
    return folder, None


def run_jobs(launch: Launch, options: argparse.Namespace, auto_sweep: bool = False) -> tuple[Path, str | None]:
    """Run the jobs, and return the output folder. For a sweep, also return why its launcher gave up, if it did."""
    name = options.config_name or "config"
    with opened(options.config_dir, options.config_path) as hydra, launch.given.in_use(launch.id):
        overrides = fit_for_swept_envs(group_lists_as_sweeps(hydra, options.overrides))
        master = hydra.compose_config(name, for_any_algorithm(overrides), RunMode.MULTIRUN)
        HydraConfig.instance().set_config(master)
        if options.multirun or master.hydra.mode == RunMode.MULTIRUN or (auto_sweep and any(map(is_sweep, overrides))):
            return _run_sweep(launch, hydra, name, overrides, master)
        return _run_single(launch, hydra, name, overrides, master), None
