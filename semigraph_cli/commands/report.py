"""`semigraph report`: the table, figures and page of finished runs."""

import argparse
import re
import warnings
from datetime import datetime
from pathlib import Path

from ..api import load_results
from ..config.report import parse_report, take_report_keys
from ..errors import InputError
from ..experiment.folders import holds_results
from ..files import CONF, user_path
from ..launch.report_keys import check_for_graph_test
from ..launch.screen import Screen
from ..report.look import look_of
from ..report.summary import data_warnings
from ..report.write import write_report


def _keys_text() -> str:
    """Return the keys with their defaults and comments, as the config has them."""
    lines = (CONF / "config.yaml").read_text(encoding="utf-8").partition("\nreport:\n")[2].partition("\n\n")[0]
    return re.sub(r"^  (\w+): ", r"  report.\1=", lines, flags=re.MULTILINE)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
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
    with warnings.catch_warnings():
        warnings.filterwarnings("always", "Left out")
        warnings.showwarning = lambda message, *_, **__: screen.warn(str(message))
        results = load_results(*options.folders)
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
    return 0
