"""`semigraph report`: the table, figures and page of finished runs."""

import argparse
import warnings
from datetime import datetime
from pathlib import Path

from ..api import load_results
from ..errors import InputError
from ..experiment.folders import holds_results
from ..files import user_path
from ..launch.screen import Screen
from ..report.summary import data_warnings
from ..report.write import write_report


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "semigraph report", description="Rebuild the table, figures and page from finished runs, without simulating."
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
    options, screen = parser.parse_intermixed_args(arguments), Screen()
    own = options.folders[0] if len(options.folders) == 1 and holds_results(options.folders[0]) else None
    out = options.out or own or Path(f"outputs/reports/{datetime.now():%Y-%m-%d_%H-%M-%S-%f}")
    if holds_results(out) and not (own and out.samefile(own)):
        raise InputError(f"--out {out} holds other results, which the report would overwrite. Choose another folder.")
    with warnings.catch_warnings():
        warnings.filterwarnings("always", "Left out")
        warnings.showwarning = lambda message, *_, **__: screen.warn(str(message))
        results = load_results(*options.folders)
    write_report(results, out)
    screen.warn_of(data_warnings(results.runs))
    screen.results(results)
    screen.say(f"Report: {out / 'report.html'}")
    return 0
