"""One run, from its checked config to its folder. The manifest says `finished` only after all else is written."""

import platform
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from .. import __version__
from ..config import PluginEnvConfig, RunConfig, SyntheticConfig
from ..errors import describe
from ..files import file_digest, write_json
from ..machine import cores, hardware
from ..plugins import is_builtin, load_target
from ..results import MANIFEST, RUN_FILES, RUN_FORMAT, write_csv
from ..settings import env_settings, flatten
from .cache import CODE, Cache
from .memory import threads_that_fit
from .protocol import Experiment, Progress
from .tables import run_tables
from .worlds import open_world

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "hydra-core")


class Job(NamedTuple):
    config: RunConfig
    folder: Path
    record: dict[str, Any]  # for the manifest: the command, the resolved config, the place in a sweep
    neighbours: int  # jobs that run at once on this machine, this one included
    progress: Progress
    on_account: Callable[[dict[str, Any]], None]


def _threads(job: Job, n_users: int, arms: int, dim: int) -> int:
    config = job.config
    fitting = threads_that_fit(config, n_users, arms, dim, job.neighbours)
    if isinstance(config.env, PluginEnvConfig) or not is_builtin(load_target("algo", config.algo.target)):
        return 1  # plain Python gains nothing from threads, and may keep global state
    return min(fitting, max(1, cores() // job.neighbours) if config.protocol.jobs == "auto" else config.protocol.jobs)


def _settings(experiment: Experiment) -> dict[str, Any]:
    """The keys that had an effect, by which a report tells runs apart."""
    algo, protocol = experiment.config.algo, experiment.config.protocol
    settings = env_settings(experiment.config.env) | {"T": protocol.T, "seed": protocol.seed, "seeds": protocol.seeds}
    settings |= flatten({"_target_": algo.target, **experiment.arguments}, "algo.")
    for name, values in algo.axes.items():
        grid = f"grid.{name}" if name in ("v", "lam") else f"algo.tune.{name}"
        settings |= {f"algo.{name}": values[0]} if len(values) == 1 else {grid: values, "t0": protocol.t0}
    return settings


def _compute(job: Job, manifest: dict[str, Any]) -> None:
    config, cache = job.config, Cache(job.config.protocol.cache_dir)
    if isinstance(config.env, SyntheticConfig) and config.env.graph is None:
        _threads(job, config.env.n_users, config.env.n_arms, config.env.dim)  # refuse before building the world
    world = open_world(config.env, cache)
    env = world.env
    job.on_account(env.account)
    experiment = Experiment(config, world, cache, _threads(job, env.graph.n_users, env.n_arms, env.dim), job.progress)
    manifest |= {
        "settings": _settings(experiment),
        "metric": "reward_ratio" if env.positive_rewards else "regret_ratio",
        "data": {"digests": world.digests, "account": env.account},
        "code": {"semigraph": CODE, "algo": experiment.digests},
        "threads": experiment.threads,
    }
    outcome = experiment.run()
    tables = run_tables(config, env, outcome)
    for name, table in tables.items():
        write_csv(job.folder / name, table)
    manifest |= {
        "chosen": outcome.chosen,
        "units": {"computed": experiment.computed, "reused": experiment.reused},
        "files": {name: file_digest(job.folder / name) for name in tables},
    }


def run_job(job: Job) -> None:
    began = time.perf_counter()
    versions = {"semigraph": __version__, "python": platform.python_version()}
    manifest = {
        "format": RUN_FORMAT,
        "status": "running",
        "env": job.config.env.name,
        "algo": job.config.algo.name,
        "started": datetime.now().astimezone().isoformat(timespec="seconds"),
        **job.record,
        "versions": versions | {library: version(library) for library in _LIBRARIES},
        "hardware": hardware(),
    }
    write_json(job.folder / MANIFEST, manifest)
    for name in RUN_FILES:  # of an earlier run in this folder
        (job.folder / name).unlink(missing_ok=True)
    try:
        with threadpool_limits(1):  # also makes the results independent of BLAS's thread count
            _compute(job, manifest)
    except BaseException as error:
        stopped = {"status": "failed", "error": describe(error)}
        with suppress(OSError):  # on a full disk it stays `running`, which is also not finished
            write_json(
                job.folder / MANIFEST,
                manifest | (stopped if isinstance(error, Exception) else {"status": "interrupted"}),
            )
        raise
    write_json(
        job.folder / MANIFEST, manifest | {"status": "finished", "seconds": round(time.perf_counter() - began, 2)}
    )
