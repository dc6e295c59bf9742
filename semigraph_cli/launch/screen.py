"""What is shown while jobs run and when they end: on a terminal, in a log, or in a notebook."""

import html
import re
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TextIO

from ..report.comparison import Comparison
from ..report.kinds import run_report_for
from ..report.results import Results
from ..report.runs import Run
from ..report.summary import account_lines, run_lines, tasks_text
from ..report.table import Section, cautions, footnotes, pooling_hint, sections
from ..report.wide import Grid, result_grid
from ..runner.workers import Advance

COMPILING = "compiling for this machine, which takes some seconds the first time"
_NARROW_NAME, _NARROW_HEADING = 12, 8  # characters, with which a log's table fits 80 columns
_LOG_SECONDS = 10
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _inert(text: str, stream: TextIO) -> str:
    """Return text that cannot steer a terminal, with escapes for any letters that the stream's encoding lacks."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return _CONTROL.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)


def _console() -> Any:
    from rich.console import Console

    console = Console(markup=False, emoji=False, highlight=False, force_jupyter=False)
    if not sys.stdout.isatty():
        console.width = 240
    return console


def _empty_table(gap: int) -> Any:
    from rich import box
    from rich.table import Table

    return Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, gap, 0, 0))


class Screen:
    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, text: str) -> None:
        sys.stdout.write(f"{_inert(text, sys.stdout)}\n")

    def warn(self, text: str) -> None:
        sys.stderr.write(f"{_inert(text, sys.stderr)}\n")

    def remark(self, text: str) -> None:
        """Print what is neither a result nor a problem. It goes to stderr, so that stdout begins with the answer."""
        self.warn(text)

    def once(self, text: str, warning: bool = False) -> None:
        """Print a remark or a warning that each job of a sweep would otherwise repeat."""
        if text and text not in self._said:
            self._said.add(text)
            (self.warn if warning else self.remark)(text)

    def _compiling(self) -> None:
        self.once(COMPILING, warning=True)

    def telling_of_compiling(self) -> AbstractContextManager[None]:
        """Say that compiling is under way, once at most, however many kernels it takes."""
        from ..compiled.jit import before_compiling  # a report needs no Numba

        return before_compiling(self._compiling)

    @contextmanager
    def _bar(self, what: str, total: int) -> Iterator[Advance]:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

        columns = [TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()]
        with Progress(*columns, TimeRemainingColumn(), "left", console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(_inert(what, sys.stderr), total=total)
            yield lambda rounds: bar.advance(task, rounds)

    def _paced(self, total: int, seconds: float, show: Callable[[float, float], None]) -> Advance:
        """Return a counter that calls `show` with the share done and the seconds left, at most so often."""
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
        """Show progress, as a bar if stderr is a terminal that is not `shared` with other jobs."""
        if sys.stderr.isatty() and not shared:
            return self._bar(what, total)
        self.warn(f"{what}: {total:,} {unit}")
        return nullcontext(
            self._paced(
                total, _LOG_SECONDS, lambda done, left: self.warn(f"{what}: {done:.0%}, about {left:.0f} s left")
            )
        )

    def describe_data(self, account: dict[str, Any]) -> None:
        self.once("\n".join(account_lines(account)))
        self.warn_of(account.get("warnings", []))

    def warn_of(self, warnings: list[str]) -> None:
        for warning in warnings:
            self.once(f"WARNING: {warning}", warning=True)

    def job_done(self, job: str, run: Run) -> None:
        validity = ", with a validity warning" if run.doubts else ""
        self.remark(f"{job}: {run_report_for(run).score_text(run)}{validity}; {tasks_text([run])}")

    def _section(self, section: Section) -> None:
        """Print one environment's table. In a narrow terminal, labels wrap and intervals go below their estimates."""
        console = _console()
        is_narrow = console.width < 22 * (5 + len(section.headings))

        def cell(text: str, width: int = 0) -> str:
            if is_narrow:
                text = textwrap.fill(text, width, break_long_words=False) if width else text.replace(" [", "\n[")
            return _inert(text, sys.stdout)

        table = _empty_table(gap=0 if is_narrow else 1)
        table.add_column(cell(section.environment, _NARROW_NAME), no_wrap=is_narrow, overflow="fold")
        table.add_column("tuned", overflow="fold")
        # Of the difference and its two p-values, a narrow terminal has room for the corrected one only.
        columns = {"difference": f"from {section.reference}", "p_value": "p", "p_holm": "Holm p"}
        fields = [field for field in columns if section.reference and not (is_narrow and field == "p_value")]
        for heading in (section.metric, *map(columns.__getitem__, fields), *section.headings):
            table.add_column(cell(heading, _NARROW_HEADING), justify="right", overflow="fold")
        for row in section.rows:
            numbers = (row.tuned, row.result, *(getattr(row, field) for field in fields), *row.more)
            table.add_row(cell(row.algorithm, _NARROW_NAME), *map(cell, numbers), style="bold" if row.is_best else "")
        for name, result in section.references:
            table.add_row(cell(name, _NARROW_NAME), "", cell(result), style="dim")
        console.print("", table)

    def _grid(self, grid: Grid) -> None:
        """Print a wide table, in as many blocks as the terminal needs. The best of a column is marked."""
        console = _console()
        for block in grid.blocks(3 * console.width // 4):  # the rest is for gaps and stars
            table = _empty_table(gap=1)
            table.add_column("", overflow="fold")
            for heading in block.headings:
                table.add_column(_inert(heading, sys.stdout), justify="right", overflow="fold")
            for label, cells in block.rows.items():
                texts = [f"{'* ' * cell.is_best}{cell.text} {cell.spread}".strip() for cell in cells]
                table.add_row(*(_inert(text, sys.stdout) for text in (label, *texts)))
            console.print("", table)
        self.say("\n".join(["", *grid.notes]).replace("is in bold", "is starred"))

    def table(self, comparison: Comparison) -> None:
        parts = sections(comparison)
        for section in (section for section in parts if section.warnings):
            self.say(f"{section.environment}: " + "\n  ".join(section.warnings))
        for section in parts:
            for answer in section.answers:
                self.say(f"{section.environment}: {answer}")
        for caution in cautions(comparison):
            self.say(f"WARNING: {caution}")
        if comparison.options.table == "wide":
            grid = result_grid(comparison.for_print())
            self._grid(grid._replace(notes=grid.notes + pooling_hint(comparison)))
            return
        for section in parts:
            self._section(section)
        self.say("\n".join(["", *footnotes(comparison), *pooling_hint(comparison)]))

    def results(self, results: Results, as_table: bool = True) -> None:
        if verdict := results.graph_test:
            self.say("\n".join([*verdict.warnings, verdict.line]))
            self.say("\n".join([f"  {sentence}" for sentence in verdict.sentences()] + verdict.notes()))
        elif as_table:
            self.table(results.comparison)
        else:
            self.say("\n".join(run_lines(results.comparison.runs[0])))

    def close(self) -> None:
        """Clean up when the jobs have ended, in whatever way."""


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


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Notebook(Screen):
    _handle: Any = None

    def __reduce__(self) -> Any:
        return Screen, ()  # a job in another process has only its log

    def _show(self, text: str) -> None:
        from IPython.display import HTML, display

        if self._handle is None:
            self._handle = display(HTML(text), display_id=True)
        else:
            self._handle.update(HTML(text))

    def remark(self, text: str) -> None:
        self.say(text)  # Jupyter shows stderr in red

    def _compiling(self) -> None:
        self._show(f"<progress></progress> {COMPILING}")

    def progress(
        self, what: str, total: int, unit: str = "rounds", shared: bool = False
    ) -> AbstractContextManager[Advance]:
        def show(done: float, left: float | None = None) -> None:
            wait = "" if left is None else f", about {left:.0f} s left"
            self._show(f'<progress value="{done:.3f}"></progress> {html.escape(what)}{wait}')

        show(0)
        return nullcontext(self._paced(total, 0.2, show))

    def job_done(self, job: str, run: Run) -> None:
        pass

    def results(self, results: Results, as_table: bool = True) -> None:
        from IPython import get_ipython

        self._show(results._repr_html_())
        self._handle, results.shown_in_cell = None, get_ipython().execution_count

    def close(self) -> None:
        if self._handle is not None:
            self._show("")
