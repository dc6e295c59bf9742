"""What is shown while jobs run and when they end: a bar on a terminal, plain lines in a log."""

import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from ..encoding import spelled_for
from ..experiment.pool import Advance
from ..report.bands import score_text
from ..report.comparison import Comparison
from ..report.results import Results
from ..report.runs import Run
from ..report.table import (
    LOG_HEADINGS,
    METRIC_NAMES,
    TIME_HEADING,
    Section,
    account_lines,
    footnotes,
    run_lines,
    sections,
    units_text,
)

COMPILING = "compiling for this machine, which takes some seconds the first time"
_NARROW_HEADINGS = {TIME_HEADING: "µs", "rounds learnt": "rounds\nlearnt", "effective rows": "effective\nrows"}
_LOG_SECONDS = 10
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _inert(text: str, stream: TextIO) -> str:
    return spelled_for(stream, _CONTROL.sub("?", text))


class Screen:
    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, text: str) -> None:
        sys.stdout.write(f"{_inert(text, sys.stdout)}\n")

    def warn(self, text: str) -> None:
        sys.stderr.write(f"{_inert(text, sys.stderr)}\n")

    def once(self, text: str, warning: bool = False) -> None:
        """For what each job of a sweep would repeat."""
        if text and text not in self._said:
            self._said.add(text)
            (self.warn if warning else self.say)(text)

    def _compiling(self) -> None:
        self.warn(COMPILING)

    def telling_of_compiling(self) -> AbstractContextManager[None]:
        """Once at most, however many kernels it takes."""
        from ..compiled.store import before_compiling  # a report needs no Numba

        return before_compiling(cache(self._compiling))

    @contextmanager
    def _bar(self, what: str, total: int) -> Iterator[Advance]:
        columns = [TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()]
        with Progress(*columns, TimeRemainingColumn(), "left", console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(_inert(what, sys.stderr), total=total)
            yield lambda rounds: bar.advance(task, rounds)

    def _paced(self, total: int, seconds: float, show: Callable[[float, float], None]) -> Advance:
        """Calls `show` with the share done and the seconds left, at most once in so many seconds."""
        began = last = 0.0
        done, lock = 0, threading.Lock()

        def advance(rounds: int) -> None:
            nonlocal began, done, last
            with lock:
                if not done:  # what came before was compiling, which says nothing of the pace
                    began = last = time.monotonic()
                done += rounds
                if (now := time.monotonic()) - last > seconds and done > total / 100:
                    last = now
                    show(min(1, done / total), (now - began) * max(0, total - done) / done)

        return advance

    def progress(
        self, what: str, total: int, unit: str = "rounds", shared: bool = False
    ) -> AbstractContextManager[Advance]:
        """A bar needs a terminal that is not `shared` with other jobs."""
        if sys.stderr.isatty() and not shared:
            return self._bar(what, total)
        self.warn(f"{what}: {total:,} {unit}")
        return nullcontext(
            self._paced(
                total, _LOG_SECONDS, lambda done, left: self.warn(f"{what}: {done:.0%}, about {left:.0f} s left")
            )
        )

    def describe_world(self, account: dict[str, Any]) -> None:
        self.once("\n".join(account_lines(account)))
        self.warn_of(account.get("warnings", []))

    def warn_of(self, warnings: list[str]) -> None:
        for warning in warnings:
            self.once(f"WARNING: {warning}", warning=True)

    def job_done(self, job: str, run: Run) -> None:
        result = f"{METRIC_NAMES[run.measure]} {score_text(run)}"
        if run.doubts:
            result += ", in doubt"
        self.say(f"{job}: {result} ({units_text([run])})")

    def _rows(self, parts: list[Section]) -> None:
        """Of sections with the same headings."""
        on_log, metrics = (
            parts[0].headings[0] in LOG_HEADINGS,
            " or ".join(dict.fromkeys(part.metric for part in parts)),
        )
        table = Table("world", "algorithm", "tuned", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=on_log)
        for heading in (metrics, "from the best", *parts[0].headings):
            heading = _NARROW_HEADINGS.get(heading, heading)
            table.add_column(_inert(heading, sys.stdout), justify="right", no_wrap=not on_log)
        for column in table.columns[:3]:
            column.overflow = "fold"
        for section in parts:
            for place, row in enumerate(section.rows):
                cells = ["" if place else section.world, row.algorithm, row.tuned.replace("; ", "\n"), row.result]
                cells += [row.difference, *row.more]
                style = "bold" if row.difference == "best" else ""
                table.add_row(*(_inert(cell, sys.stdout) for cell in cells), style=style)
            for item, result in section.fixed:
                table.add_row("", *(_inert(cell, sys.stdout) for cell in (f"always {item}", "", result)), style="dim")
            table.add_section()
        width = None if sys.stdout.isatty() else 240
        Console(markup=False, emoji=False, highlight=False, width=width, force_jupyter=False).print(table)

    def table(self, comparison: Comparison) -> None:
        parts = sections(comparison)
        for section in (section for section in parts if section.doubts):
            self.say(f"{section.world}: " + "\n  ".join(section.doubts))
        for section in parts:
            for finding in section.findings:
                self.say(f"{section.world}: {finding}")
        for headings in dict.fromkeys(section.headings for section in parts):
            self._rows([section for section in parts if section.headings == headings])
        answers = [f"{section.world}: {section.answer}" for section in parts if section.answer]
        self.say("\n".join(answers + footnotes(comparison)))

    def results(self, results: Results, as_table: bool = True) -> None:
        if verdict := results.graph_test:
            self.say("\n".join([*verdict.doubts, verdict.line]))
            self.say("\n".join([f"  {sentence}" for sentence in verdict.sentences()] + verdict.notes()))
        elif as_table:
            self.table(results.comparison)
        else:
            self.say("\n".join(run_lines(results.runs[0])))

    def close(self) -> None:
        """When the jobs have ended, in whatever way."""


class Quiet(Screen):
    def say(self, text: str) -> None:
        pass

    warn = say

    def results(self, results: Results, as_table: bool = True) -> None:
        pass

    def progress(
        self, what: str, total: int, unit: str = "rounds", shared: bool = False
    ) -> AbstractContextManager[Advance]:
        return nullcontext(lambda rounds: None)
