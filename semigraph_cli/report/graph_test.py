"""The figure of a graph test: the real graph against the spread of its controls, and against no graph."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .canvas import PLAIN, heading, legend_below, save, scaled_canvas
from .kinds import run_report_for
from .lines import leave_out_start
from .look import Look
from .panels import Drawing, thinned
from .runs import Run
from .verdict import Verdict

_REAL, _CONTROL, _EMPTY = "#D55E00", "#777777", "#0072B2"
_MOST_POINTS = 500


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
