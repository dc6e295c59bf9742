"""What the commands print: a bar on a terminal, plain lines in a log."""

import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from ..report.comparison import Comparison
from ..report.runs import Run
from ..report.table import (
    METRIC_NAMES,
    band_text,
    choices_text,
    footnotes,
    luck_notes,
    on_edge,
    sections,
    wider_grid,
    with_band,
)
from ..report.verdict import Verdict

_LOG_SECONDS = 10
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _inert(text: str) -> str:
    return _CONTROL.sub("?", text)


def say(text: str) -> None:
    sys.stdout.write(f"{_inert(text)}\n")


def warn(text: str) -> None:
    sys.stderr.write(f"{_inert(text)}\n")


@contextmanager
def _bar(what: str, total: int) -> Iterator[Callable[[int], None]]:
    columns = [TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()]
    with Progress(*columns, TimeRemainingColumn(), "left", console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(_inert(what), total=total)
        yield lambda rounds: progress.advance(task, rounds)


@contextmanager
def _log_lines(what: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    began = last = 0.0
    done, lock = 0, threading.Lock()

    def advance(rounds: int) -> None:
        nonlocal began, done, last
        with lock:
            if not done:  # what came before was compiling, which says nothing of the pace
                began = last = time.monotonic()
            done += rounds
            if (now := time.monotonic()) - last > _LOG_SECONDS and done > total / 100:
                last = now
                warn(f"{what}: {done / total:.0%}, about {(now - began) * (total - done) / done:.0f} s left")

    warn(f"{what}: {total:,} {unit}")
    yield advance


def progress(
    what: str, total: int, unit: str = "rounds", shared: bool = False
) -> AbstractContextManager[Callable[[int], None]]:
    """A bar needs a terminal that is not `shared` with other jobs."""
    return _bar(what, total) if sys.stderr.isatty() and not shared else _log_lines(what, total, unit)


def print_account(account: dict[str, Any]) -> None:
    for kind, note in account.get("files", {}).items():
        say(f"Read {kind}: {note}")
    for heading in ("kept", "dropped"):
        if counts := [f"{what}: {count:,}" for what, count in account.get(heading, {}).items() if count]:
            say(f"{heading.capitalize()} ({'; '.join(counts)})")


def units_text(runs: list[Run]) -> str:
    computed, reused = (sum(run.manifest["units"][kind] for run in runs) for kind in ("computed", "reused"))
    return f"{computed} computed, {reused} reused from the cache"


def print_notes(notes: list[str]) -> None:
    for note in notes:
        say(note)


def print_verdict(verdict: Verdict) -> None:
    say(f"Verdict: {verdict.word}. {verdict.headline}")
    print_notes([f"  {sentence}" for sentence in verdict.sentences()] + verdict.notes())


def print_run(run: Run) -> None:
    summary = run.summary
    say(f"{run.algo} on {run.env}, {summary['seeds']} seed(s) of {summary['T']:,} rounds")
    if run.manifest["chosen"]:
        say(f"  {'chosen' if run.tuned else 'pinned':<14}{choices_text(run)}")
    say(f"  {METRIC_NAMES[run.metric]:<14}{with_band(*run.score)}   (random choice is 1)")
    if "weight.csv" in run.manifest["files"]:
        weights = run.table("weight.csv")
        weight = weights[weights["t"] > summary["T"] / 2]["robust_weight"].mean()
        say(f"  {'robust weight':<14}{weight:.2f} over the second half; near 1 means that the baseline is confounded")
    say(f"  {'time':<14}{summary['us_per_round']:.1f} µs a round")
    say(f"  {'units':<14}{units_text([run])}")
    if summary["seeds"] > 1:
        print_notes(luck_notes([run]) or [f"The ± is {band_text([run])}."])
    if edges := on_edge(run):
        say(f"Note: the choice lies on the edge of {' and '.join(edges)}. {wider_grid([run])}")
    say(f"Output: {run.folder}")


def print_timings(timings: pd.DataFrame) -> None:
    for key, rows in timings.groupby("varied", sort=False):
        table = rows.pivot_table("us_per_round", "algo", key, dropna=False, sort=False).rename_axis(index=None)
        say(f"µs a round\n{table.to_string(na_rep='missing', float_format='{:,.1f}'.format)}\n")


def print_table(comparison: Comparison) -> None:
    parts = sections(comparison)
    metrics = " or ".join(dict.fromkeys(section.metric for section in parts))
    table = Table("world", "algorithm", "tuned", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in (metrics, "from the best", "µs"):
        table.add_column(heading, justify="right", no_wrap=True)
    for column in table.columns[:3]:
        column.overflow = "fold"
    for section in parts:
        for place, row in enumerate(section.rows):
            table.add_row(
                *map(_inert, ("" if place else section.world, *row)), style="bold" * (row.difference == "best")
            )
        table.add_section()
    Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 240).print(table)
    print_notes([f"{section.world}: {section.answer}" for section in parts if section.answer] + footnotes(comparison))
