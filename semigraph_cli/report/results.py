"""Finished runs as DataFrames."""

import sys
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..experiment.folders import RECOMMENDER, SUMMARY_COLUMNS
from .bands import doubt_lines
from .comparison import Comparison, doubts_of
from .fitted import fit_line
from .runs import Found
from .verdict import Verdict

if TYPE_CHECKING:
    from ..serving.recommender import Recommender


class Results:
    """What `run`, `graph_test`, `fit` and `load_results` return.

    `summary` has a row for each run. `regret` and `tuning` have the rows of all the runs' files, and like
    `summary`, a column for each key that differs between the runs. Runs on logs are in `value`, and not in `regret`;
    `fixed` has what always showing each item earns, and `doubts` says why a log cannot support an answer.
    `verdict` is a graph test's verdict.json, and `recommender` is a fit's.
    """

    def __init__(self, folder: Path, found: Found, graph_test: Verdict | None = None) -> None:
        self.folder, self.found, self.runs, self.left_out = folder.absolute(), found, found.runs, found.left_out
        self.graph_test, self.verdict = graph_test, graph_test.record() if graph_test else None
        self.comparison, self.shown_in_cell = Comparison(found.runs), None
        self.summary = self.comparison.summary(found.swept)
        own = {name for run in self.runs for name in run.summary}.union(SUMMARY_COLUMNS)
        labels = [key for key in self.summary if key not in own]
        labels += [key for key in ("T", "seeds") if self.summary[key].nunique() > 1]
        self.regret = self._stacked([run.regret for run in self.runs], labels)
        self.value = self._stacked([run.curve if run.on_log else pd.DataFrame() for run in self.runs], labels)
        self.tuning = self._stacked([run.table("tuning.csv") for run in self.runs], labels)
        self.fixed = self._stacked([run.fixed for run in self.runs], labels)
        self.doubts = doubts_of(self.runs)

    @cached_property
    def recommender(self) -> "Recommender | None":
        from ..serving.recommender import Recommender  # a report needs no Numba

        path = self.folder / RECOMMENDER
        return Recommender.load(path) if self.runs[0].manifest.get("fit") and path.exists() else None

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
        verdict = f"{self.graph_test.line}\n" if self.graph_test else ""
        doubts = "".join(f"{line}\n" for line in [*doubt_lines(self.runs), *filter(None, map(fit_line, self.runs))])
        return f"Results in {self.folder}\n{doubts}{verdict}{self.summary}"

    def _repr_html_(self) -> str:
        from .page import notebook_cell

        return notebook_cell(self.found, self.comparison, self.graph_test)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        """A cell that ends with `run(…)` has shown the table already."""
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        shown = shell is not None and shell.execution_count == self.shown_in_cell
        return {"text/plain": repr(self), "text/html": "" if shown else self._repr_html_()}
