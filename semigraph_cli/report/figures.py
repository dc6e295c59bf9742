"""Which figures a run or a comparison gets."""

from pathlib import Path

from ..experiment.folders import TRACKED
from .comparison import Comparison, best_of, learners, validity_warnings
from .curves import curve_panels, key_panels
from .heatmaps import draw_environments, draw_tuning
from .intervals import NO_WINNER, over_seeds_text, tuning_caveat
from .item_shares import draw_item_shares
from .kinds import by_report, report_for
from .lines import draw_panels
from .look import Look, look_of
from .panels import Drawing, Panel, key_figure_name, mean_line
from .runs import Run
from .settings import grouped
from .style import TRACKED_TEXTS

_LEGEND = " Lines are means, and shaded areas show {}."
_MOST_PANELS = 9


def draw_with_intervals(panels: list[Panel], comparison: Comparison, look: Look, stem: Path, caption: str) -> Drawing:
    """Draw panels of this comparison, and say what their confidence intervals cover."""
    runs = comparison.runs
    caption += _LEGEND.format(", or ".join(report.interval_text(its) for report, its in by_report(runs).items()))
    notes = [NO_WINNER] if validity_warnings(runs) else []
    return draw_panels(panels, look, stem, caption, notes + comparison.label_notes() + tuning_caveat(runs))


def _tracked_panel(name: str, runs: dict[str, Run]) -> Panel:
    tables = {label: run.table(f"{TRACKED[name]}.csv") for label, run in runs.items()}
    lines = [mean_line(label, label, table["t"], table[name], runs[label].spread) for label, table in tables.items()]
    title, axis, *_ = TRACKED_TEXTS[name]
    across = " or ".join(report.time_axis for report in by_report(list(runs.values())))
    return Panel(title, across, axis, lines, top=1.02)


def _paged(panels: list[Panel], comparison: Comparison, look: Look, stem: Path, caption: str) -> list[Drawing]:
    pages = [panels[start : start + _MOST_PANELS] for start in range(0, len(panels), _MOST_PANELS)]
    return [
        draw_with_intervals(page, comparison, look, stem.with_name(f"{stem.name}_{n}") if n > 1 else stem, caption)
        for n, page in enumerate(pages, 1)
    ]


def _tracked(comparison: Comparison, look: Look, folder: Path) -> list[Drawing]:
    """Draw the statistics that policies tracked."""
    drawings = []
    for name, stem in TRACKED.items():
        runs = [run for run in comparison.runs if f"{stem}.csv" in run.manifest["files"]]
        if any(run.table(f"{stem}.csv")[name].any() for run in runs):  # a line at 0 needs no figure
            several = len(set(map(comparison.series, runs))) > 1
            labelled = {comparison.environment(run) + f": {comparison.series(run)}" * several: run for run in runs}
            caption = TRACKED_TEXTS[name].caption + _LEGEND.format(over_seeds_text(runs))
            panel = _tracked_panel(name, labelled)
            drawings.append(draw_panels([panel], look, folder / stem, caption, tuning_caveat(runs)))
    return drawings


def draw_run(comparison: Comparison, folder: Path) -> list[Drawing]:
    """Draw the figures of a comparison that has a single run."""
    (run,), look = comparison.runs, look_of(comparison.options)
    label = comparison.series(run)
    caption = f"The {run.measure.name} of {label} over time."
    drawings = _paged(curve_panels(comparison), comparison, look, folder / run.measure.table, caption)
    if report_for(run).shows_item_shares(run):
        drawings += draw_item_shares(run, label, look, folder / "favours")
    if tuning := draw_tuning(run, label, look, folder / "tuning"):
        drawings.append(tuning)
    return drawings + _tracked(comparison, look, folder)


def draw_comparison(comparison: Comparison, folder: Path) -> list[Drawing]:
    drawings, keys, look = [], comparison.numeric_keys(), look_of(comparison.options)
    what = " or ".join(dict.fromkeys(run.measure.name for run in comparison.runs))
    for key in keys:
        caption = f"The final {what} against {key}."
        drawings += _paged(key_panels(comparison, key), comparison, look, folder / key_figure_name(key), caption)
    if len(grouped(comparison.runs, lambda run: comparison.environment(run, keys[0] if keys else ""))) > 2:
        drawings.append(draw_environments(comparison, look, folder / "heatmap"))
    drawings += _paged(curve_panels(comparison), comparison, look, folder / "comparison", f"The {what} over time.")
    for number, (environment, runs) in enumerate(comparison.environments().items(), 1):
        if learners(runs) and report_for(best := best_of(learners(runs))).shows_item_shares(best):
            stem = folder / (f"favours_{number}" if number > 1 else "favours")
            where = f" on {environment}" if len(comparison.environments()) > 1 else ""
            drawings += draw_item_shares(best, comparison.series(best) + where, look, stem)
    return drawings + _tracked(comparison, look, folder)
