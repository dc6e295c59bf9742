"""Heat maps of the tuning grid, and of algorithms by environment."""

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Rectangle
from matplotlib.ticker import NullLocator

from .canvas import PLAIN, SMALL, Look, filled, heading, save, scaled_canvas
from .comparison import Comparison, best_of, validity_warnings
from .kinds import averaged_over, report_for, run_report_for
from .names import grouped, shown
from .panels import KEYS, Drawing
from .runs import REWARD_RATIO, Run
from .styles import OWN_NOTE, has_own
from .text import on_edge

_LETTER, _LINE = 0.075, 0.16  # the usual width of a letter and height of a line, in inches
_ROW_LETTERS, _COLUMN_LETTERS = 36, 18


def _wrapped(labels: Iterable[str], letters: int, formulas: Sequence[str] = ()) -> list[str]:
    return [filled(label, letters, any(formula in label for formula in formulas)) for label in labels]


def _width(labels: list[str]) -> float:
    return _LETTER * max(len(line) for label in labels for line in label.split("\n"))


def _height(labels: list[str]) -> float:
    return _LINE * max(label.count("\n") + 1 for label in labels)


def _cells(axes: Any, values: np.ndarray, norm: Normalize, higher_is_better: bool, text_of: Callable[..., str]) -> Any:
    """Draw a heat map whose light cells are the good ones. `text_of` takes a row and a column."""
    image = axes.imshow(values, cmap="cividis" if higher_is_better else "cividis_r", norm=norm, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        light = np.isnan(value) or sum(image.to_rgba(value)[:2]) > 1.05
        axes.text(
            column,
            row,
            text_of(row, column),
            ha="center",
            va="center",
            color="black" if light else "white",
            fontsize=SMALL,
        )
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    return image


def _outline(axes: Any, row: int, column: int) -> None:
    box = Rectangle((column - 0.48, row - 0.47), 0.96, 0.94, fill=False, edgecolor="#D55E00", lw=2, clip_on=False)
    axes.add_patch(box)


def _trial_text(trials: pd.DataFrame, run: Run, halved: bool, retuned: bool) -> str:
    """Return a grid point's cell: how far it got, its result if that is one number, and the seeds that chose it."""
    failures = int(trials["failed"].sum()) if "failed" in trials else 0
    if failures == len(trials):
        return "failed"
    lines = [f"{failures} failed"] if failures else []
    if halved:
        lines.append("–".join(dict.fromkeys(f"{trials['rounds'].agg(end):,}" for end in ("min", "max"))))
    if not (halved and retuned):
        result = trials[run.measure.table].mean()
        text = run_report_for(run).tuning_text(run, result)
        lines.append(f"{run.measure.table} {text}" if halved else text)
    if retuned and (seeds := trials["seed"][trials["selected"]].tolist()):
        listed = f"{'seeds' if len(seeds) > 1 else 'seed'} {', '.join(map(str, seeds))}"
        lines += textwrap.wrap(listed, 14) if len(listed) < 28 else [f"{len(seeds)} seeds"]
    return "\n".join(lines)


def draw_tuning(run: Run, name: str, look: Look, stem: Path) -> Drawing | None:
    if not run.tuned:
        return None
    table, settings, report = run.table("tuning.csv"), run.manifest["settings"], run_report_for(run)
    halved, retuned = settings["tuning"] == "race", run.retuned
    headings = [f"algo.{name}" if f"algo.{name}" in table else name for name in run.manifest["chosen"]]
    *up, across = [name for name in headings if table[name].nunique(dropna=False) > 1] or headings[:1]
    rows = [", ".join(map(shown, values)) for values in table[up].astype(object).to_numpy().tolist()]
    columns = [shown(value) for value in table[across].tolist()]
    row_names, column_names = list(dict.fromkeys(rows)), list(dict.fromkeys(columns))
    places = [np.array([*map(row_names.index, rows)]), np.array([*map(column_names.index, columns)])]
    cells = dict(iter(table.groupby(places)))
    values = np.full((len(row_names), len(column_names)), math.nan)
    for place, trials in cells.items():
        values[place] = trials["rounds" if halved else run.measure.table].mean()
    wide, high = (0.95, 0.55) if halved or retuned else (0.6, 0.42)
    row_labels, column_labels = _wrapped(row_names, _ROW_LETTERS), _wrapped(column_names, round(wide / _LETTER))
    width = max(3.7, 1.5 + _width(row_labels) + wide * len(column_names))
    height = 1 + _height(column_labels) + max(1.4, max(high, _height(row_labels)) * len(row_names))
    with scaled_canvas(look, width, height) as figure:
        axes = figure.add_subplot()
        texts = {place: _trial_text(trials, run, halved, retuned) for place, trials in cells.items()}
        image = _cells(axes, values, Normalize(), halved or run.measure.tuning_sign > 0, lambda *place: texts[place])
        for place, trials in cells.items():
            if trials["selected"].any():
                _outline(axes, *place)
        axes.set_xticks(range(len(column_names)), column_labels)
        axes.set_yticks(range(len(row_names)), row_labels)
        axes.set(xlabel=KEYS.get(across, across), ylabel=", ".join(KEYS.get(name, name) for name in up))
        title = f"{name} on {run.env}: {'each seed’s' if retuned else 'the'} choice is outlined"
        if not look.for_print:
            heading(figure, figure.suptitle(title, fontsize="medium"))
        what, steps = run.measure.tuning_name, f"{report.step}s"
        label = f"{steps.capitalize()} reached" if halved else f"{what} in {settings['t0']:,} {steps}"
        if retuned:
            label += ",\nmean over seeds"
        figure.colorbar(image, label=label, format=PLAIN)
        caption = (
            "The round that each grid point reached in successive halving" if halved else f"{what} of each grid point"
        )
        whose = (
            "on each seed’s own tuning rounds"
            if retuned and not report.seeds_share_tuning_rounds
            else f"all on the same tuning {steps}"
        )
        return save(figure, look, stem, f"{caption}, {whose}.", [f"{title}."])


def _algorithm(run: Run) -> tuple[Any, Any]:
    """Return a run's config and class, which stay the same under another algo.name."""
    return run.manifest.get("choices", {}).get("algo", run.algo), run.manifest["settings"].get("algo._target_")


def _rows(comparison: Comparison) -> tuple[dict[Run, str], dict[str, str]]:
    """Return each run's row, and a letter for each variant that stands in another's row.

    An algorithm whose variants never meet in an environment has one row, which is that of its first variant.
    """
    rows: dict[Run, str] = {}
    others: list[str] = []
    for runs in grouped(comparison.runs, _algorithm).values():
        first, *rest = grouped(runs, comparison.series)
        never_meet = len(grouped(runs, comparison.environment)) == len(runs)
        rows |= {run: first if never_meet else comparison.series(run) for run in runs}
        others += rest if never_meet else []
    if len(others) > len(ascii_lowercase):
        return {run: comparison.series(run) for run in comparison.runs}, {}
    return rows, dict(zip(others, ascii_lowercase, strict=False))


def draw_environments(comparison: Comparison, look: Look, stem: Path) -> Drawing:
    row_of, letters = _rows(comparison)
    series = list(grouped(comparison.runs, row_of.get))
    by_metric = {
        metric: grouped(runs, comparison.environment)
        for metric, runs in grouped(comparison.runs, lambda run: run.measure).items()
    }
    counts = [len(environments) for environments in by_metric.values()]
    rows = _wrapped(series, _ROW_LETTERS, look.formulas)
    headings = {
        name: "\n".join(_wrapped(name.split(", "), _COLUMN_LETTERS, look.formulas))
        for name in comparison.environments()
    }
    widths = [max(2.2, max(0.7, _width(list(headings.values()))) * count) for count in counts]
    height = 1.3 + _height(list(headings.values())) + (0.11 + _height(rows)) * len(series)
    with scaled_canvas(look, 0.5 + _width(rows) + sum(widths), height) as figure:
        grid = figure.subplots(1, len(counts), width_ratios=widths, squeeze=False, sharey=True)[0]
        for axes, (metric, environments) in zip(grid, by_metric.items(), strict=True):
            values = np.full((len(series), len(environments)), math.nan)
            marks = np.full(values.shape, "", "U3")
            for column, runs in enumerate(environments.values()):
                for run in runs:
                    cell = series.index(row_of[run]), column
                    values[cell] = run.score[0]
                    if letter := letters.get(comparison.series(run)):
                        marks[cell] = f" {letter}"
                    if on_edge(run):
                        marks[cell] += "†"
                if not validity_warnings(runs):
                    _outline(axes, series.index(row_of[best_of(runs)]), column)
            higher = metric.sign > 0
            wide = not higher and (values > 0).any() and 0 < np.nanmin(values) < np.nanmax(values) / 5
            texts = np.char.mod(
                "%.2f" if metric is REWARD_RATIO else f"%.{report_for(runs[0]).decimals(runs[0])}f", values
            )
            texts = np.where(np.isnan(values), "–", np.char.add(texts, marks))
            image = _cells(axes, values, LogNorm() if wide else Normalize(), higher, texts.item)
            axes.set_xticks(range(len(environments)), [headings[name] for name in environments], fontsize=SMALL)
            axes.set_yticks(range(len(series)), rows)
            axes.xaxis.tick_top()
            axes.tick_params(length=0)
            label = f"{metric.axis}\n({metric.better} is better)"
            bar = figure.colorbar(
                image, ax=axes, location="bottom", label=label, pad=0.02, aspect=8 * len(environments)
            )
            if wide:
                ticks = [step * 10.0**power for power in range(-6, 12) for step in (1, 2, 5)]
                bar.set_ticks([tick for tick in ticks if np.nanmin(values) <= tick <= np.nanmax(values)])
                bar.ax.xaxis.set_minor_locator(NullLocator())
                bar.ax.xaxis.set_major_formatter(PLAIN)
        unless = ", unless its log failed a validity check" if validity_warnings(comparison.runs) else ""
        notes = [f"The best in each environment is outlined{unless}.", *comparison.label_notes()]
        notes += [f"{letter}: {variant}." for variant, letter in letters.items()]
        if any(map(on_edge, comparison.runs)):
            notes.append("† Tuning chose a value on the edge of its grid.")
        if has_own((run.algo, comparison.series(run)) for run in comparison.runs):
            notes.append(OWN_NOTE)
        if not look.for_print:
            heading(figure, figure.supxlabel(" ".join(notes), fontsize=SMALL))
        over = averaged_over(comparison.runs)
        caption = f"The final result of each algorithm in each environment, as the mean over {over}."
        return save(figure, look, stem, caption, notes)
