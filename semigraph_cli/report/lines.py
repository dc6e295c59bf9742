"""Draw panels of lines with their confidence intervals."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.legend import Legend
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from ..stats import FITTED_FROM
from .canvas import (
    COLUMN,
    PAGE,
    PLAIN,
    SMALL,
    Look,
    canvas,
    fitted_legend,
    grow,
    heading,
    lay_out,
    legend_below,
    save,
    size_of,
    styled,
    typeset,
)
from .panels import Drawing, Panel
from .styles import OWN_NOTE, has_own, line_properties
from .text import cell_text

Styles = dict[str, dict[str, Any]]  # by label
_LEAST_PANEL_EMS = 17  # the width that a panel needs, in units of the font's size
_EXPONENT_EMS = 10  # and the width of the list of exponents beside it
_ASPECT = 0.75  # a panel's height over its width
_CROSS = 5  # points from one cross that marks a missing point to the next
_FEW_POINTS = 12  # which each get a marker, and on a log axis a tick
_FIT_NOTE = "Exponents are fitted to the logarithms by least squares, over the last nine tenths of the rounds."


def _room_for_crosses(panel: Panel) -> float:
    """Return the height, in points, of the tallest stack of crosses that mark missing points."""
    missing = Counter(x for line in panel.lines for x in line.x[np.isnan(line.y)] if panel.mark_missing)
    return _CROSS * max(missing.values(), default=0)


def _mark_missing(axes: Any, panel: Panel, styles: Styles) -> None:
    stacked: Counter[float] = Counter()
    for line in panel.lines:
        for x in line.x[np.isnan(line.y)]:
            above = offset_copy(axes.get_xaxis_transform(), axes.figure, y=_CROSS * (stacked[x] + 0.5), units="points")
            axes.plot(x, 1, "x", color=styles[line.label]["color"], ms=_CROSS - 1, transform=above, clip_on=False)
            axes.update_datalim([(x, 1)], updatey=False)
            stacked[x] += 1
    if stacked:
        place = {"xy": (min(stacked), 1), "xycoords": axes.get_xaxis_transform(), "xytext": (-_CROSS, 0)}
        axes.annotate("missing", **place, textcoords="offset points", ha="right", va="bottom", fontsize=SMALL)


def log_ticks(xs: np.ndarray, room: int = 9) -> list[float]:
    """Return those of these sorted values whose labels do not touch, on a log axis with room for so many."""
    ticks, least_ratio = [xs[-1]], (xs[-1] / xs[0]) ** (1 / room)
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


def _positive_values(axes: Any) -> np.ndarray:
    values = np.concatenate([line.get_ydata() for line in axes.lines if line.get_transform() == axes.transData])
    return values[np.isfinite(values) & (values > 0)]


def _guide(axes: Any, panel: Panel, exponent: float, slope: float) -> Any:
    """Draw a line of this slope over the rounds that are fitted, just below all curves."""
    last = max(line.x[-1] for line in panel.lines)
    x = np.array([FITTED_FROM * last, last])
    levels = np.concatenate([(line.y / line.x**slope)[(line.x >= x[0]) & (line.y > 0)] for line in panel.lines])
    level = 0.7 * levels.min() if len(levels) else math.nan
    return axes.plot(x, level * x**slope, color="0.45", lw=0.8, label=f"Guide: exponent {exponent:g}")[0]


def _show_exponents(axes: Any, panel: Panel, handles: dict[str, Any]) -> None:
    """List the fitted exponents beside the panel. They differ between panels, which share the legend of the names."""
    assert panel.exponents
    name, guide, less = panel.exponents
    entries = [(handles[line.label], cell_text(line.exponent, 2)) for line in panel.lines if line.exponent]
    if guide is not None:
        entries.append((_guide(axes, panel, guide, guide - less), f"{guide:g} (guide)"))
    has_intervals = any("[" in text for _, text in entries)
    title = name + "\n[95% CI]" * has_intervals
    looks: Any = {"fontsize": SMALL, "title_fontsize": SMALL, "handlelength": 2, "borderpad": 0, "alignment": "left"}
    legend = Legend(axes, *zip(*entries, strict=True), title=title, loc="upper left", bbox_to_anchor=(1, 1), **looks)
    axes.add_artist(legend).set_clip_on(False)


def _scale_axes(axes: Any, panel: Panel, ems: float) -> None:
    """Set the ranges and ticks of a panel that is this wide, in units of the font's size."""
    xs = np.unique(np.concatenate([line.x for line in panel.lines]))
    letters = max(len(f"{xs[-1]:,.0f}"), 1 if (xs % 1 == 0).all() else 4)
    room = max(2, int((ems - 4) / (0.58 * letters + 0.9)))  # for labels, beside the vertical axis and its own
    if panel.log_x:
        axes.set_xscale("log")
        if len(xs) <= _FEW_POINTS or xs[-1] < 20 * xs[0]:  # the powers of ten might leave it with one label
            axes.set_xticks(log_ticks(xs, min(room, 9)))
        else:
            axes.xaxis.set_major_locator(LogLocator(numticks=room + 2))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(min(room, 6), steps=[1, 2, 5, 10], integer=bool((xs % 1 == 0).all())))
    if panel.log_y and len(positive := _positive_values(axes)):
        low, high = positive.min() / 1.25, positive.max() * 1.25  # of the lines, since an interval may reach 0
        axes.set_ylim(low, high)
        axes.set_yscale("log")
        axes.yaxis.set_minor_locator(NullLocator())
        if high < 100 * low:  # the powers of ten alone might leave it with no label
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 5 * low else MaxNLocator(5))
    elif panel.noisy_start:
        leave_out_start(
            axes, [line.y + side * np.nan_to_num(line.half_width) for line in panel.lines for side in (-1, 1)]
        )
    elif all(not (line.y < 0).any() for line in panel.lines):
        axes.set_ylim(bottom=0, top=panel.top)
    axes.xaxis.set_major_formatter(PLAIN)
    axes.yaxis.set_major_formatter(PLAIN)


def _marked(x: np.ndarray, offset: float, log_x: bool) -> list[int]:
    """Return the places of six points that are evenly spread along the axis, shifted by a share of their distance."""
    if len(x) <= _FEW_POINTS:
        return list(range(len(x)))
    along = np.log(x) if log_x else x
    return np.unique(along.searchsorted(along[0] + (along[-1] - along[0]) * (np.arange(6) + offset) / 6)).tolist()


def _draw_panel(axes: Any, panel: Panel, styles: Styles, ems: float) -> dict[str, Any]:
    handles = {}
    for place, line in enumerate(panel.lines):
        style = styles[line.label]
        # Staggered markers tell lines apart in grey print.
        every = _marked(line.x, (place + 1) / (len(panel.lines) + 1), panel.log_x)
        (handles[line.label],) = axes.plot(line.x, line.y, label=line.label, markevery=every, **style)
        axes.fill_between(
            line.x, line.y - line.half_width, line.y + line.half_width, color=style["color"], alpha=0.16, lw=0
        )
    if panel.mark_missing:
        _mark_missing(axes, panel, styles)
    if panel.exponents:
        _show_exponents(axes, panel, handles)
    # The axes may be a user's own, whose settings would read a $ as mathematics.
    axes.set_title(panel.title, parse_math=False, pad=rcParams["axes.titlepad"] + _room_for_crosses(panel))
    axes.set_xlabel(panel.x_label, parse_math=False)
    axes.set_ylabel(panel.y_label, parse_math=False)
    _scale_axes(axes, panel, ems)
    return handles


def _arrangement(panels: list[Panel], look: Look) -> tuple[int, int, float, float]:
    """Return the rows and columns for these panels, and their total width and height in inches."""
    count, beside = len(panels), _EXPONENT_EMS * look.font / 72 * any(panel.exponents for panel in panels)
    columns = 2 if count == 4 else min(count, 3)
    usual = max(5.6, (3.6 + beside) * columns)
    if look.for_print:
        usual = COLUMN if count <= 3 else PAGE
    width, least = look.width or usual, _LEAST_PANEL_EMS * look.font / 72
    columns = max(1, min(columns, int(width / (least + beside))))
    rows = math.ceil(count / columns)
    listed = max((len(panel.lines) + 3) * 1.25 * look.font / 72 * bool(panel.exponents) for panel in panels)
    return rows, columns, width, rows * max(least, listed + 0.5, min(3.4, _ASPECT * (width / columns - beside / 2)))


def _styles(panels: list[Panel], look: Look) -> Styles:
    """Return each label's line properties. A style file's cycle of colours takes the place of ours."""
    by_label = {line.label: line.style for panel in panels for line in panel.lines}
    for (label, style), color in zip(by_label.items(), itertools.cycle(look.colors or [])):
        by_label[label] = style._replace(color=style.color or color)
    return {label: line_properties(style, look.for_print) for label, style in by_label.items()}


def _ems(panel: Panel, inches: float, font: float) -> float:
    return 72 * inches / font - _EXPONENT_EMS * bool(panel.exponents)


def draw_panels(
    panels: list[Panel], look: Look, stem: Path, caption: str, notes: Sequence[str] = (), title: str | None = None
) -> Drawing:
    """Draw and save a figure. A `title` stands above several panels, or in place of a single one's."""
    styles = _styles(panels, look)
    if has_own((line.style.algo, line.label) for panel in panels for line in panel.lines):
        notes = [*notes, OWN_NOTE]
    if any(panel.exponents for panel in panels):
        caption += f" {_FIT_NOTE}"
    if len(panels) == 1 and (look.for_print or title is not None):  # a printed figure's title is in its caption
        caption, panels = f"{caption} Panel: {panels[0].title}.", [panels[0]._replace(title=title or "")]
    rows, columns, width, height = _arrangement(panels, look)
    height += rows * max(_room_for_crosses(panel) for panel in panels) / 72
    with canvas(look, width, height) as figure:
        handles: dict[str, Any] = {}
        for place, panel in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, place)
            handles |= _draw_panel(axes, panel, styles, _ems(panel, width / columns, look.font))
        if title and len(panels) > 1:
            typeset(text := figure.suptitle(title), look)
            heading(figure, text)
        legend_below(figure, list(handles.values()), list(handles), look, notes)
        return save(figure, look, stem, caption, notes, can_shrink=not any(panel.exponents for panel in panels))


def draw_on(axes: Any, panel: Panel, look: Look) -> Any:
    """Draw a panel on a user's axes, or if there are none, on those of a new pyplot figure. Return the axes."""
    styles = _styles([panel], look)
    if axes is not None:
        inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
        handles = _draw_panel(axes, panel, styles, 72 * inches / axes.xaxis.label.get_size())
        fitted_legend(axes, list(handles.values()), list(handles), look, 0.9 * inches, most_columns=1)
        typeset(axes, look)
        return axes
    from matplotlib import pyplot

    _, _, width, height = _arrangement([panel], look)
    with styled(look):
        figure, axes = pyplot.subplots(figsize=(width, height), layout="constrained")
        handles = _draw_panel(axes, panel, styles, _ems(panel, width, look.font))
        # The legend belongs to the axes, where users look for it, and stands below their tick labels and label.
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.8}
        room = (_ems(panel, width, look.font) - 7) * look.font / 72
        legend = fitted_legend(axes, list(handles.values()), list(handles), look, room, **below)
        grow(figure, size_of(legend)[1])
        lay_out(figure, look, can_shrink=not panel.exponents)
    return axes
