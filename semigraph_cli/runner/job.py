"""One job, from its checked config to its folder. The manifest says `finished` only after all else is written."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from threadpoolctl import threadpool_limits

from ..cache import CODE
from ..config.schemas import AlgoConfig, RunConfig, flatten
from ..envs.base import EVALUATION, RewardScale
from ..errors import InputError, describe
from ..files import file_digest, write_json
from ..machine import cores, hardware
from .evaluator import Evaluator, Outcome, Point, evaluator_for, has_plugin, open_evaluator, policies_that_fit
from .folders import (
    MANIFEST,
    OUTLIER_COUNTS,
    RUN_FORMAT,
    STATISTICS,
    SUMMARY_COLUMNS,
    TRACKED,
    run_files,
    stored_manifest,
    write_csv,
)
from .parallel import run_all
from .protocol import planned_rounds, tune_and_evaluate, winner
from .provenance import files_read, store_code, versions
from .tasks import Advance, Progress, Runner, no_progress
from .workers import kept_workers

# The CSV tables of one run.


def _curve(evaluator: Evaluator, outcome: Outcome) -> pd.DataFrame:
    names = {"env": evaluator.config.env.name, "algo": evaluator.config.algo.name}
    frames = []
    for seed, entry in outcome.seeds.items():
        totals = dict(zip(evaluator.columns, entry.arrays["curve"].T, strict=True))
        frames.append(pd.DataFrame(names | {"seed": seed, "t": outcome.checkpoints} | totals))
    return pd.concat(frames, ignore_index=True)


def _with_point(results: dict[str, Any], point: Point) -> dict[str, Any]:
    """Add the hyperparameters to a row. One that has the name of a result gets the prefix `algo.`."""
    clashes = results.keys() - {"v", "lam"}
    return results | {f"algo.{name}" if name in clashes else name: value for name, value in point.items()}


def _tuning(evaluator: Evaluator, outcome: Outcome) -> pd.DataFrame:
    protocol, rows = evaluator.config.protocol, []
    for trials in outcome.trials.values():
        best = winner(trials)
        for trial in trials:
            result = evaluator.tuning_columns(trial.loss, trial.rounds)
            row = {"v": None, "lam": None, **result, "selected": trial is best}
            if protocol.tuning == "race" or protocol.retune:
                row |= {"seed": trial.seed, "rounds": trial.rounds}
            rows.append(_with_point(row | {"failed": bool(trial.error)}, trial.point))
    return pd.DataFrame(rows)


def _summary(config: RunConfig, outcome: Outcome, results: dict[str, Any]) -> pd.DataFrame:
    protocol, seconds = config.protocol, sum(entry.facts["seconds"] for entry in outcome.seeds.values())
    row = dict.fromkeys(SUMMARY_COLUMNS) | results | {"env": config.env.name, "algo": config.algo.name}
    row |= {"seeds": protocol.seeds, "T": protocol.T}
    row["us_per_round"] = round(1e6 * seconds / (protocol.seeds * protocol.T), 3)
    return pd.DataFrame([_with_point(row, outcome.usual_choice)])


def _users(evaluator: Evaluator, outcome: Outcome) -> pd.DataFrame:
    frames, graph = [], evaluator.graph
    for seed, entry in outcome.seeds.items():
        sums = pd.DataFrame(entry.arrays["users"].T, columns=entry.facts["users"])
        columns = {
            "seed": seed,
            "user": graph.labels or range(graph.n_users),
            "visits": sums["visits"].astype(np.int64),
            **evaluator.user_columns(sums["total"]),
            "psi": sums["gamma_norm"] / sums["gram_norm"].replace(0, math.nan) if "gram_norm" in sums else math.nan,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def _series_tables(outcome: Outcome) -> dict[str, pd.DataFrame]:
    """Return statistics.csv, and the files that some series have to themselves."""
    frames = [
        pd.DataFrame({"seed": seed, "t": outcome.checkpoints, "name": name, "value": values})
        for seed, entry in outcome.seeds.items()
        for name, values in zip(entry.facts["series"], entry.arrays["series"], strict=True)
    ]
    if not frames:
        return {}
    series = pd.concat(frames, ignore_index=True)
    wide = series.pivot(index=["seed", "t"], columns="name", values="value")
    tables = {f"{stem}.csv": wide[[name]].reset_index() for name, stem in TRACKED.items() if name in wide}
    if (counts := wide.reindex(columns=OUTLIER_COUNTS)).notna().all(axis=None) and counts.any(axis=None):
        tables["outliers.csv"] = counts.astype(np.int64).reset_index()
    return {STATISTICS: series} | tables


def run_tables(evaluator: Evaluator, outcome: Outcome) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Return the tables by file name, and their entries for the manifest."""
    config, curve = evaluator.config, _curve(evaluator, outcome)
    tables, summary, manifest = evaluator.measure(outcome, curve)
    tables["tuning.csv"] = _tuning(evaluator, outcome)
    tables["summary.csv"] = _summary(config, outcome, summary)
    if config.protocol.diagnostics:
        tables["users.csv"] = _users(evaluator, outcome)
    series = dict.fromkeys(name for entry in outcome.seeds.values() for name in entry.facts["series"])
    return tables | _series_tables(outcome), manifest | {"series": list(series)}


# The job, and its manifest


class Job(NamedTuple):
    config: RunConfig
    folder: Path
    record: dict[str, Any]  # for the manifest: the command, the resolved config, the place in a sweep
    neighbours: int = 1  # jobs that run at once on this machine, this one included
    progress: Progress = no_progress
    on_start: Callable[[Runner], None] = lambda runner: None  # once the data is read
    tables: dict[str, pa.Table] | None = None  # that were handed over in Python
    evaluator: Evaluator | None = None  # if it is open already; the config must then be derived from its own


def tasks_at_once(config: RunConfig, fitting: int, neighbours: int) -> int:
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
    runner = Runner(evaluator, tasks_at_once(evaluator.config, fitting, job.neighbours), job.progress, job.neighbours)
    job.on_start(runner)
    manifest |= {
        "settings": _settings(evaluator, runner.arguments),
        "metric": evaluator.metric,
        "data": {"digests": evaluator.inputs.digests, "account": evaluator.account},
        "code": {"semigraph": CODE, "algo": runner.digests},
        "versions": versions(runner.plugins.values()),
        "streams": evaluator.stream_key(EVALUATION),
        "threads": runner.at_once,
    }
    with kept_workers():
        outcome = tune_and_evaluate(runner, spare=fitting - runner.at_once)
    tables, entries = run_tables(evaluator, outcome)
    manifest["code"] |= store_code(runner.plugins.values(), job.folder)
    manifest["data"]["read"] = files_read(runner.all_read)
    for name, table in tables.items():
        write_csv(job.folder / name, table)
    if errors := [trial.error for trials in outcome.trials.values() for trial in trials if trial.error]:
        manifest["failed_trials"] = {"count": len(errors), "first": errors[0]}
    if runner.uncached:
        manifest["uncached"] = runner.uncached
    if runner.one_core:
        manifest["one_core"] = runner.one_core
    manifest |= entries | {
        "chosen": outcome.usual_choice,
        "chosen_by_seed": outcome.chosen,
        "units": runner.counts,  # of tasks
        "files": {name: file_digest(job.folder / name) for name in tables},
    }


def record_failure(folder: Path, record: dict[str, Any], error: Exception, status: str) -> None:
    """Mark a sweep's job as failed or skipped, whether or not `write_job` had written its manifest."""
    with suppress(OSError, ValueError):
        earlier = stored_manifest(folder)
        manifest = earlier if earlier.get("sweep") == record["sweep"] else {"format": RUN_FORMAT, **record}
        failure = {"status": status, "error": describe(error), "bad_input": isinstance(error, InputError)}
        write_json(folder / MANIFEST, manifest | failure)


def write_job(job: Job) -> None:
    """Run a job and write its folder. The caller must hold BLAS to one thread, on which results depend."""
    began = time.perf_counter()
    manifest = {
        "format": evaluator_for(job.config.env).run_format,
        "status": "running",
        "env": job.config.env.name,
        "algo": job.config.algo.name,
        "started": datetime.now().astimezone().isoformat(timespec="seconds"),
        **job.record,
        "config": _as_run(job.record["config"], job.config.algo),
        "versions": versions(),
        "hardware": hardware(),
    }
    stale = run_files(job.folder)
    write_json(job.folder / MANIFEST, manifest)
    for file in stale:  # of an earlier run in this folder
        file.unlink()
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


def run_together(jobs: list[Job], what: str, progress: Progress) -> None:
    """Run jobs that differ only in the graph that their policies see, dividing the cores of one between them."""
    config, evaluator = jobs[0].config, jobs[0].evaluator
    assert evaluator is not None
    fitting = policies_that_fit(config, evaluator.size(), 1)
    threads, planned = tasks_at_once(config, fitting, 1), planned_rounds(config)
    at_once = 1 if has_plugin(config) else min(threads, len(jobs))
    protocol = replace(config.protocol, jobs=threads // at_once)

    def run(job: Job, advance: Advance) -> None:
        played: list[int] = []

        def count(rounds: int) -> None:
            played.append(rounds)
            advance(rounds)

        own = replace(job.config, protocol=protocol)
        write_job(job._replace(config=own, neighbours=at_once, progress=lambda *_: nullcontext(count)))
        advance(max(0, planned - sum(played)))  # what came from the cache

    with threadpool_limits(1), progress(what, planned * len(jobs)) as advance:
        run_all([partial(run, job) for job in jobs], at_once, advance)
