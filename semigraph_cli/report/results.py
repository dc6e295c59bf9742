"""Finished runs as DataFrames, with their contrasts, figure and table."""

import sys
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..config.report import parse_report
from ..config.schemas import ReportConfig
from ..errors import InputError
from ..experiment.folders import RECOMMENDER, SUMMARY_COLUMNS
from .comparison import Comparison, validity_warnings
from .contrasts import contrast_table
from .curves import single_panel
from .exports import latex_table, markdown_table
from .intervals import warning_lines
from .kinds import run_report_for
from .runs import Found
from .settings import Differences
from .verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..serving.recommender import Recommender


class Results:
    """The results that `run`, `graph_test`, `fit` and `load_results` return.

    Each table has the rows of all runs' files, with a column for each key that differs between the runs. A swept `seed`
    is called `first_seed` in every table but `summary`.

    The methods take the `report` keys as arguments, such as `only=["mine", "semigraphts"]`. Those that are not given
    are as the runs had them.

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
        self.shown_in_cell = None
        self.summary = Differences(found.runs).summary(found.swept)
        own = {name for run in self.runs for name in run.summary}.union(SUMMARY_COLUMNS)
        labels = [key for key in self.summary if key not in own]
        labels += [key for key in ("T", "seeds") if self.summary[key].nunique() > 1]
        self.regret = self._stacked(self._curves("regret"), labels)
        self.value = self._stacked(self._curves("value"), labels)
        self.tuning = self._stacked([run.table("tuning.csv") for run in self.runs], labels)
        self.fixed = self._stacked([run.fixed for run in self.runs], labels)
        self.doubts = validity_warnings(self.runs)

    @cached_property
    def options(self) -> ReportConfig:
        """The `report` keys with which the results are shown."""
        return parse_report(self.found.report_keys)

    @property
    def comparison(self) -> Comparison:
        """The runs as a report arranges them."""
        # Not cached: a pickle of an earlier release has an outdated object under this name, which a property hides.
        return Comparison(self.runs, self.options)

    def _comparison(self, **keys: Any) -> Comparison:
        keys = {key: value for key, value in keys.items() if value is not None}
        comparison = Comparison(self.runs, parse_report(vars(self.options), keys))
        for problem in comparison.problems(keys):
            raise InputError(problem)
        return comparison

    def compare(self, reference: str | None = None, pool: Sequence[str] | None = None, **keys: Any) -> pd.DataFrame:
        """Compare each algorithm with a reference, and return the rows of contrasts.csv.

        Args:
            reference: The algorithm that the others are compared with. Without one, it is the best.
            pool: Keys whose values are replications, such as `["env.world_seed"]`.
            **keys: Other `report` keys, such as `metric`.

        Raises:
            InputError: If a key is invalid, or does not fit these runs.
        """
        return contrast_table(self._comparison(reference=reference, pool=pool, **keys))

    def plot(self, ax: "Axes | None" = None, metric: str | None = None, **keys: Any) -> "Axes":
        """Plot the metric over time, with its confidence intervals, and return the Matplotlib axes.

        The curves of several environments share the axes, and their labels name the environment.

        Args:
            ax: The axes to draw on. Without them, it makes a pyplot figure.
            metric: "ratio", relative to random choice, or "cumulative".
            **keys: Other `report` keys, such as `pool`, `spread`, `labels` and `style`.

        Raises:
            InputError: If a key is invalid, or does not fit these runs.
        """
        from .lines import draw_on
        from .look import look_of

        comparison = self._comparison(metric=metric, **keys)
        return draw_on(ax, single_panel(comparison), look_of(comparison.options))

    def to_latex(self, **keys: Any) -> str:
        """Return the text of table.tex, which needs LaTeX's booktabs package."""
        return latex_table(self._comparison(**keys))

    def to_markdown(self, **keys: Any) -> str:
        """Return the text of table.md."""
        return markdown_table(self._comparison(**keys))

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
            (run,) = self.comparison.runs
            lines += run_report_for(run).headline(run.algo, run)
        return "\n".join([*lines, str(self.summary)])

    def _repr_html_(self) -> str:
        from .page import notebook_cell

        return notebook_cell(self.found, self.comparison, self.graph_test)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        """Return the text and HTML for Jupyter. A cell that ends with `run(…)` has shown the table already."""
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        shown = shell is not None and shell.execution_count == self.shown_in_cell
        return {"text/plain": repr(self), "text/html": "" if shown else self._repr_html_()}
