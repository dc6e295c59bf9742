"""The panels of a comparison: its metric over time, and its final metric against a key."""

import numpy as np

from ..errors import InputError
from .comparison import Comparison
from .kinds import report_for
from .names import grouped, listed
from .panels import KEYS, Line, Panel
from .runs import Run


def _curve_panel(comparison: Comparison, title: str, runs: list[Run]) -> Panel:
    named = comparison.named(runs)
    panel = report_for(runs[0]).panel(title, named)
    lines = [
        line._replace(name=comparison.variant(run), color=comparison.color(run))
        if (run := named.get(line.label))
        else line
        for line in panel.lines
    ]
    return panel._replace(lines=lines)


def curve_panels(comparison: Comparison) -> list[Panel]:
    """Return a panel for each environment, with the metric over time."""
    return [_curve_panel(comparison, name, runs) for name, runs in comparison.environments().items()]


def single_panel(comparison: Comparison) -> Panel:
    """Return the curves of all environments in one panel."""
    first, *others = panels = curve_panels(comparison)
    if not others:
        return first
    if len(metrics := dict.fromkeys(run.measure.name for run in comparison.runs)) > 1:
        raise InputError(f"one plot cannot show a {listed(metrics)}. Load the runs of each separately.")
    lines = [line._replace(label=f"{panel.title}: {line.label}") for panel in panels for line in panel.lines]
    return first._replace(title="", lines=lines)


def _key_line(comparison: Comparison, key: str, label: str, points: list[tuple[float, Run]]) -> Line:
    run = points[0][1]
    x, y, half_width = np.array(sorted((x, *each.score) for x, each in points), float).T
    return Line(label, run.algo, x, y, half_width, comparison.variant(run, key), comparison.color(run))


def key_panels(comparison: Comparison, key: str) -> list[Panel]:
    """Return the final metric against a numeric key, with a panel for each setting of the other keys.

    An algorithm that does not have the key is a level line.
    """
    panels = []
    for environment, runs in grouped(comparison.runs, lambda run: comparison.environment(run, key)).items():
        values = {run: comparison.settings[run][key] for run in runs if key in comparison.varied[run]}
        if not values:
            continue
        low, high = min(values.values()), max(values.values())
        lines = []
        for label, same in grouped(runs, lambda run: comparison.series(run, key)).items():
            points = [(values[run], run) for run in same if run in values]
            lines.append(_key_line(comparison, key, label, points or [(low, same[0]), (high, same[0])]))
        panels.append(Panel(environment, KEYS.get(key, key), runs[0].measure.axis, lines, log_x=0 < 30 * low <= high))
    return panels
