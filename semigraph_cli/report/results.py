"""Finished runs as DataFrames."""

import sys
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..experiment.folders import RECOMMENDER, SUMMARY_COLUMNS
from .comparison import Comparison, validity_warnings
from .intervals import warning_lines
from .kinds import report_for
from .runs import Found
from .verdict import Verdict

if TYPE_CHECKING:
    from ..serving.recommender import Recommender


class Results:
    """The results that `run`, `graph_test`, `fit` and `load_results` return.

    Each table has the rows of all runs' files, with a column for each key that differs between the runs. A swept `seed`
    is called `first_seed` in every table but `summary`.

    Attributes:
        summary: A row for each run, from summary.csv.
        regret: The rows of regret.csv, for simulations.
        value: The rows of value.csv, for runs on logs.
        tuning: The rows of tuning.csv.
        fixed: The value of always showing each item of a log, from fixed.csv.
        doubts: The validity warnings. If there are any, no winner is named.
        verdict: A graph test's verdict.json as a dict, or None.
        folder: Where the files are.
        left_out: Why each incomplete or damaged run was left out.
    """

    def __init__(self, folder: Path, found: Found, graph_test: Verdict | None = None) -> None:
        self.folder, self.found, self.runs, self.left_out = folder.absolute(), found, found.runs, found.left_out
        self.graph_test, self.verdict = graph_test, graph_test.record() if graph_test else None
        self.comparison, self.shown_in_cell = Comparison(found.runs), None
        self.summary = self.comparison.summary(found.swept)
        own = {name for run in self.runs for name in run.summary}.union(SUMMARY_COLUMNS)
        labels = [key for key in self.summary if key not in own]
        labels += [key for key in ("T", "seeds") if self.summary[key].nunique() > 1]
        self.regret = self._stacked(self._curves("regret"), labels)
        self.value = self._stacked(self._curves("value"), labels)
        self.tuning = self._stacked([run.table("tuning.csv") for run in self.runs], labels)
        self.fixed = self._stacked([run.fixed for run in self.runs], labels)
        self.doubts = validity_warnings(self.runs)

    @cached_property
    def recommender(self) -> "Recommender | None":
        """A fit's recommender, or None for any other results."""
        from ..serving.recommender import Recommender  # a report needs no Numba

        path = self.folder / RECOMMENDER
        return Recommender.load(path) if self.runs[0].manifest.get("fit") and path.exists() else None

    def _curves(self, table: str) -> list[pd.DataFrame]:
        return [run.curve if run.measure.table == table else pd.DataFrame() for run in self.runs]

    def _stacked(self, tables: list[pd.DataFrame], labels: list[str]) -> pd.DataFrame:
        if not any(map(len, tables)):
            return pd.DataFrame()
        labels = ["env", "algo", *labels] if len(tables) > 1 or "env" in tables[0] else []  # else the file as it is
        stacked = pd.concat(filter(len, tables), ignore_index=True)
        rows = self.summary.loc[self.summary.index.repeat(list(map(len, tables)))].reset_index(drop=True)
        for key in labels:  # a run's first `seed` is not the seed of each row
            stacked["first_seed" if key == "seed" else key] = rows[key]
        return stacked

    def __repr__(self) -> str:
        lines = [f"Results in {self.folder}", *warning_lines(self.runs)]
        if self.graph_test:
            lines.append(self.graph_test.line)
        elif len(self.runs) == 1:
            lines += report_for(self.runs[0]).headline(self.runs[0].algo, self.runs[0])
        return "\n".join([*lines, str(self.summary)])

    def _repr_html_(self) -> str:
        from .page import notebook_cell

        return notebook_cell(self.found, self.comparison, self.graph_test)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        """Return the text and HTML for Jupyter. A cell that ends with `run(…)` has shown the table already."""
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        shown = shell is not None and shell.execution_count == self.shown_in_cell
        return {"text/plain": repr(self), "text/html": "" if shown else self._repr_html_()}
