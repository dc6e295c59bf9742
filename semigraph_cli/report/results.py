"""Finished runs as DataFrames, and the writing of their tables, figures and page."""

import re
import sys
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..config.report import parse_report
from ..config.schemas import ReportConfig
from ..errors import InputError
from ..files import write_text
from ..runner.folders import (
    CAPTION,
    COMPARISON_FIGURES,
    FIGURE_KINDS,
    MANIFEST,
    RECOMMENDER,
    SUMMARY_COLUMNS,
    SWEEP,
    series_figure,
    write_csv,
)
from .comparison import Comparison, validity_warnings
from .curves import single_panel
from .exports import latex_grid, latex_table, markdown_grid, markdown_table, table_caption
from .kinds import run_report_for
from .names import Differences
from .page import notebook_cell, write_page, write_verdict_page
from .panels import Drawing, key_figure_name
from .runs import Found, Run
from .table import contrast_table, exponent_table
from .text import warning_lines
from .verdict import Verdict
from .wide import hyperparameter_grid, time_grid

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
        statistics: The rows of statistics.csv, which has the series that policies recorded.
        exponents: The rows of exponents.csv: the α with which each simulation's regret grows as t^α.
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
        self._labels = labels
        self.regret = self._stacked(self._curves("regret"), labels)
        self.value = self._stacked(self._curves("value"), labels)
        self.tuning = self._stacked([run.table("tuning.csv") for run in self.runs], labels)
        self.fixed = self._stacked([run.fixed for run in self.runs], labels)
        self.doubts = validity_warnings(self.runs)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        return self._stacked([run.statistics for run in self.runs], self._labels)

    @property
    def exponents(self) -> pd.DataFrame:
        return exponent_table(self.comparison)

    @cached_property
    def options(self) -> ReportConfig:
        """The `report` keys with which the results are shown."""
        return parse_report(self.found.report_keys)

    @property
    def comparison(self) -> Comparison:
        """The runs as a report arranges them."""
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

    def plot(
        self, ax: "Axes | None" = None, metric: str | None = None, statistic: str | None = None, **keys: Any
    ) -> "Axes":
        """Plot the metric over time, with its confidence intervals, and return the Matplotlib axes.

        The curves of several environments share the axes, and their labels name the environment.

        Args:
            ax: The axes to draw on. Without them, it makes a pyplot figure.
            metric: "ratio", relative to random choice; "cumulative"; or "regret".
            statistic: The name of a recorded series, such as "estimation_error", to plot in place of the metric.
            **keys: Other `report` keys, such as `pool`, `spread`, `log`, `labels` and `style`.

        Raises:
            InputError: If a key is invalid, or does not fit these runs.
        """
        from .canvas import look_of
        from .lines import draw_on

        comparison = self._comparison(metric=metric, **keys)
        panel, options = single_panel(comparison, statistic), comparison.options
        if options.title is not None:
            panel = panel._replace(title=options.title)
        return draw_on(ax, panel._replace(y_label=keys.get("ylabel") or panel.y_label), look_of(options))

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
        return notebook_cell(self.found, self.comparison, self.graph_test)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        """Return the text and HTML for Jupyter. A cell that ends with `run(…)` has shown the table already."""
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        shown = shell is not None and shell.execution_count == self.shown_in_cell
        return {"text/plain": repr(self), "text/html": "" if shown else self._repr_html_()}


def write_tables(comparison: Comparison, folder: Path, prefix: str = "") -> None:
    texts = {"table.tex": latex_table(comparison), "table.md": markdown_table(comparison)}
    texts[f"table.{CAPTION}"] = table_caption(comparison)
    for name, grid_of in [("hyperparameters", hyperparameter_grid), ("times", time_grid)]:
        grid = grid_of(comparison.for_print())
        texts |= {f"{name}.tex": latex_grid(grid, comparison.options.formulas()), f"{name}.md": markdown_grid(grid)}
    for name, text in texts.items():
        write_text(folder / f"{prefix}{name}", text)
    write_csv(folder / f"{prefix}contrasts.csv", contrast_table(comparison))
    if len(exponents := exponent_table(comparison)):
        write_csv(folder / f"{prefix}exponents.csv", exponents)


def comparison_figures(folder: Path, runs: list[Run]) -> list[Path]:
    """Return the files in a folder that a comparison of these runs could have drawn."""
    keys = {key for run in runs for key in run.manifest["settings"]}
    series = {name for run in runs for name in run.manifest.get("series", [])}
    stems = "|".join([*COMPARISON_FIGURES, *map(key_figure_name, keys), *map(series_figure, series)])
    pattern = rf"({stems})(_\d{{1,2}})?\.({'|'.join(FIGURE_KINDS)})"
    return [file for file in folder.iterdir() if re.fullmatch(pattern, file.name)]


def _remove_outdated(results: Results, folder: Path, drawings: list[Drawing]) -> None:
    """Remove the figures of an earlier report in this folder that this one does not have, as after pooling."""
    for file in comparison_figures(folder, results.runs):
        if file.name.partition(".")[0] not in {drawing.name for drawing in drawings}:
            file.unlink()


def _draw(results: Results, comparison: Comparison, folder: Path) -> list[Drawing]:
    # Matplotlib takes half a second to import, and a run with figures=false does without it.
    from .figures import draw_comparison, draw_run

    if len(results.runs) == 1 and not (folder / SWEEP).exists():
        return draw_run(comparison, folder)
    had_report = (folder / SWEEP).exists() or (folder / "report.html").exists()
    drawings = draw_comparison(comparison, folder)
    write_tables(comparison, folder)
    if had_report:
        _remove_outdated(results, folder, drawings)
    return drawings


def write_report(results: Results, folder: Path, figures: bool = True) -> None:
    if not (folder / MANIFEST).exists():  # a run's own summary stays as it was written
        write_csv(folder / "summary.csv", results.summary)
    if verdict := results.graph_test:
        from .canvas import look_of
        from .figures import draw_controls

        drawing = draw_controls(verdict, look_of(results.options), folder / "graph_test")
        write_verdict_page(folder / "report.html", results.found.commands, verdict, drawing)
    else:
        comparison = results.comparison
        drawings = _draw(results, comparison, folder) if figures else []
        write_page(folder / "report.html", "semigraph report", results.found, {"": comparison}, drawings)
