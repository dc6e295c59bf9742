"""All that we use of Hydra's private parts, and our one patch, each with its reason.

Hydra's only public way to start jobs is `@hydra.main`, which reads `sys.argv`, prints errors itself and exits. We are
also called from Python, and check all jobs before the first starts.
"""

import pickle
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.core_plugins.basic_launcher import BasicLauncher
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import JobRuntime, JobStatus, run_job
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf

_ONE_AT_A_TIME = threading.RLock()  # Hydra keeps its state in globals
_BATCH = 100  # jobs for the basic launcher at a time, since it keeps the configs of all that it is given


def _search_path(config_path: str, config_dir: str | None) -> ConfigSearchPath:
    search_path = create_config_search_path(config_path)
    if config_dir is not None:
        search_path.prepend("command-line", f"file://{config_dir}", SearchPathQuery("schema"))
    return search_path


def separate_loader(config_path: str, config_dir: str | None) -> ConfigLoader:
    """Return a loader that leaves Hydra's globals alone, so that a plug-in may use it in any thread of a run."""
    return ConfigLoaderImpl(_search_path(config_path, config_dir))


@contextmanager
def initialised(config_path: str, config_dir: str | None) -> Iterator[ConfigLoader]:
    """Open Hydra on these folders. A caller that uses Hydra itself gets its own state back afterwards.

    `hydra.initialize_config_dir` takes only one folder, and refuses to open inside another Hydra app.
    """
    search_path = _search_path(config_path, config_dir)
    with _ONE_AT_A_TIME:
        holders = [kind.instance() for kind in (GlobalHydra, HydraConfig, JobRuntime, version.VersionBase)]
        theirs = [dict(vars(holder)) for holder in holders]
        try:
            GlobalHydra.instance().clear()
            JobRuntime.instance().conf = OmegaConf.create()
            with warnings.catch_warnings(action="ignore"):  # Hydra 1.3 needs this, and 1.4 deprecates it
                version.setbase("1.3")
            yield Hydra.create_main_hydra2("semigraph", search_path).config_loader
        finally:
            for holder, state in zip(holders, theirs, strict=True):
                vars(holder).update(state)


def app() -> Any:
    """Return the open app, for its sweepers, and for --cfg, --info and --help."""
    return GlobalHydra.instance().hydra


def run_composed(loader: ConfigLoader, config: DictConfig, function: TaskFunction) -> None:
    """Run one job. The app would compose it again, and print a line about any error."""
    callbacks, name = Callbacks(config), config.hydra.job.config_name
    callbacks.on_run_start(config=config, config_name=name)
    job = run_job(function, config, "hydra.run.dir", None, HydraContext(loader, callbacks))
    callbacks.on_run_end(config=config, config_name=name, job_return=job)
    if job.status is JobStatus.FAILED:
        raise job._return_value


class SweepLoader:
    """Stands in for Hydra's loader in a sweep, and composes the config files once for each choice of groups.

    Hydra would compose them for each job, which costs more than a small job does.
    """

    def __init__(self, loader: Any, master: DictConfig) -> None:
        self._loader, self._composed = loader, dict[tuple[str, ...], bytes]()  # unpickling is the fastest way to copy
        name, of_hydra = master.hydra.job.config_name, OmegaConf.to_container(master.hydra.overrides.hydra)
        self._repository = loader._parse_overrides_and_create_caching_repo(name, of_hydra)[1]  # with hydra.searchpath

    def _chooses_option(self, override: Override) -> bool:
        return self._repository.group_exists(override.key_or_group) and not isinstance(override.value(), dict)

    def load_sweep_config(self, master: DictConfig, overrides: list[str]) -> DictConfig:
        parsed = OverridesParser.create().parse_overrides(overrides)
        choices = tuple(line for line, each in zip(overrides, parsed, strict=True) if self._chooses_option(each))
        if choices not in self._composed:
            self._composed[choices] = pickle.dumps(self._loader.load_sweep_config(master, list(choices)))
        config = pickle.loads(self._composed[choices])
        ConfigLoaderImpl._apply_overrides_to_config([each for each in parsed if each.input_line not in choices], config)
        config.hydra.overrides.task = overrides
        config.hydra.job.override_dirname = get_overrides_dirname(parsed, **config.hydra.job.config.override_dirname)
        return config


def launch_planned(loader: Any, master: DictConfig, jobs: list[list[str]], function: TaskFunction) -> None:
    """Hand these jobs to the launcher. The basic sweeper would launch every combination of the values."""
    callbacks, name = Callbacks(master), master.hydra.job.config_name
    callbacks.on_multirun_start(config=master, config_name=name)
    launcher = Plugins.instance().instantiate_launcher(HydraContext(loader, callbacks), function, master)
    asked = master.hydra.sweeper.max_batch_size
    usual = _BATCH if isinstance(launcher, BasicLauncher) else len(jobs)
    size = usual if asked in (None, -1) else asked
    for first in range(0, len(jobs), size):
        for job in launcher.launch(jobs[first : first + size], first):
            if job.status is JobStatus.FAILED:
                raise job._return_value
    callbacks.on_multirun_end(config=master, config_name=name)


@contextmanager
def waiting_for_all(launcher: str) -> Iterator[None]:
    """Make Submitit's launcher wait for all jobs. It would give up at the first that was killed, and has no option."""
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
