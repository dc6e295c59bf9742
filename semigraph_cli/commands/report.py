"""`semigraph report`, and the same report at the end of a sweep."""

import argparse
from datetime import datetime
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import write_json
from ..report.comparison import Comparison
from ..report.controls import draw_controls
from ..report.figures import draw_comparison, draw_run
from ..report.page import write_page, write_verdict_page
from ..report.runs import Found, Run, find_runs, open_graph_test
from ..report.verdict import Verdict
from ..results import MANIFEST, SWEEP, VERDICT, holds_results, write_csv
from . import console


def write_report(found: Found, folder: Path) -> None:
    comparison = Comparison(found.runs)
    if len(found.runs) == 1 and not (folder / SWEEP).exists():
        drawings = draw_run(found.runs[0], folder)
    else:
        drawings = draw_comparison(comparison, folder)
    if not (folder / MANIFEST).exists():  # a run's own summary stays as it was written
        write_csv(folder / "summary.csv", comparison.summary(found.swept))
    write_page(folder / "report.html", "semigraph report", found, {"": comparison}, drawings)
    console.print_table(comparison)


def write_verdict(plan: dict[str, Any], runs: list[Run], folder: Path, record: bool = True) -> None:
    """`record` also writes verdict.json, which marks the folder as a finished graph test."""
    verdict = Verdict(runs[0], runs[1], runs[2:])
    write_csv(folder / "summary.csv", verdict.summary())
    write_verdict_page(folder / "report.html", plan["command"], verdict, draw_controls(verdict, folder / "graph_test"))
    if record:
        write_json(folder / VERDICT, plan | verdict.record())
    console.print_verdict(verdict)


def name_left_out(found: Found) -> None:
    for reason in found.left_out:
        console.warn(f"Left out {reason}")


def finish_sweep(folder: Path) -> int:
    """Report what finished; return how many jobs did not."""
    found = find_runs([folder])
    if found.runs:
        write_report(found, folder)
        console.say(f"Units: {console.units_text(found.runs)}\nOutput: {folder}\nReport: {folder / 'report.html'}")
    name_left_out(found)
    return len(found.left_out)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "semigraph report", description="Rebuild the table, figures and page from finished runs, without simulating."
    )
    parser.add_argument(
        "folders", nargs="+", type=Path, metavar="DIR", help="runs, sweeps, a graph test, or folders that hold them"
    )
    parser.add_argument(
        "-o", "--out", type=Path, help="where to write (default: DIR if it is one run or sweep, else under outputs/)"
    )
    options = parser.parse_intermixed_args(arguments)
    for folder in options.folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Name the output folder of a run or a sweep.")
    own = options.folders[0] if len(options.folders) == 1 and holds_results(options.folders[0]) else None
    out = options.out or own or Path(f"outputs/reports/{datetime.now():%Y-%m-%d_%H-%M-%S-%f}")
    if holds_results(out) and not (own and out.samefile(own)):
        raise InputError(f"--out {out} holds other results, which the report would overwrite. Choose another folder.")
    if own and not any((own / name).exists() for name in (MANIFEST, SWEEP)):
        write_verdict(*open_graph_test(own), out, record=False)
    else:
        found = find_runs(options.folders)
        name_left_out(found)
        if not found.runs:
            folders = ", ".join(map(str, options.folders))
            raise InputError(f"no finished run under {folders}. Make one with `semigraph run`.")
        write_report(found, out)
    console.say(f"Report: {out / 'report.html'}")
    return 0
