"""What is settled before the first job of a command starts, and travels with each job to wherever it runs."""

import copy
import os
import re
import secrets
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from ..config.compose import checked_job, job_values, launcher_of
from ..config.plugins import argument_digests
from ..config.sweeps import Sweep
from ..errors import InputError, UnfitError
from ..experiment.datasets import live_key
from ..experiment.folders import SWEEP, SWEEP_FORMAT, TABLE_FILES
from ..experiment.runner import Runner
from ..files import write_json
from .direction import check_direction
from .given import Given
from .pipelines import pipeline_for
from .report_keys import check_against_jobs, check_seeds_differ, checked_options
from .screen import Screen


@dataclass
class Launch:
    command: str
    screen: Screen
    given: Given = field(default_factory=Given)
    source_flags: list[str] = field(default_factory=list)  # those that say where configs are
    report_keys: dict[str, Any] = field(default_factory=dict)  # those of the command, which are no job's overrides
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    process: int = field(default_factory=os.getpid)
    # Of a sweep
    sweep_folder: Path | None = None
    jobs: int = 0  # 0 if the sweeper decides as it goes
    swept: list[str] = field(default_factory=list)
    direction: tuple[str, bool] | None = None  # of a sweeper that optimises: the key that sets it, and whether it is up
    inputs: dict[str, str] = field(default_factory=dict)  # the digest of each table when it was first seen

    def job_values(self, config: DictConfig) -> dict[str, Any]:
        """Return a job's values, with the command's `report` keys."""
        return job_values(config) | {"report": vars(checked_options(config, self.report_keys))}

    def on_start(self, runner: Runner) -> None:
        """Say what a job has read, and stop it if it does not fit the others."""
        self.screen.describe_data(runner.evaluator.account)
        self.screen.once(runner.uncached)
        if self.direction:
            check_direction(*self.direction, runner.evaluator.is_maximised)
        for name, content in runner.evaluator.inputs.by_path.items():
            if self.inputs.setdefault(name, content) != content:
                raise InputError(
                    f"{name} changed after the sweep began, so this job would not compare with the others. "
                    "Run the sweep again, on a copy if the file keeps changing."
                )


def may_skip(config: DictConfig, error: Exception) -> bool:
    return isinstance(error, UnfitError) and config.get("skip_unfit") is True


def _compose_once(loader: Any) -> None:
    """Memoise the composing of jobs, which costs more than a cached job does, and is asked for three times."""
    compose, configs = loader.load_sweep_config, {}

    def remembered(master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        if (job := tuple(sweep_overrides)) not in configs:
            configs[job] = compose(master_config, sweep_overrides)
        return copy.deepcopy(configs[job])

    loader.load_sweep_config = remembered


def _check_one_sweeper(master: DictConfig, configs: list[DictConfig], sweep: Sweep) -> None:
    """Refuse jobs that choose their own sweep or launcher, as presets do. Hydra would ignore that."""
    for part, what in [("sweeper", "a sweep"), ("launcher", "a launcher")]:
        ours = OmegaConf.to_container(master.hydra[part])
        if any(OmegaConf.to_container(config.hydra[part]) != ours for config in configs):
            keys = [
                key for key in sweep.keys if key in master.hydra.runtime.choices and key not in ("env", "algo", "grid")
            ]
            raise InputError(
                f"{', '.join(keys or sweep.keys)} cannot be swept here, since its options set up {what} of their own. "
                "Run one command for each."
            )


def _job_folders(master: DictConfig, configs: list[DictConfig], folder: Path) -> list[Path]:
    """Return each job's folder, having checked that no two are the same."""
    pattern = next(value for key, value in master.hydra.sweep.items_ex(resolve=False) if key == "subdir")
    folders = []
    for number, config in enumerate(configs):
        with read_write(config.hydra), open_dict(config):
            config.hydra.job.id = config.hydra.job.num = number
        if "${hydra:" in str(pattern):
            HydraConfig.instance().set_config(config)
        folders.append(Path(os.path.normpath(folder / str(config.hydra.sweep.subdir))))
    HydraConfig.instance().set_config(master)
    is_numbered = re.search(r"job\.(num|id|override_dirname)", str(pattern))
    if len(set(folders)) < len(folders) or not (configs or is_numbered):
        raise InputError(
            f"hydra.sweep.subdir={pattern}: several jobs would write to one folder. Add _${{hydra.job.num}} to it."
        )
    return folders


def plan_sweep(launch: Launch, master: DictConfig, loader: Any, sweep: Sweep, folder: Path) -> list[Path]:
    """Check every job, and return their folders."""
    if launcher_of(master.hydra) == "BasicLauncher":  # the others send the loader with each job
        _compose_once(loader)
    configs, jobs = [loader.load_sweep_config(master, job) for job in sweep.jobs], []
    _check_one_sweeper(master, configs, sweep)
    for config in configs:
        try:
            jobs.append(checked_job(config))
        except InputError as error:
            if not may_skip(config, error):
                raise
    if configs:
        check_against_jobs(configs, launch.report_keys)
        check_seeds_differ(jobs, checked_options(configs[0], launch.report_keys).pool)
    else:
        checked_options(master, launch.report_keys)
    given, envs = launch.given.tables, [job.env for job in jobs]
    for env in envs:
        given |= {live_key(path): content for path, content in pipeline_for(env.kind).live_tables(env, given).items()}
    paths = {path for env in envs for path in env.tables().values()}
    launch.inputs = argument_digests([path for path in paths if live_key(path) not in given])
    return _job_folders(master, configs, folder)


def write_plan(launch: Launch, sweep: Sweep, folder: Path) -> None:
    """Write down which jobs there are."""
    plan = {"format": SWEEP_FORMAT, "id": launch.id, "command": launch.command, "swept": sweep.keys}
    write_json(folder / SWEEP, plan | {"jobs": [shlex.join(job) for job in sweep.jobs]})
    for earlier in ("summary.csv", "report.html", *TABLE_FILES):
        (folder / earlier).unlink(missing_ok=True)
    launch.sweep_folder, launch.jobs, launch.swept = folder, len(sweep.jobs), sweep.keys
