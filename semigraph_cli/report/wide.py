"""Tables with a row for each algorithm and a column for each setting: results, hyperparameters and running times."""

import math
import statistics
from collections.abc import Callable
from typing import NamedTuple

from .comparison import Comparison, best_of
from .kinds import by_report, report_for
from .names import grouped, listed
from .runs import Run
from .text import choices_text, on_edge, printed_caveats

LABEL_LETTERS, HEADING_LETTERS = 22, 13  # that stand in one line


class Cell(NamedTuple):
    text: str = "–"  # for an algorithm that did not run in this setting
    spread: str = ""
    is_best: bool = False


class Grid(NamedTuple):
    headings: list[str]
    rows: dict[str, list[Cell]]  # by label
    notes: list[str]

    def blocks(self, letters: int) -> list["Grid"]:
        """Split it evenly into as few parts as fit in so many letters. Long labels and headings will be wrapped."""
        cells = [len(f"{cell.text} {cell.spread}") for row in self.rows.values() for cell in row]
        column = max(*cells, min(max(map(len, self.headings)), HEADING_LETTERS))
        most = max(1, (letters - min(max(map(len, self.rows)), LABEL_LETTERS)) // column)
        size = math.ceil(len(self.headings) / math.ceil(len(self.headings) / most))
        parts = [slice(first, first + size) for first in range(0, len(self.headings), size)]
        return [
            self._replace(headings=self.headings[part], rows={label: row[part] for label, row in self.rows.items()})
            for part in parts
        ]


def _grid(comparison: Comparison, cell: Callable[[Run, list[Run]], Cell], notes: list[str]) -> Grid:
    """`cell` is given a run, and all those of its setting. A name that all settings share goes into the notes."""
    settings = comparison.environments()
    rows = {label: [Cell()] * len(settings) for label in grouped(comparison.runs, comparison.series)}
    for column, runs in enumerate(settings.values()):
        for run in runs:
            rows[comparison.series(run)][column] = cell(run, runs)
    headings, shared = list(settings), f"{comparison.runs[0].env}, "
    if all(heading.startswith(shared) for heading in headings):
        headings = [heading.removeprefix(shared) for heading in headings]
        notes = [f"Environment: {comparison.runs[0].env}. {notes[0]}", *notes[1:]]
    return Grid(headings, rows, notes)


def _result_notes(comparison: Comparison, metrics: str) -> list[str]:
    runs = comparison.runs
    has_best = any(map(comparison.reference, comparison.environments().values()))
    notes = [f"{metrics[0].upper()}{metrics[1:]}{'; the best mean is in bold' if has_best else ''}."]
    if with_spread := [run for run in runs if not math.isnan(run.score.half_width)]:
        texts = [report.interval_text(its) for report, its in by_report(with_spread).items()]
        notes.append(f"± gives {', or '.join(texts)}.")
    return notes + printed_caveats(runs)


def result_grid(comparison: Comparison) -> Grid:
    def cell(run: Run, rivals: list[Run]) -> Cell:
        (mean, half_width), decimals = run.score, max(map(report_for(run).decimals, rivals))
        is_best = comparison.reference(rivals) is not None and mean == best_of(rivals).score.mean
        spread = "" if math.isnan(half_width) else f"± {half_width:.{decimals}f}"
        return Cell("undefined" if math.isnan(mean) else f"{mean:.{decimals}f}", spread, is_best)

    metrics = [runs[0].measure for runs in comparison.environments().values()]
    arrows = [(" ↑" if metric.sign > 0 else " ↓") if len(set(metrics)) > 1 else "" for metric in metrics]
    names = dict.fromkeys(metric.name + arrow for metric, arrow in zip(metrics, arrows, strict=True))
    grid = _grid(comparison, cell, _result_notes(comparison, listed(names)))
    return grid._replace(headings=[heading + arrow for heading, arrow in zip(grid.headings, arrows, strict=True)])


def hyperparameter_grid(comparison: Comparison) -> Grid:
    def cell(run: Run, rivals: list[Run]) -> Cell:
        return Cell((choices_text(run) or "none") + " †" * bool(on_edge(run)))

    notes = [
        "The hyperparameters that were pinned, or that tuning chose most often, and in how many tunings if not all."
    ]
    notes += ["† On the edge of its grid."] * any(map(on_edge, comparison.runs))
    return _grid(comparison, cell, notes)


def time_grid(comparison: Comparison) -> Grid:
    def cell(run: Run, rivals: list[Run]) -> Cell:
        return Cell(f"{statistics.fmean(each.summary['us_per_round'] for each in run.originals):,.1f}")

    steps = " or ".join(dict.fromkeys(report.step for report in by_report(comparison.runs)))
    machines = [each.manifest.get("hardware", {}).get("processor") for run in comparison.runs for each in run.originals]
    where = f", on {listed(dict.fromkeys(machines))}" if all(machines) else ""
    return _grid(comparison, cell, [f"One thread's time in µs per {steps} of evaluation{where}."])
