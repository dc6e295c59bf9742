"""The panels of a comparison: its metric and its series over time, and its final metric against a key."""

import numpy as np

from ..config.schemas import ReportConfig
from ..errors import InputError
from ..runner.folders import ESTIMATION_ERROR, OUTLIER_COUNTS, TRACKED
from ..stats import fitted_exponent
from .comparison import Comparison
from .kinds import report_for
from .names import grouped, listed
from .panels import KEYS, SERIES_TEXTS, Exponents, Line, Panel, mean_line
from .runs import REGRET, REGRET_RATIO, Run


def _on_chosen_axes(panel: Panel, options: ReportConfig) -> Panel:
    """Apply report.log and report.xlabel to a panel whose horizontal axis is time."""
    log, x_label = options.log or "", panel.x_label if options.xlabel is None else options.xlabel
    return panel._replace(log_x="x" in log, log_y="y" in log, x_label=x_label)


def _metric_label(run: Run, options: ReportConfig) -> str:
    return run.measure.axis if options.ylabel is None else options.ylabel


def _curve_panel(comparison: Comparison, title: str, runs: list[Run]) -> Panel:
    named, options, measure = comparison.named(runs), comparison.options, runs[0].measure
    panel = report_for(runs[0]).panel(title, named)
    if options.log == "xy" and measure in (REGRET, REGRET_RATIO):
        panel = panel._replace(
            exponents=Exponents("Exponent of regret", guide=0.5, less=float(measure is REGRET_RATIO))
        )
    lines = [
        line._replace(
            name=comparison.variant(run), style=comparison.style(run), exponent=panel.exponents and run.exponent
        )
        if (run := named.get(line.label))
        else line
        for line in panel.lines
    ]
    return _on_chosen_axes(panel._replace(lines=lines, y_label=_metric_label(runs[0], options)), options)


def curve_panels(comparison: Comparison) -> list[Panel]:
    """Return a panel for each environment, with the metric over time."""
    return [_curve_panel(comparison, name, runs) for name, runs in comparison.environments().items()]


def shown_series(runs: list[Run]) -> list[str]:
    """Return the names of the series that are worth a figure.

    Beside a plug-in, the built-in algorithms are baselines, whose own series take diagnostics=true.
    """
    has_plugin = any(run.is_plugin for run in runs)
    wanted = [run for run in runs if run.is_plugin or not has_plugin or run.manifest["config"]["diagnostics"]]
    names: dict[str, None] = {}
    for run in wanted:
        for name in run.series_names:
            if name not in OUTLIER_COUNTS and (name not in TRACKED or run.series(name).any(axis=None)):
                names[name] = None
    return sorted(names, key=lambda name: name != ESTIMATION_ERROR)


def _series_line(comparison: Comparison, run: Run, name: str) -> Line:
    values = run.series(name)
    stacked = values.melt(ignore_index=False, value_name="value").reset_index()
    line = mean_line(comparison.series(run), run.algo, stacked["t"], stacked["value"], run.spread)
    exponent = fitted_exponent(values) if comparison.options.log == "xy" else None
    return line._replace(style=comparison.style(run), exponent=exponent)


def series_panels(comparison: Comparison, name: str) -> list[Panel]:
    """Return a panel for each environment in which some algorithm recorded this series."""
    panels, axis = [], SERIES_TEXTS[name].axis if name in SERIES_TEXTS else name
    for title, runs in comparison.environments().items():
        if lines := [_series_line(comparison, run, name) for run in runs if name in run.series_names]:
            panel = Panel(title, report_for(runs[0]).time_axis, axis, lines, top=1.02 if name in TRACKED else None)
            if comparison.options.log == "xy":
                panel = panel._replace(exponents=Exponents("Exponent"))
            panels.append(_on_chosen_axes(panel, comparison.options))
    return panels


def single_panel(comparison: Comparison, series: str | None = None) -> Panel:
    """Return the curves of all environments in one panel: those of the metric, or of a series."""
    panels = curve_panels(comparison) if series is None else series_panels(comparison, series)
    if not panels:
        names = listed(dict.fromkeys(name for run in comparison.runs for name in run.series_names) or ["none"])
        raise InputError(f"no run recorded {series}. They have {names}, and {ESTIMATION_ERROR} needs diagnostics=true.")
    first, *others = panels
    if not others:
        return first
    if series is None and len(metrics := dict.fromkeys(run.measure.name for run in comparison.runs)) > 1:
        raise InputError(f"one plot cannot show a {listed(metrics)}. Load the runs of each separately.")
    lines = [
        line._replace(label=f"{panel.title}: {line.label}", style=line.style._replace(setting=place))
        for place, panel in enumerate(panels)
        for line in panel.lines
    ]
    return first._replace(title="", lines=lines)


def _key_line(comparison: Comparison, key: str, label: str, points: list[tuple[float, Run]]) -> Line:
    run = points[0][1]
    x, y, half_width = np.array(sorted((x, *each.score) for x, each in points), float).T
    return Line(label, comparison.style(run, key), x, y, half_width, comparison.variant(run, key))


def key_panels(comparison: Comparison, key: str) -> list[Panel]:
    """Return the final metric against a numeric key, with a panel for each setting of the other keys.

    An algorithm that does not have the key is a level line.
    """
    panels, options = [], comparison.options
    log, x_label = options.log or "", options.labels.get(key) or KEYS.get(key, key)
    for environment, runs in grouped(comparison.runs, lambda run: comparison.environment(run, key)).items():
        values = {run: comparison.settings[run][key] for run in runs if key in comparison.varied[run]}
        if not values:
            continue
        low, high = min(values.values()), max(values.values())
        lines = []
        for label, same in grouped(runs, lambda run: comparison.series(run, key)).items():
            points = [(values[run], run) for run in same if run in values]
            lines.append(_key_line(comparison, key, label, points or [(low, same[0]), (high, same[0])]))
        log_x = low > 0 and ("x" in log or 30 * low <= high)
        panels.append(Panel(environment, x_label, _metric_label(runs[0], options), lines, log_x, log_y="y" in log))
    return panels
