"""Which figures a run or a comparison gets."""

import re
from pathlib import Path

import numpy as np

from ..experiment.folders import TRACKED
from .canvas import Drawing, draw_panels
from .comparison import Comparison, best_of, grouped, learners, validity_warnings
from .heatmaps import draw_environments, draw_tuning
from .intervals import NO_WINNER, over_seeds_text, tuning_caveat
from .item_shares import draw_item_shares
from .kinds import by_report, report_for
from .panels import Line, Panel, mean_line
from .runs import Run
from .style import KEYS, TRACKED_TEXTS, algo_title

_LEGEND = " Lines are means over seeds, and shaded areas are {}."
_MOST_PANELS = 9


def draw_with_intervals(panels: list[Panel], runs: list[Run], stem: Path, caption: str) -> Drawing:
    """Draw these runs' panels, and say what their confidence intervals cover."""
    caption += _LEGEND.format(", or ".join(report.interval_text(its) for report, its in by_report(runs).items()))
    notes = [NO_WINNER] if validity_warnings(runs) else []
    return draw_panels(panels, stem, caption, notes + tuning_caveat(runs))


def curve_panels(comparison: Comparison) -> list[Panel]:
    """Return a panel for each environment, with the metric over time."""
    return [report_for(runs[0]).panel(name, comparison.named(runs)) for name, runs in comparison.environments().items()]


def key_panels(comparison: Comparison, key: str) -> list[Panel]:
    """Return the final metric against a numeric key, with a panel for each setting of the other keys."""
    having = [run for run in comparison.runs if key in comparison.varied[run]]
    having.sort(key=lambda run: comparison.settings[run][key])
    panels = []
    for environment, runs in grouped(having, lambda run: comparison.environment(run, key)).items():
        lines = [
            Line(label, line[0].algo, *np.array([(comparison.settings[run][key], *run.score) for run in line], float).T)
            for label, line in grouped(runs, lambda run: comparison.series(run, key)).items()
        ]
        low, high = (comparison.settings[runs[end]][key] for end in (0, -1))
        panels.append(Panel(environment, KEYS.get(key, key), runs[0].measure.axis, lines, log_x=0 < 30 * low <= high))
    return panels


def _tracked_panel(name: str, runs: dict[str, Run]) -> Panel:
    tables = {label: run.table(f"{TRACKED[name]}.csv") for label, run in runs.items()}
    lines = [mean_line(label, label, table["t"], table[name], runs[label].retuned) for label, table in tables.items()]
    title, axis, *_ = TRACKED_TEXTS[name]
    across = " or ".join(report.time_axis for report in by_report(list(runs.values())))
    return Panel(title, across, axis, lines, top=1.02)


def _paged(panels: list[Panel], runs: list[Run], folder: Path, name: str, caption: str) -> list[Drawing]:
    pages = [panels[start : start + _MOST_PANELS] for start in range(0, len(panels), _MOST_PANELS)]
    return [
        draw_with_intervals(page, runs, folder / (f"{name}_{n}" if n > 1 else name), caption)
        for n, page in enumerate(pages, 1)
    ]


def _tracked(names: dict[Run, tuple[str, str]], folder: Path) -> list[Drawing]:
    """Draw the statistics that policies tracked. `names` has each run's environment and label."""
    drawings = []
    for name, stem in TRACKED.items():
        runs = [run for run in names if f"{stem}.csv" in run.manifest["files"]]
        if any(run.table(f"{stem}.csv")[name].any() for run in runs):  # a line at 0 needs no figure
            several = len({names[run][1] for run in runs}) > 1
            labelled = {": ".join(names[run][: 1 + several]): run for run in runs}
            caption = TRACKED_TEXTS[name].caption + _LEGEND.format(over_seeds_text(runs))
            drawings.append(draw_panels([_tracked_panel(name, labelled)], folder / stem, caption, tuning_caveat(runs)))
    return drawings


def draw_run(run: Run, folder: Path) -> list[Drawing]:
    caption = f"{algo_title(run.algo)} on {run.env}."
    drawings = _paged(curve_panels(Comparison([run])), [run], folder, run.measure.table, caption)
    if learners([run]):
        drawings += draw_item_shares(run, algo_title(run.algo), folder / "favours")
    if tuning := draw_tuning(run, folder / "tuning"):
        drawings.append(tuning)
    return drawings + _tracked({run: (run.env, "")}, folder)


def draw_comparison(comparison: Comparison, folder: Path) -> list[Drawing]:
    drawings, keys = [], comparison.numeric_keys()
    what = " or ".join(report.quantity for report in by_report(comparison.runs))
    for key in keys:
        name = "by_" + re.sub(r"\W", "_", key)
        drawings += _paged(
            key_panels(comparison, key), comparison.runs, folder, name, f"The final {what} against {key}."
        )
    if len(grouped(comparison.runs, lambda run: comparison.environment(run, keys[0] if keys else ""))) > 2:
        drawings.append(draw_environments(comparison, folder / "heatmap"))
    drawings += _paged(curve_panels(comparison), comparison.runs, folder, "comparison", f"The {what} over time.")
    for number, (environment, runs) in enumerate(comparison.environments().items(), 1):
        if learners(runs):
            best, stem = best_of(learners(runs)), folder / (f"favours_{number}" if number > 1 else "favours")
            where = f" on {environment}" if len(comparison.environments()) > 1 else ""
            drawings += draw_item_shares(best, comparison.series(best) + where, stem)
    return drawings + _tracked(
        {run: (comparison.environment(run), comparison.series(run)) for run in comparison.runs}, folder
    )
