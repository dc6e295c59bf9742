"""Experiments from Python. The commands call these functions too."""

import os
import shlex
import warnings
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from .config.report import take_report_keys
from .envs.public import Env
from .errors import InputError, SemigraphError
from .files import short_path, user_path
from .launch.overrides import Parser, is_sweep, job_parser, literal, run_parser, source_flags
from .launch.request import Request
from .launch.screen import Notebook, Quiet, Screen, in_notebook
from .report.results import Results, write_report
from .report.runs import Found, find_runs, open_graph_test, open_run
from .report.summary import tasks_text
from .report.verdict import Verdict
from .runner.folders import RECOMMENDER, is_graph_test

Folder = str | os.PathLike[str]


def _request(
    parser: Parser, arguments: Sequence[Folder], tables: dict[str, Any], algos: Any, out: Folder | None, quiet: bool
) -> Request:
    if not all(isinstance(argument, str | os.PathLike) for argument in arguments):
        raise InputError('the overrides must be strings, each on its own, as in run("algo=semigraphts", "T=2000").')
    typed = [os.fspath(argument) for argument in arguments]
    request = Request.of(parser, typed, Quiet() if quiet else Notebook() if in_notebook() else Screen())
    options, given = request.options, request.given
    overrides = given.with_algos(given.with_tables(options.overrides, tables), algos)
    if overrides != options.overrides:
        typed = [*source_flags(request.options), *overrides, *(each for each in typed if take_report_keys([each])[0])]
    if "multirun" in options and any(map(is_sweep, overrides)) and not {"-m", "--multirun"} & set(typed):
        typed = ["-m", *typed]
    request.command = shlex.join([*parser.prog.split(), *typed])
    options.overrides = overrides + [f"hydra.{kind}.dir={literal(out)}" for kind in ("run", "sweep") if out is not None]
    return request


def _finish(results: Results, request: Request, as_table: bool = True) -> None:
    """Show the results, and say where their files are."""
    screen, folder = request.screen, short_path(results.folder)
    screen.results(results, as_table)
    screen.warn_of(results.comparison.problems(request.report_keys))  # which only the results could show
    screen.say(f"Tasks: {tasks_text(results.runs)}\nOutput: {folder}\nReport: {folder / 'report.html'}")


def _sweep_error(found: Found, failure: str | None) -> SemigraphError:
    problems = [f"{len(found.left_out)} job(s) did not finish"] if found.left_out else []
    if failure:
        problems.append(f"the launcher stopped: {failure.rstrip('.?')}")
    if not problems:
        return SemigraphError("every job was skipped." if found.skipped else "the sweep had no job.")
    said = ", and ".join(problems)
    if found.bad_inputs and len(found.bad_inputs) == len(found.left_out):
        error = InputError(f"{said}: {found.bad_inputs[0]}")
        error.exit_code = SemigraphError.exit_code  # as for any sweep with a job that failed
        return error
    advice = " The same command computes only what is missing." if found.left_out else ""
    return SemigraphError(f"{said}.{advice}")


def _finish_sweep(folder: Path, failure: str | None, request: Request) -> Results:
    found = find_runs([folder])
    results = Results(folder, found) if found.runs else None
    if results:
        write_report(results, folder)
        _finish(results, request)
    if results and not failure and not found.left_out:
        return results
    error = _sweep_error(found, failure)
    error.results = results
    for reason in found.left_out:
        request.screen.warn(f"Left out {reason}")
        error.add_note(reason)
    raise error


def run(
    *arguments: Folder,
    graph: Any = None,
    interactions: Any = None,
    items: Any = None,
    tags: Any = None,
    log: Any = None,
    users: Any = None,
    pools: Any = None,
    preferences: Any = None,
    table: Any = None,
    algos: Any = (),
    out: Folder | None = None,
    quiet: bool = False,
    auto_sweep: bool = True,
) -> Results:
    """Tune and evaluate, as `semigraph run` does, and write the same files.

    Args:
        *arguments: The command's overrides and flags, such as "algo=semigraphts". Several values make a sweep.
        graph: A NetworkX graph, an adjacency matrix, a DataFrame of edges, or a path.
        interactions: A pandas or Polars DataFrame, an Arrow table or a path. It implies `env=custom`.
        items: The items' features, in the same forms.
        tags: The items' tags, in the same forms.
        log: A log, in the same forms. It implies `env=log`.
        users: The traits of the log's users, in the same forms.
        pools: Ready-made rounds, in the same forms. They imply `env=custom`.
        preferences: The users' vectors in a synthetic environment. These and `items` may also be NumPy arrays.
        table: A table for classification, in the same forms. It implies `env=classification`.
        algos: Names of algorithms, policy classes, or dicts that hold what a YAML file would, with a class under
            `_target_`.
        out: The output folder.
        quiet: Whether to show nothing.
        auto_sweep: If false, a sweep needs "-m", as on the command line.

    Returns:
        The results of the run, or of all jobs of the sweep.

    Raises:
        InputError: If a setting or a table is invalid.
        SemigraphError: If work failed. If some jobs of a sweep finished, the error has their `results`.
    """
    from .launch.launchers import run_jobs  # each of these functions imports only what it needs

    tables = {"graph": graph, "interactions": interactions, "items": items, "tags": tags, "log": log, "users": users}
    tables |= {"pools": pools, "preferences": preferences, "table": table}
    request = _request(run_parser(), arguments, tables, algos, out, quiet)
    with closing(request.screen):
        folder, failure = run_jobs(request, auto_sweep)
        if request.sweep_folder is not None:
            return _finish_sweep(folder, failure, request)
        results = Results(folder, Found([open_run(folder)], commands=[request.command]))
        _finish(results, request, as_table=False)
        return results


def graph_test(
    *arguments: Folder,
    graph: Any = None,
    interactions: Any = None,
    items: Any = None,
    tags: Any = None,
    log: Any = None,
    users: Any = None,
    pools: Any = None,
    preferences: Any = None,
    algo: Any = None,
    out: Folder | None = None,
    quiet: bool = False,
) -> Results:
    """Test whether the graph helps, as `semigraph graph-test` does.

    Args:
        *arguments: The command's overrides and flags. The tables, `out` and `quiet` are as in `run`.
        algo: One algorithm, in any form that `run` takes in `algos`.

    Returns:
        The results, whose `verdict` has the answer.

    Raises:
        InputError: If a setting or a table is invalid, or the algorithm ignores the graph.
        SemigraphError: If work failed.
    """
    from .launch.graph_test import run_graphs

    tables = {"graph": graph, "interactions": interactions, "items": items, "tags": tags, "log": log, "users": users}
    tables |= {"pools": pools, "preferences": preferences}
    request = _request(
        job_parser("graph-test", add_help=False), arguments, tables, [] if algo is None else [algo], out, quiet
    )
    with closing(request.screen):
        results = load_results(run_graphs(request))
        write_report(results, results.folder)
        _finish(results, request)
        return results


def fit(
    *arguments: Folder,
    log: Any = None,
    items: Any = None,
    users: Any = None,
    graph: Any = None,
    algo: Any = None,
    out: Folder | None = None,
    quiet: bool = False,
) -> Results:
    """Learn a policy from every row of a log, as `semigraph fit` does.

    Args:
        *arguments: The command's overrides and flags. The tables, `out` and `quiet` are as in `run`.
        algo: One built-in algorithm, in any form that `run` takes in `algos`.

    Returns:
        The results, whose `recommender` is ready to serve.

    Raises:
        InputError: If a setting or a table is invalid, or `out` holds a recommender that has served.
        SemigraphError: If work failed.
    """
    from .launch.fit import run_fit

    tables = {"graph": graph, "items": items, "log": log, "users": users}
    request = _request(job_parser("fit", add_help=False), arguments, tables, [] if algo is None else [algo], out, quiet)
    with closing(request.screen) as screen:
        folder, recommender = run_fit(request)
        results = Results(folder, Found([open_run(folder)], commands=[request.command]))
        results.recommender = recommender
        write_report(results, folder)
        screen.results(results, as_table=False)
        screen.say(f"Report: {short_path(folder) / 'report.html'}\nRecommender: {short_path(folder) / RECOMMENDER}")
        return results


def make_env(
    *arguments: Folder,
    graph: Any = None,
    interactions: Any = None,
    items: Any = None,
    tags: Any = None,
    pools: Any = None,
    preferences: Any = None,
    table: Any = None,
) -> Env:
    """Build a simulated environment, to step through by hand or to wrap in a plug-in.

    Args:
        *arguments: The overrides and flags of `run`, such as "env.gamma=2". The tables are also as in `run`.

    Returns:
        The environment.

    Raises:
        InputError: If a setting or a table is invalid, or the environment is a log.
    """
    tables = {"graph": graph, "interactions": interactions, "items": items, "tags": tags}
    tables |= {"pools": pools, "preferences": preferences, "table": table}
    return _request(job_parser("run", add_help=False), arguments, tables, [], None, quiet=True).environment()


def load_results(folder: Folder, *others: Folder) -> Results:
    """Open finished runs, with a warning for each one that is incomplete or damaged.

    Args:
        folder: A run, a sweep, a graph test, or a folder that holds them.
        *others: Further such folders.

    Returns:
        The results of all the runs.

    Raises:
        InputError: If a folder does not exist, or none holds a finished run.
    """
    folders = [user_path(each) for each in (folder, *others)]
    for each in folders:
        if not each.is_dir():
            raise InputError(f"{each} is not a folder. Name the output folder of a run or a sweep.")
    if not others and is_graph_test(folders[0]):
        found = open_graph_test(folders[0])
        return Results(folders[0], found, Verdict.of(found.runs))
    found = find_runs(folders)
    for reason in found.left_out:
        warnings.warn(f"Left out {reason}", stacklevel=2)
    if not found.runs:
        raise InputError(f"no finished run under {', '.join(map(str, folders))}. Make one with `semigraph run`.")
    return Results(folders[0], found)
