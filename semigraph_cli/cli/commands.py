"""The commands that are a few lines over the Python functions: graph-test, fit, inspect, report and rerun."""

import argparse
import re
import shlex
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from .. import api
from ..config.report import parse_report, take_report_keys
from ..config.schemas import ReportConfig
from ..errors import InputError, SemigraphError
from ..files import CONF, user_path
from ..launch.compose import choices_of, job_values, one_job
from ..launch.overrides import Parser, job_parser, key_of, source_flags
from ..launch.request import Request, check_for_graph_test
from ..launch.screen import Screen
from ..report.results import Results, write_report
from ..report.summary import data_warnings
from ..runner.folders import holds_results


def _through_api(function: Callable[..., Any], parser: Parser, arguments: list[str]) -> None:
    parser.add_argument("-o", "--out", metavar="DIR", help="where to write (default: under outputs/)")
    options = parser.parse_intermixed_args(arguments)
    function(*source_flags(options), *options.overrides, out=options.out)


def graph_test(arguments: list[str]) -> None:
    parser = job_parser(
        "graph-test",
        description="Does the graph help? Play the real graph, no graph, and graphs of the same shape with the users "
        "shuffled, all on the same rounds. The rank of the real graph is an exact p-value.",
        epilog="The keys are those of `semigraph run`, with algo=adaptive by default, and controls=19: how many "
        "shuffled graphs to play. Example: semigraph graph-test env=lastfm",
    )
    _through_api(api.graph_test, parser, arguments)


def fit(arguments: list[str]) -> None:
    parser = job_parser(
        "fit",
        description="Learn from every row of a log, say what that policy should earn, and save it as recommender.npz.",
        epilog="The keys are those of `semigraph run env=log`, with seeds=1 by default, and explore=0.1: the share of "
        "uniform choice when it serves. Without `algo` it uses additive, or auto where that does better. "
        "Example: semigraph fit env.log=shown.csv env.context=[age,city] -o model",
    )
    _through_api(api.fit, parser, arguments)


def inspect(arguments: list[str]) -> None:
    from ..runner.evaluator import evaluator_for

    parser = job_parser(
        "inspect",
        description="Read the tables and describe the data, without running: each column and its role, the first "
        "rows as understood, counts, features, degrees and warnings. It writes nothing.",
        epilog="The keys are those of `semigraph run`. Example: semigraph inspect env=custom env.graph=friends.csv "
        "env.interactions=ratings.csv",
    )
    # A graph test's keys are accepted too, so that only the command needs changing.
    request = Request.of(parser, [each for each in arguments if key_of(each) != "controls"], Screen())
    with request.opened() as loader:
        job = one_job(loader, request.options.config_name or "config", request.options.overrides)
        config = request.checked(job_values(job), choices_of(job.hydra))
        evaluator_for(config.env).describe(config, request.screen.say)


def _keys_text() -> str:
    """Return the keys with their defaults and comments, as the config has them."""
    lines = (CONF / "config.yaml").read_text(encoding="utf-8").partition("\nreport:\n")[2].partition("\n\n")[0]
    return re.sub(r"^  (\w+): ", r"  report.\1=", lines, flags=re.MULTILINE)


def _loaded(folders: list[Path], screen: Screen) -> Results:
    with warnings.catch_warnings():
        warnings.filterwarnings("always", "Left out")
        warnings.showwarning = lambda message, *_, **__: screen.warn(str(message))
        return api.load_results(*folders)


def report(arguments: list[str]) -> None:
    from ..report.canvas import look_of

    parser = Parser(
        "semigraph report",
        usage="semigraph report DIR [DIR ...] [-o OUT] [report.KEY=VALUE ...]",
        description="Rebuild the tables, figures and page from finished runs, without simulating.",
        epilog=f"Keys that are not given are as the runs had them:\n{_keys_text()}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "folders",
        nargs="+",
        type=user_path,
        metavar="DIR",
        help="runs, sweeps, a graph test, or folders that hold them",
    )
    parser.add_argument(
        "-o",
        "--out",
        type=user_path,
        help="where to write (default: DIR if it is one run or sweep, else under outputs/)",
    )
    keys, others = take_report_keys(arguments)
    options, screen = parser.parse_intermixed_args(others), Screen()
    for folder in options.folders:
        if re.match(r"[\w.+]+=", str(folder)) and not folder.exists():
            raise InputError(f"{folder}: report runs nothing, so it takes only the report keys. `--help` lists them.")
    own = options.folders[0] if len(options.folders) == 1 and holds_results(options.folders[0]) else None
    out = options.out or own or Path(f"outputs/reports/{datetime.now():%Y-%m-%d_%H-%M-%S-%f}")
    if holds_results(out) and not (own and out.samefile(own)):
        raise InputError(f"--out {out} holds other results, which the report would overwrite. Choose another folder.")
    results = _loaded(options.folders, screen)
    if results.graph_test:
        check_for_graph_test(keys)
    results.options = parse_report(results.found.report_keys, keys)
    look_of(results.options)  # which checks the style before anything is written
    for problem in results.comparison.problems(keys):
        raise InputError(problem)
    write_report(results, out)
    screen.warn_of(data_warnings(results.runs))
    screen.results(results)
    screen.say(f"Report: {out / 'report.html'}")


def rerun(arguments: list[str]) -> None:
    from ..launch import rerun as repeating

    parser = Parser(
        "semigraph rerun",
        description="Repeat a run, a sweep or a graph test from its folder alone, without the cache, and say for each "
        "job whether it is identical, within its interval, or different. Data is not stored: any that is missing or "
        "changed is named, and so is any version that differs.",
        epilog="This runs the code that the folder holds or names. Rerun only what comes from people whose programs "
        "you would run. The exit code is 1 if a job is different, or could not be run.",
    )
    parser.add_argument("folder", type=user_path, metavar="DIR", help="a run, a sweep or a graph test")
    parser.add_argument("-o", "--out", type=user_path, help="where to write (default: under outputs/)")
    options, screen = parser.parse_args(arguments), Screen()
    out = options.out or Path(f"outputs/reruns/{datetime.now():%Y-%m-%d_%H-%M-%S-%f}")
    if not holds_results(options.folder):
        raise InputError(f"{options.folder} is not a run or a sweep. Name a folder with a manifest.json or sweep.json.")
    if out.exists() and any(out.iterdir()):
        raise InputError(f"--out {out} is not empty. Choose a new folder, so that nothing is overwritten.")
    found, command = _loaded([options.folder], screen).found, shlex.join(["semigraph", "rerun", *arguments])
    words = Counter(outcome.word for outcome in repeating.rerun(options.folder, found, out, command, screen))
    words[repeating.NOT_RUN] += len(found.left_out)
    screen.say(f"Jobs: {', '.join(f'{count} {word}' for word, count in words.items() if count)}")
    if words.total() > words[repeating.NOT_RUN]:
        with warnings.catch_warnings(action="ignore"):  # of the jobs that were not run, as has been said
            results = api.load_results(out)
        results.options = _drawable(results.options)
        write_report(results, out)
        screen.say(f"Output: {out}\nReport: {out / 'report.html'}")
    if words[repeating.DIFFERENT] or words[repeating.NOT_RUN]:
        raise SemigraphError("not every result was repeated. The lines above say why.")


def _drawable(options: ReportConfig) -> ReportConfig:
    """A style file is not stored, so on another machine the paper style, on which it builds, takes its place."""
    return (
        options if options.style == "screen" or user_path(options.style).is_file() else replace(options, style="paper")
    )
