"""One run, from its checked config to its folder. The manifest says `finished` only after all else is written."""

import json
import platform
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ..config.parse import env_settings, flatten
from ..config.plugins import is_builtin, load_target
from ..config.schemas import LogConfig, PluginEnvConfig, RunConfig, SyntheticConfig
from ..envs.base import Environment
from ..envs.unit import RewardUnit
from ..errors import InputError, describe
from ..files import file_digest, write_json
from ..release import __version__
from .cache import CODE, Cache
from .folders import LOG_FILES, LOG_FORMAT, MANIFEST, RUN_FILES, RUN_FORMAT, write_csv
from .machine import cores, hardware
from .memory import policies_that_fit
from .protocol import tune_and_evaluate
from .tables import run_tables
from .units import Progress, Workshop
from .worlds import World, open_world, seen_with, split_for

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "hydra-core")


class Job(NamedTuple):
    config: RunConfig
    folder: Path
    record: dict[str, Any]  # for the manifest: the command, the resolved config, the place in a sweep
    neighbours: int = 1  # jobs that run at once on this machine, this one included
    progress: Progress = lambda what, rounds: nullcontext(lambda played: None)
    on_start: Callable[[Workshop], None] = lambda workshop: None  # once the world is open
    tables: dict[str, bytes] | None = None  # that were handed over in Python
    world: World | None = None  # if several jobs share one; it and the config are then from `world_for`


def threads_for(config: RunConfig, fitting: int, neighbours: int) -> int:
    if isinstance(config.env, PluginEnvConfig) or not is_builtin(load_target("algo", config.algo.target)):
        return 1  # plain Python gains nothing from threads, and may keep global state
    return min(fitting, max(1, cores() // neighbours) if config.protocol.jobs == "auto" else config.protocol.jobs)


def _settings(config: RunConfig, env: Environment, arguments: dict[str, Any]) -> dict[str, Any]:
    """The keys that had an effect, by which a report tells runs apart."""
    algo, protocol = config.algo, config.protocol
    settings = env_settings(config.env) | {"T": protocol.T, "seed": protocol.seed, "seeds": protocol.seeds}
    settings |= {"first_row": protocol.t0 + 1} if isinstance(config.env, LogConfig) else {}
    settings |= flatten({"_target_": algo.target, **arguments}, "algo.")
    for name, values in algo.axes.items():
        grid = f"grid.{name}" if name in ("v", "lam") else f"algo.tune.{name}"
        tuned = {grid: values, "t0": protocol.t0, "tuning": protocol.tuning}
        settings |= {f"algo.{name}": values[0]} if len(values) == 1 else tuned
    settings["retune"] = protocol.retune
    if env.shown_unit not in (RewardUnit(), RewardUnit(size=-1.0)):  # costs are turned round in any case
        settings["rescale"] = True
    graph = {"rewire": config.rewire, "shuffle": config.shuffle}
    return settings | {key: value for key, value in graph.items() if value is not None}


def world_for(config: RunConfig, tables: dict[str, bytes]) -> tuple[RunConfig, World]:
    """The config with what only the world can settle, and the job's world, with its real graph."""
    env = config.env
    if isinstance(env, SyntheticConfig) and env.graph is None:
        policies_that_fit(config, env, 1)  # refuse before building the world
    with threadpool_limits(1):
        return split_for(config, open_world(env, Cache(config.protocol.cache_dir), tables))


def _compute(job: Job, manifest: dict[str, Any]) -> None:
    config, world = (job.config, job.world) if job.world else world_for(job.config, job.tables or {})
    world = seen_with(world, config)
    env = world.env
    fitting = policies_that_fit(config, env, job.neighbours)
    threads = threads_for(config, fitting, job.neighbours)
    workshop = Workshop(config, world, Cache(config.protocol.cache_dir), threads, job.progress)
    job.on_start(workshop)
    manifest |= {
        "settings": _settings(config, env, workshop.arguments),
        "metric": env.metric,
        "data": {"digests": world.digests, "account": env.account},
        "code": {"semigraph": CODE, "algo": workshop.digests},
        "threads": threads,
    }
    outcome = tune_and_evaluate(workshop, spare=fitting - threads)
    tables, facts = run_tables(config, env, outcome)
    for name, table in tables.items():
        write_csv(job.folder / name, table)
    manifest |= facts | {
        "chosen": outcome.usual_choice,
        "chosen_by_seed": outcome.chosen,
        "units": {"computed": workshop.computed, "reused": workshop.reused},
        "files": {name: file_digest(job.folder / name) for name in tables},
    }


def _earlier(folder: Path) -> dict[str, Any]:
    """The manifest that is in this folder, if a sound one is."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / MANIFEST).read_bytes()))
    return {}


def record_failure(folder: Path, record: dict[str, Any], error: Exception, status: str) -> None:
    """For a job of a sweep, which may have failed before `run_job` could say so, or after it."""
    with suppress(OSError, ValueError):
        earlier = _earlier(folder)
        manifest = earlier if earlier.get("sweep") == record["sweep"] else {"format": RUN_FORMAT, **record}
        failure = {"status": status, "error": describe(error), "bad_input": isinstance(error, InputError)}
        write_json(folder / MANIFEST, manifest | failure)


def write_job(job: Job) -> None:
    """The caller holds BLAS to one thread."""
    began = time.perf_counter()
    versions = {"semigraph": __version__, "python": platform.python_version()}
    manifest = {
        "format": LOG_FORMAT if isinstance(job.config.env, LogConfig) else RUN_FORMAT,
        "status": "running",
        "env": job.config.env.name,
        "algo": job.config.algo.name,
        "started": datetime.now().astimezone().isoformat(timespec="seconds"),
        **job.record,
        "versions": versions | {library: version(library) for library in _LIBRARIES},
        "hardware": hardware(),
    }
    stale = RUN_FILES + LOG_FILES.get(_earlier(job.folder).get("format", RUN_FORMAT), [])
    write_json(job.folder / MANIFEST, manifest)
    for name in stale:  # of an earlier run in this folder
        (job.folder / name).unlink(missing_ok=True)
    try:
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


def run_job(job: Job) -> None:
    with threadpool_limits(1):  # also makes the results independent of BLAS's thread count
        write_job(job)
