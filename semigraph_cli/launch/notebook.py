"""The screen in Jupyter: one progress bar for the whole call, and then a table. It needs no widgets."""

import html
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from ..experiment.pool import Advance
from ..report.results import Results
from ..report.runs import Run
from .screen import COMPILING, Screen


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
