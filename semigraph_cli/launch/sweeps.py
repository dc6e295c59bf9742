"""Plan a sweep: expand it into jobs, and check them all before the first starts."""

import itertools
import math
import os
import re
import shlex
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ..config.plugins import argument_digests
from ..config.schemas import RunConfig, env_schema
from ..data.loading import live_key
from ..errors import InputError
from ..files import write_json
from ..report.comparison import not_independent
from ..runner.evaluator import evaluator_for
from ..runner.folders import SWEEP, SWEEP_FORMAT, TABLE_FILES
from .compose import checked_job, choices_of, group_lists_as_sweeps, is_own_key, with_own_keys
from .overrides import is_sweep, key_of
from .private import SweepLoader
from .request import ReportCheck, Request, checked_options, may_skip
from .screen import Quiet

MOST_JOBS = 100_000
_FEW_JOBS = 10  # which are checked within a second

# For Optuna, Nevergrad and Ax: the key, with its values for down and for up
_DIRECTIONS = {
    "hydra.sweeper.direction": ("minimize", "maximize"),
    "hydra.sweeper.optim.maximize": ("false", "true"),
    "hydra.sweeper.ax_config.experiment.minimize": ("true", "false"),
}


class Sweep(NamedTuple):
    jobs: list[list[str]]  # each one's overrides; none if the sweeper decides as it goes
    keys: list[str]  # that have several values


def _parsed(loader: ConfigLoader, overrides: list[str]) -> list[Override]:
    parsed = OverridesParser.create(loader).parse_overrides(overrides)
    return [override for override in parsed if not override.is_hydra_override()]


def _each_value(override: Override) -> list[str]:
    if not override.is_sweep_override():
        return [override.get_value_element_as_str()]
    if not override.is_discrete_sweep():
        raise InputError(f"{override.input_line} lists no values. List some, or add hydra/sweeper=optuna.")
    return list(itertools.islice(override.sweep_string_iterator(), MOST_JOBS + 1))


def expanded(loader: ConfigLoader, name: str, overrides: list[str]) -> Sweep:
    """Return every combination of the overrides' values. A job has only the keys that its algorithm has."""
    values = {override.get_key_element(): _each_value(override) for override in _parsed(loader, overrides)}
    if math.prod(map(len, values.values())) > MOST_JOBS:
        swept = " and ".join(key_of(key) for key in values if len(values[key]) > 1)
        raise InputError(f"the values of {swept} make over {MOST_JOBS:,} jobs. List fewer, or split the sweep.")
    jobs = [list(job) for job in itertools.product(*([f"{key}={each}" for each in values[key]] for key in values))]
    keys = [key_of(key) for key in values if len(set(values[key])) > 1]
    search_path = [override for override in overrides if key_of(override) == "hydra.searchpath"]
    return Sweep(with_own_keys(loader, name, jobs, search_path), keys)


def algorithms_in(loader: ConfigLoader, overrides: list[str]) -> Iterator[tuple[RunConfig, str, dict[str, Any]]]:
    """Yield each job that these overrides make, with its option of `algo` and the values of its swept own keys."""
    sweep = expanded(loader, "config", group_lists_as_sweeps(loader, overrides))
    for job in sweep.jobs:
        config = loader.load_configuration("config", job, RunMode.RUN)
        own = [override for override in job if is_own_key(override) and key_of(override) in sweep.keys]
        swept = {override.key_or_group: override.value() for override in _parsed(loader, own)}
        yield checked_job(config), choices_of(config.hydra)["algo"], swept


def _check_one_sweeper(master: DictConfig, config: DictConfig, sweep: Sweep) -> None:
    """Refuse a job that chooses its own sweep or launcher, as presets do. Hydra would ignore that."""
    for part, what in [("sweeper", "a sweep"), ("launcher", "a launcher")]:
        if OmegaConf.to_container(config.hydra[part]) != OmegaConf.to_container(master.hydra[part]):
            keys = [
                key for key in sweep.keys if key in master.hydra.runtime.choices and key not in ("env", "algo", "grid")
            ]
            raise InputError(
                f"{', '.join(keys or sweep.keys)} cannot be swept here, since its options set up {what} of their own. "
                "Run one command for each."
            )


def _check_seeds_differ(jobs: list[RunConfig], pool: list[str]) -> None:
    """Refuse to pool over `seed` if jobs that differ in nothing else have seeds in common."""
    firsts: dict[tuple[str, int], int] = {}
    for job in jobs if "seed" in pool else []:
        first, others = job.protocol.seed, str([job.env, job.algo, job.rewire, job.shuffle])
        if any(firsts.setdefault((others, seed), first) != first for seed in range(first, first + job.protocol.seeds)):
            raise InputError(not_independent(["seed"]))


def _check_folders_differ(master: DictConfig, folders: list[Path]) -> None:
    """There are no `folders` if the sweeper decides as it goes."""
    pattern = next(value for key, value in master.hydra.sweep.items_ex(resolve=False) if key == "subdir")
    is_numbered = re.search(r"job\.(num|id|override_dirname)", str(pattern))
    if len(set(folders)) < len(folders) or not (folders or is_numbered):
        raise InputError(
            f"hydra.sweep.subdir={pattern}: several jobs would write to one folder. Add _${{hydra.job.num}} to it."
        )


def _checked_jobs(
    request: Request, loader: SweepLoader, master: DictConfig, sweep: Sweep
) -> tuple[list[RunConfig], list[str]]:
    """Return the configs of the jobs that can run, and every job's subfolder. Hydra's own are too large to keep."""
    jobs, subfolders, report = [], [], None
    screen = request.screen if len(sweep.jobs) > _FEW_JOBS else Quiet()
    with screen.progress("checking", len(sweep.jobs), "jobs") as advance:
        for number, overrides in enumerate(sweep.jobs):
            config = loader.load_sweep_config(master, overrides)
            config.hydra.job.id = config.hydra.job.num = number
            _check_one_sweeper(master, config, sweep)
            try:
                jobs.append(checked_job(config))
            except InputError as error:
                if not may_skip(config, error):
                    raise
            report = report or ReportCheck(config, request.report_keys)
            report.add(config)
            subfolders.append(str(config.hydra.sweep.subdir))
            advance(1)
    HydraConfig.instance().set_config(master)
    assert report is not None
    report.finish()
    _check_seeds_differ(jobs, report.options.pool)
    return jobs, subfolders


def plan_sweep(request: Request, loader: SweepLoader, master: DictConfig, sweep: Sweep, folder: Path) -> list[Path]:
    """Check every job, and return their folders."""
    if not sweep.jobs:  # the sweeper decides as it goes
        checked_options(master, request.report_keys)
        _check_folders_differ(master, [])
        return []
    jobs, subfolders = _checked_jobs(request, loader, master, sweep)
    folders = [Path(os.path.normpath(folder / name)) for name in subfolders]
    _check_folders_differ(master, folders)
    given, envs = request.given.tables, [job.env for job in jobs]
    for env in envs:
        given |= {live_key(path): content for path, content in evaluator_for(env).live_tables(env, given).items()}
    paths = {path for env in envs for path in env.tables().values()}
    request.inputs = argument_digests([path for path in paths if live_key(path) not in given])
    return folders


def write_plan(request: Request, sweep: Sweep, folder: Path) -> None:
    """Write down which jobs there are."""
    plan = {"format": SWEEP_FORMAT, "id": request.id, "command": request.command, "swept": sweep.keys}
    write_json(folder / SWEEP, plan | {"jobs": [shlex.join(job) for job in sweep.jobs]})
    for earlier in ("summary.csv", "report.html", *TABLE_FILES):
        (folder / earlier).unlink(missing_ok=True)
    request.sweep_folder, request.jobs, request.swept = folder, len(sweep.jobs), sweep.keys


# Set a sweeper's direction to match the metric that a job returns: regret and cost go down, and reward up.


def _check_direction(key: str, up: bool, rewards: bool) -> None:
    if up != rewards:
        metric = "reward, of which more" if rewards else "regret ratio or cost, of which less"
        raise InputError(
            f"{key}={_DIRECTIONS[key][up]} would find the worst setting: a job here returns its {metric} is better. "
            f"Set {key}={_DIRECTIONS[key][rewards]}."
        )


def _is_maximised(master: DictConfig, overrides: list[str]) -> bool | None:
    """Return whether a higher metric is better, or None if only a job can tell."""
    params = master.hydra.sweeper.get("params") or {}
    if "env" in params or any(key_of(override) == "env" and is_sweep(override) for override in overrides):
        return None
    has_direction = bool(_DIRECTIONS.keys() & set(map(key_of, overrides)))
    return evaluator_for(env_schema(master.env)).maximises(master.env, has_direction)


def settle_direction(master: DictConfig, overrides: list[str]) -> tuple[Callable[[bool], None] | None, list[str]]:
    """Return a check of each job against the sweeper's direction, and any override that sets that direction.

    These sweepers minimise unless told otherwise, so only a command line can be said to have asked for that.
    """
    for key, (_, upward) in _DIRECTIONS.items():
        if (value := OmegaConf.select(master, key)) is None:
            continue
        if OmegaConf.is_list(value):
            if len(value) != 1:
                raise InputError(f"{key}={value}: a job returns one number. Leave the key out.")
            value = value[0]
        up, rewards = str(getattr(value, "name", value)).lower() == upward, _is_maximised(master, overrides)
        if rewards and not up and key not in map(key_of, overrides):
            return partial(_check_direction, key, True), [f"{key}={upward}"]
        if rewards is not None:
            _check_direction(key, up, rewards)
        return partial(_check_direction, key, up), []
    return None, []
