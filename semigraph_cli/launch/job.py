"""One run, from its checked config to its folder. The manifest says `finished` only after all else is written."""

import platform
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from datetime import datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ..config.parse import flatten
from ..config.plugins import is_builtin, load_target
from ..config.schemas import AlgoConfig, PluginEnvConfig, RunConfig
from ..envs.reward_scale import RewardScale
from ..errors import InputError, describe
from ..experiment.cache import CODE
from ..experiment.evaluator import Evaluator
from ..experiment.folders import FILES_BY_FORMAT, MANIFEST, RUN_FILES, RUN_FORMAT, stored_manifest, write_csv
from ..experiment.machine import cores, hardware
from ..experiment.memory import policies_that_fit
from ..experiment.protocol import tune_and_evaluate
from ..experiment.runner import Progress, Runner
from ..experiment.tables import run_tables
from ..experiment.tasks import EVALUATION
from ..files import file_digest, write_json
from ..release import __version__
from .pipelines import open_evaluator, pipeline_for

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "hydra-core")


class Job(NamedTuple):
    config: RunConfig
    folder: Path
    record: dict[str, Any]  # for the manifest: the command, the resolved config, the place in a sweep
    neighbours: int = 1  # jobs that run at once on this machine, this one included
    progress: Progress = lambda what, rounds: nullcontext(lambda played: None)
    on_start: Callable[[Runner], None] = lambda runner: None  # once the data is read
    tables: dict[str, bytes] | None = None  # that were handed over in Python
    evaluator: Evaluator | None = None  # if it is open already; the config must then be derived from its own


def threads_for(config: RunConfig, fitting: int, neighbours: int) -> int:
    if isinstance(config.env, PluginEnvConfig) or not is_builtin(load_target("algo", config.algo.target)):
        return 1  # plain Python gains nothing from threads, and may keep global state
    return min(fitting, max(1, cores() // neighbours) if config.protocol.jobs == "auto" else config.protocol.jobs)


def _settings(evaluator: Evaluator, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the keys that had an effect, by which a report tells runs apart."""
    config, settings = evaluator.config, evaluator.settings()
    algo, protocol = config.algo, config.protocol
    settings |= flatten({"_target_": algo.target, **arguments}, "algo.")
    for name, values in algo.axes.items():
        tuned = {algo.grid_keys[name]: values, "t0": protocol.t0, "tuning": protocol.tuning}
        settings |= {f"algo.{name}": values[0]} if len(values) == 1 else tuned
    settings["retune"] = protocol.retune
    if evaluator.reward_scale != RewardScale():
        settings["rescale"] = True
    graph = {"rewire": config.rewire, "shuffle": config.shuffle}
    return settings | {key: value for key, value in graph.items() if value is not None}


def _as_run(values: dict[str, Any], algo: AlgoConfig) -> dict[str, Any]:
    """Return a job's values, with the grid that ran where algo.tune took the place of `grid`."""
    own = {name: algo.axes[name] for name in values["grid"] if algo.grid_keys.get(name) == f"algo.tune.{name}"}
    return values | {"grid": values["grid"] | own}


def _compute(job: Job, manifest: dict[str, Any]) -> None:
    if job.evaluator:
        evaluator = job.evaluator.for_job(job.config)
    else:
        evaluator = open_evaluator(job.config, job.tables or {})
        evaluator = evaluator.for_job(evaluator.config)
    fitting = policies_that_fit(evaluator.config, evaluator.size(), job.neighbours)
    runner = Runner(evaluator, threads_for(evaluator.config, fitting, job.neighbours), job.progress)
    job.on_start(runner)
    manifest |= {
        "settings": _settings(evaluator, runner.arguments),
        "metric": evaluator.metric,
        "data": {"digests": evaluator.inputs.digests, "account": evaluator.account},
        "code": {"semigraph": CODE, "algo": runner.digests},
        "streams": evaluator.stream_key(EVALUATION),
        "threads": runner.threads,
    }
    outcome = tune_and_evaluate(runner, spare=fitting - runner.threads)
    tables, entries = run_tables(evaluator, outcome)
    for name, table in tables.items():
        write_csv(job.folder / name, table)
    if errors := [trial.error for trials in outcome.trials.values() for trial in trials if trial.error]:
        manifest["failed_trials"] = {"count": len(errors), "first": errors[0]}
    if runner.uncached:
        manifest["uncached"] = runner.uncached
    manifest |= entries | {
        "chosen": outcome.usual_choice,
        "chosen_by_seed": outcome.chosen,
        "units": runner.counts,  # of tasks
        "files": {name: file_digest(job.folder / name) for name in tables},
    }


def record_failure(folder: Path, record: dict[str, Any], error: Exception, status: str) -> None:
    """Mark a sweep's job as failed or skipped, whether or not `run_job` had written its manifest."""
    with suppress(OSError, ValueError):
        earlier = stored_manifest(folder)
        manifest = earlier if earlier.get("sweep") == record["sweep"] else {"format": RUN_FORMAT, **record}
        failure = {"status": status, "error": describe(error), "bad_input": isinstance(error, InputError)}
        write_json(folder / MANIFEST, manifest | failure)


@cache
def _versions() -> dict[str, str]:
    libraries = {library: version(library) for library in _LIBRARIES}
    return {"semigraph": __version__, "python": platform.python_version(), **libraries}


def write_job(job: Job) -> None:
    """Run a job and write its folder. The caller must hold BLAS to one thread."""
    began = time.perf_counter()
    manifest = {
        "format": pipeline_for(job.config.env.kind).evaluator.run_format,
        "status": "running",
        "env": job.config.env.name,
        "algo": job.config.algo.name,
        "started": datetime.now().astimezone().isoformat(timespec="seconds"),
        **job.record,
        "config": _as_run(job.record["config"], job.config.algo),
        "versions": _versions(),
        "hardware": hardware(),
    }
    stale = RUN_FILES + FILES_BY_FORMAT.get(stored_manifest(job.folder).get("format", RUN_FORMAT), [])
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
