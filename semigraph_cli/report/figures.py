"""Which figures a run, a comparison, a graph test and `bench` get."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..config.report import Selector
from ..config.schemas import ReportConfig
from ..runner.folders import series_figure
from .canvas import PLAIN, Look, heading, legend_below, look_of, save, scaled_canvas
from .comparison import Comparison, best_of, learners, validity_warnings
from .curves import curve_panels, key_panels, series_panels, shown_series
from .heatmaps import draw_environments, draw_tuning
from .item_shares import draw_item_shares
from .kinds import averaged_over, by_report, report_for, run_report_for
from .lines import draw_panels, leave_out_start
from .names import Variant, grouped
from .panels import KEYS, SERIES_TEXTS, Drawing, Line, Panel, key_figure_name, thinned
from .runs import Run
from .styles import Style
from .text import NO_WINNER, SPREADS, tuning_caveat
from .verdict import Verdict

_LEGEND = " Lines are means, and shaded areas show {}."
_FOR_THE_REST = "Set report.pool, or give `semigraph report` the folders of other jobs."
_MOST_PANELS, _MOST_PAGES = 9, 4  # a page takes a second, and nobody reads dozens
_MOST_SERIES = 20

_REAL, _CONTROL, _EMPTY = "#D55E00", "#777777", "#0072B2"
_MOST_POINTS = 500

_SYMBOLS = {"n_users": "n", "dim": "d", "n_arms": "N"}


def draw_with_intervals(panels: list[Panel], comparison: Comparison, look: Look, stem: Path, caption: str) -> Drawing:
    """Draw panels of this comparison's metric, and say what their confidence intervals cover."""
    runs = comparison.runs
    caption += _LEGEND.format(", or ".join(report.interval_text(its) for report, its in by_report(runs).items()))
    notes = [NO_WINNER] if validity_warnings(runs) else []
    notes += comparison.label_notes() + tuning_caveat(runs)
    return draw_panels(panels, look, stem, caption, notes, comparison.options.title)


def _draw_series(panels: list[Panel], comparison: Comparison, look: Look, stem: Path, caption: str) -> Drawing:
    runs = comparison.runs
    caption += _LEGEND.format(f"{SPREADS[runs[0].spread].name} over {averaged_over(runs)}")
    return draw_panels(panels, look, stem, caption, comparison.label_notes() + tuning_caveat(runs))


def _paged(
    panels: list[Panel],
    comparison: Comparison,
    look: Look,
    stem: Path,
    caption: str,
    draw: Callable[..., Drawing] = draw_with_intervals,
) -> list[Drawing]:
    if len(panels) > (most := _MOST_PANELS * _MOST_PAGES):
        caption += f" Only the first {most} of {len(panels):,} panels are drawn. {_FOR_THE_REST}"
        panels = panels[:most]
    pages = [panels[start : start + _MOST_PANELS] for start in range(0, len(panels), _MOST_PANELS)]
    return [
        draw(page, comparison, look, stem.with_name(f"{stem.name}_{n}") if n > 1 else stem, caption)
        for n, page in enumerate(pages, 1)
    ]


def _series(comparison: Comparison, look: Look, folder: Path) -> list[Drawing]:
    """Draw each series that the policies recorded."""
    drawings, names = [], shown_series(comparison.runs)
    for name in names[:_MOST_SERIES]:
        caption = SERIES_TEXTS[name].caption if name in SERIES_TEXTS else f"The series {name} over time."
        if len(names) > _MOST_SERIES:
            caption += f" Only the first {_MOST_SERIES} of {len(names):,} series are drawn; Results.plot draws any."
        panels, stem = series_panels(comparison, name), folder / series_figure(name)
        drawings += _paged(panels, comparison, look, stem, caption, _draw_series)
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
    return drawings + _series(comparison, look, folder)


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
    return drawings + _series(comparison, look, folder)


# The figure of a graph test: the real graph against the spread of its controls, and against no graph.


def _curve(run: Run) -> pd.Series:
    return thinned(run_report_for(run).trajectory(run).groupby(run.curve["t"]).mean(), _MOST_POINTS)


def _finals(axes: Any, verdict: Verdict) -> None:
    scores = np.array(verdict.scores)
    axes.axhspan(scores.min(), scores.max(), color=_CONTROL, alpha=0.2, lw=0)
    axes.plot(1 + np.linspace(-0.25, 0.25, len(scores)), scores, "o", color=_CONTROL, markersize=3.5)
    for place, run, color, marker in [(0, verdict.real, _REAL, "D"), (2, verdict.empty, _EMPTY, "s")]:
        axes.plot(place, run.score[0], marker, color=color, markersize=7)
        axes.annotate(
            f"{run.score[0]:.{verdict.decimals}f}",
            (place, run.score[0]),
            (8, 0),
            textcoords="offset points",
            va="center",
        )
    axes.set_xticks(range(3), ["Real graph", f"{len(scores)} {verdict.control}", "No graph"])
    axes.set(xlim=(-0.4, 2.7), title=f"After {verdict.real.summary['T']:,} {verdict.report.step}s")
    axes.margins(y=0.12)


def _curves(axes: Any, verdict: Verdict) -> None:
    spread = pd.concat(map(_curve, verdict.controls), axis=1)
    axes.plot(_curve(verdict.real), color=_REAL, lw=1.6, label="Real graph")
    low, high = spread.min(axis=1), spread.max(axis=1)
    label = f"Range of the {verdict.control}"
    axes.fill_between(spread.index, low, high, color=_CONTROL, alpha=0.4, lw=0.8, label=label)
    axes.plot(_curve(verdict.empty), color=_EMPTY, lw=1.4, linestyle="--", label="No graph")
    axes.set(xlabel=verdict.report.time_axis, title="Over time")
    axes.xaxis.set_major_formatter(PLAIN)
    axes.locator_params(axis="x", nbins=5)
    if verdict.report.has_noisy_start:
        leave_out_start(axes, [low, high, _curve(verdict.real), _curve(verdict.empty)])


def draw_controls(verdict: Verdict, look: Look, stem: Path) -> Drawing:
    with scaled_canvas(look, 7.7, 3.1) as figure:
        for axes, draw in zip(figure.subplots(1, 2), (_finals, _curves), strict=True):
            draw(axes, verdict)
            axes.set_ylabel(f"{verdict.real.measure.axis}\n({verdict.real.measure.better} is better)")
            axes.grid(True, axis="y")
        handles, labels = axes.get_legend_handles_labels()
        legend_below(figure, handles, labels, look, [])
        if not look.for_print:
            heading(figure, figure.suptitle(verdict.headline, fontweight="bold"))
        caption = f"Each point and line is a mean over seeds. Grey spans the results of the {verdict.control} graphs."
        return save(figure, look, stem, caption, [verdict.headline], can_shrink=True)


# Time per round against the size of the environment: the paper's Figure 3.


def draw_scaling(timings: pd.DataFrame, variants: dict[str, Variant], options: ReportConfig, stem: Path) -> Drawing:
    """Draw the rows of bench.csv. `variants` has the algorithm that each name in its `algo` column stands for."""
    places = {name: place for name, variant in variants.items() if (place := variant.place(options)) is not None}
    panels = []
    for key, rows in timings.groupby("varied", sort=False):
        lines = []
        for name in sorted(places, key=places.__getitem__) or variants:
            own, variant = rows[rows["algo"] == name], variants[name]
            label = variant.label({} if name == variant.algo else Selector.of(name).settings, options)
            x, y = own[key].to_numpy(), own["us_per_round"].to_numpy()
            same = [each for each in variants if variants[each].algo == variant.algo]
            style = Style(variant.algo, same.index(name), color=variant.color(options))
            lines.append(Line(label, style, x, y, np.zeros(len(own)), name))
        title = ", ".join(f"{symbol} = {rows[other].iloc[0]}" for other, symbol in _SYMBOLS.items() if other != key)
        panels.append(Panel(title, KEYS[f"env.{key}"], "Time per round (µs)", lines, True, True, mark_missing=True))
    caption = "One thread's time per round. A cross above a panel marks a point that did not finish."
    return draw_panels(panels, look_of(options), stem, caption)
