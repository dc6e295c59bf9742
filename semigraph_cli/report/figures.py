"""Which figures a run or a comparison gets."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..evaluation.intervals import log_bands
from ..experiment.folders import NOTES, half_width
from .bands import NO_ANSWER, band_text, luck_notes, seeds_band_text
from .canvas import Drawing, Line, Panel, draw_panels, thinned
from .comparison import Comparison, best_of, doubts_of, grouped
from .favours import draw_favours
from .heatmaps import draw_tuning, draw_worlds
from .personalising import contenders
from .runs import Run
from .style import KEYS, LOGGER, METRICS, NOTE_TEXTS, SINGLE, algo_title

_BANDS = " Lines are means over seeds, and bands are ± {}."
_MOST_PANELS = 9
_MOST_POINTS = 1000


def draw_bands(panels: list[Panel], runs: list[Run], stem: Path, caption: str) -> Drawing:
    """Draw these runs' panels, and say what their bands cover."""
    caption += _BANDS.format(band_text(runs))
    notes = [NO_ANSWER] if doubts_of(runs) else []
    return draw_panels(panels, stem, caption, notes + luck_notes(runs, "band"))


def _over_time(label: str, algo: str, rounds: pd.Series, values: pd.Series, student: bool) -> Line:
    stats = thinned(values.groupby(rounds).agg(["mean", "std", "count"]), _MOST_POINTS)
    widths = half_width(stats["std"], stats["count"], student)
    return Line(label, algo, stats.index.to_numpy(), stats["mean"].to_numpy(), widths.to_numpy())


def _value_panel(comparison: Comparison, world: str, runs: list[Run]) -> Panel:
    lines, rate = [], 1.0 if runs[0].learns_all else runs[0].account["rate"]
    for run in runs:
        bands = thinned(log_bands(run.curve, "score", run.cells, run.shared), _MOST_POINTS)
        lines.append(Line(comparison.series(run), run.algo, rate * bands.index.to_numpy(), *bands.to_numpy().T))
    for name, column in [(LOGGER, "logged"), (SINGLE, "single")]:
        if column in runs[0].curve:
            totals = thinned(runs[0].curve.groupby("t")[column].first(), _MOST_POINTS)
            rows = totals.index.to_numpy()
            lines.append(Line(name, name, rate * rows, totals.to_numpy() / rows, np.zeros(len(rows))))
    across = "Rows scored" if runs[0].learns_all else f"Rounds learnt (c = {rate:.3g} of the rows)"
    return Panel(world, across, METRICS[runs[0].measure], lines, wild_start=True)


def curve_panels(comparison: Comparison) -> list[Panel]:
    """One panel for each world: the metric as rounds go by."""
    panels = []
    for world, runs in comparison.worlds().items():
        if runs[0].on_log:
            panels.append(_value_panel(comparison, world, runs))
            continue
        lines = [_over_time(comparison.series(run), run.algo, run.curve["t"], run.course, run.retuned) for run in runs]
        panels.append(Panel(world, "Round t", METRICS[runs[0].measure], lines))
    return panels


def key_panels(comparison: Comparison, key: str) -> list[Panel]:
    """The final ratio against a numeric key, with a panel for each setting of the rest of the world."""
    having = [run for run in comparison.runs if key in comparison.varied[run]]
    having.sort(key=lambda run: comparison.settings[run][key])
    panels = []
    for world, runs in grouped(having, lambda run: comparison.world(run, key)).items():
        lines = [
            Line(label, line[0].algo, *np.array([(comparison.settings[run][key], *run.score) for run in line], float).T)
            for label, line in grouped(runs, lambda run: comparison.series(run, key)).items()
        ]
        low, high = (comparison.settings[runs[end]][key] for end in (0, -1))
        panels.append(Panel(world, KEYS.get(key, key), METRICS[runs[0].measure], lines, log_x=0 < 30 * low <= high))
    return panels


def _note_panel(note: str, runs: dict[str, Run]) -> Panel:
    tables = {label: run.table(f"{NOTES[note]}.csv") for label, run in runs.items()}
    lines = [_over_time(label, label, table["t"], table[note], runs[label].retuned) for label, table in tables.items()]
    title, axis, *_ = NOTE_TEXTS[note]
    return Panel(
        title, "Row of the log" if all(run.on_log for run in runs.values()) else "Round t", axis, lines, top=1.02
    )


def _paged(panels: list[Panel], runs: list[Run], folder: Path, name: str, caption: str) -> list[Drawing]:
    pages = [panels[start : start + _MOST_PANELS] for start in range(0, len(panels), _MOST_PANELS)]
    return [
        draw_bands(page, runs, folder / (f"{name}_{n}" if n > 1 else name), caption) for n, page in enumerate(pages, 1)
    ]


def _notes(names: dict[Run, tuple[str, str]], folder: Path) -> list[Drawing]:
    """Each run has the name of its world and of its series."""
    drawings = []
    for note, stem in NOTES.items():
        runs = [run for run in names if f"{stem}.csv" in run.manifest["files"]]
        if any(run.table(f"{stem}.csv")[note].any() for run in runs):  # a line at 0 needs no figure
            several = len({names[run][1] for run in runs}) > 1
            labelled = {": ".join(names[run][: 1 + several]): run for run in runs}
            caption = NOTE_TEXTS[note].caption + _BANDS.format(seeds_band_text(runs))
            drawings.append(
                draw_panels([_note_panel(note, labelled)], folder / stem, caption, luck_notes(runs, "band"))
            )
    return drawings


def draw_run(run: Run, folder: Path) -> list[Drawing]:
    caption = f"{algo_title(run.algo)} on {run.env}."
    drawings = _paged(curve_panels(Comparison([run])), [run], folder, run.stem, caption)
    if contenders([run]):
        drawings += draw_favours(run, algo_title(run.algo), folder / "favours")
    if tuning := draw_tuning(run, folder / "tuning"):
        drawings.append(tuning)
    return drawings + _notes({run: (run.env, "")}, folder)


def draw_comparison(comparison: Comparison, folder: Path) -> list[Drawing]:
    drawings, keys = [], comparison.numeric_keys()
    what = " or ".join(dict.fromkeys("value" if run.on_log else "ratio" for run in comparison.runs))
    for key in keys:
        name = "by_" + re.sub(r"\W", "_", key)
        drawings += _paged(
            key_panels(comparison, key), comparison.runs, folder, name, f"The final {what} against {key}."
        )
    if len(grouped(comparison.runs, lambda run: comparison.world(run, keys[0] if keys else ""))) > 2:
        drawings.append(draw_worlds(comparison, folder / "heatmap"))
    drawings += _paged(curve_panels(comparison), comparison.runs, folder, "comparison", f"The {what} as rounds go by.")
    for number, (world, runs) in enumerate(comparison.worlds().items(), 1):
        if runs[0].on_log and contenders(runs):
            best, stem = best_of(contenders(runs)), folder / (f"favours_{number}" if number > 1 else "favours")
            where = f" on {world}" if len(comparison.worlds()) > 1 else ""
            drawings += draw_favours(best, comparison.series(best) + where, stem)
    return drawings + _notes({run: (comparison.world(run), comparison.series(run)) for run in comparison.runs}, folder)
