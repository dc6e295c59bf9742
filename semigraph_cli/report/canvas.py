"""Draw panels of lines with confidence intervals and a legend outside them, and save them as PNG and PDF."""

import io
import math
import textwrap
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from fontTools.subset import Options
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from ..files import atomic
from .panels import Panel
from .style import OWN_NOTE, has_own, line_styles

_DPI = 170
_NOTE_LETTERS = 16  # that fit in an inch
_RC: Any = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
}
PLAIN = FuncFormatter(lambda value, _: f"{value:,.10g}")


class Drawing(NamedTuple):
    name: str
    caption: str
    png: bytes


@contextmanager
def canvas(width: float, height: float) -> Iterator[Figure]:
    with matplotlib.rc_context(_RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=(width, height), dpi=_DPI, layout="constrained")


@contextmanager
def _fonts_without_layout() -> Iterator[None]:
    """Skip the fonts' layout tables, which a PDF does not need. Subsetting them takes a third of the time."""
    dropped, layout = getattr(Options, "_drop_tables_default", []), ["GSUB", "GPOS", "GDEF", "MATH"]
    dropped += layout
    try:
        yield
    finally:
        del dropped[-len(layout) :]


def save(figure: Figure, stem: Path, caption: str) -> Drawing:
    png = io.BytesIO()
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)  # with any engine, each file is drawn twice
    figure.savefig(png, format="png", dpi=_DPI)
    with atomic(stem.with_name(f"{stem.name}.png")) as file:
        file.write(png.getvalue())
    with atomic(stem.with_name(f"{stem.name}.pdf")) as file, _fonts_without_layout():
        figure.savefig(file, format="pdf", dpi=100, metadata={"CreationDate": None})
    return Drawing(stem.name, caption, png.getvalue())


def _mark_missing(axes: Any, panel: Panel, styles: dict[str, dict[str, Any]]) -> None:
    stacked: Counter[float] = Counter()
    for line in panel.lines:
        for x in line.x[np.isnan(line.y)]:
            color, height = styles[line.label]["color"], 1.02 + 0.04 * stacked[x]
            axes.plot(x, height, "x", color=color, markersize=5, transform=axes.get_xaxis_transform(), clip_on=False)
            stacked[x] += 1
    if stacked:
        x = min(stacked)
        place = {"xy": (x, 1.02), "xycoords": axes.get_xaxis_transform(), "xytext": (-6, 0)}
        axes.annotate("missing", **place, textcoords="offset points", ha="right", va="center", fontsize=7)


def log_ticks(xs: np.ndarray) -> list[float]:
    """Return those of these sorted values whose labels have room on a log axis."""
    ticks, least_ratio = [xs[-1]], (xs[-1] / xs[0]) ** (1 / 9)
    for x in xs[-2::-1]:
        if ticks[-1] / x >= least_ratio:
            ticks.append(x)
    return ticks[::-1]


def leave_out_start(axes: Any, curves: list[Any]) -> None:
    """Fit the vertical axis to all but the first tenth of these curves, where a mean of few scores can be anywhere."""
    settled = np.concatenate([np.asarray(curve)[len(curve) // 10 :] for curve in curves])
    low, high = np.nanmin(settled), np.nanmax(settled)
    if low < high:
        axes.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))


def _draw_panel(axes: Any, panel: Panel, styles: dict[str, dict[str, Any]]) -> dict[str, Any]:
    handles = {}
    for place, line in enumerate(panel.lines):
        style = styles[line.label]
        # Staggered markers tell lines apart in grey print.
        every = (
            1 if len(line.x) <= 25 else (int(len(line.x) / 6 * (place + 1) / (len(panel.lines) + 1)), len(line.x) // 6)
        )
        (handles[line.label],) = axes.plot(line.x, line.y, linewidth=1.4, markersize=4, markevery=every, **style)
        axes.fill_between(
            line.x, line.y - line.half_width, line.y + line.half_width, color=style["color"], alpha=0.16, lw=0
        )
    if panel.mark_missing:
        _mark_missing(axes, panel, styles)
    axes.set(title=textwrap.fill(panel.title, 44), xlabel=panel.x_label, ylabel=panel.y_label)
    xs = np.unique(np.concatenate([line.x for line in panel.lines]))
    if panel.log_x:
        axes.set_xscale("log")
        axes.set_xticks(log_ticks(xs))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=bool((xs % 1 == 0).all())))
    if panel.log_y and any(np.isfinite(line.y).any() for line in panel.lines):
        axes.set_yscale("log")
        axes.yaxis.set_minor_locator(NullLocator())
    elif panel.noisy_start:
        leave_out_start(
            axes, [line.y + side * np.nan_to_num(line.half_width) for line in panel.lines for side in (-1, 1)]
        )
    elif all(not (line.y < 0).any() for line in panel.lines):
        axes.set_ylim(bottom=0, top=panel.top)
    axes.xaxis.set_major_formatter(PLAIN)
    axes.yaxis.set_major_formatter(PLAIN)
    axes.grid(True)
    axes.set_axisbelow(True)
    return handles


def legend_below(figure: Figure, handles: list[Any], labels: list[str], across: int, notes: Sequence[str]) -> None:
    legend = figure.legend(
        handles,
        ["x"] * len(handles),  # set below: Matplotlib drops a label that starts with an underscore
        loc="outside lower center",
        ncols=across,
        title="\n".join(notes) or None,
        title_fontsize=7.5,
    )
    legend.get_title().set_multialignment("center")
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def draw_panels(panels: list[Panel], stem: Path, caption: str, notes: Sequence[str] = ()) -> Drawing:
    """Draw and save a figure. `notes` stand in the figure itself, so that they go wherever it is copied."""
    if has_own(line.algo for panel in panels for line in panel.lines):
        notes = [*notes, OWN_NOTE]
    series = {line.label: line.algo for panel in panels for line in panel.lines}
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows, width = math.ceil(len(panels) / columns), max(5.6, 3.6 * columns)
    across = max(1, min(4, int(width / (0.6 + 0.07 * max(map(len, series))))))
    notes = [line for note in notes for line in textwrap.wrap(note, int(width * _NOTE_LETTERS))]
    height = (3.4 if len(panels) == 1 else 2.9) * rows + 0.2 * math.ceil(len(series) / across) + 0.15 * (len(notes) + 1)
    with canvas(width, height) as figure:
        handles: dict[str, Any] = {}
        for place, panel in enumerate(panels, 1):
            handles |= _draw_panel(figure.add_subplot(rows, columns, place), panel, line_styles(series))
        legend_below(figure, list(handles.values()), list(handles), across, notes)
        return save(figure, stem, caption)
