"""Draw panels of lines with their confidence intervals."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from .canvas import (
    COLUMN,
    PAGE,
    PLAIN,
    SMALL,
    Look,
    canvas,
    fitted_legend,
    grow,
    lay_out,
    legend_below,
    save,
    size_of,
    styled,
)
from .panels import OWN_NOTE, Drawing, Panel, has_own, line_styles

Styles = dict[str, dict[str, Any]]  # by label
_LEAST_PANEL_EMS = 17  # the width that a panel needs, in units of the font's size
_ASPECT = 0.75  # a panel's height over its width
_CROSS = 5  # points from one cross that marks a missing point to the next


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


def _scale_axes(axes: Any, panel: Panel, ems: float) -> None:
    """Set the ranges and ticks of a panel that is this wide, in units of the font's size."""
    xs = np.unique(np.concatenate([line.x for line in panel.lines]))
    letters = max(len(f"{xs[-1]:,.0f}"), 1 if (xs % 1 == 0).all() else 4)
    room = max(2, int((ems - 4) / (0.58 * letters + 0.9)))  # for labels, beside the vertical axis and its own
    if panel.log_x:
        axes.set_xscale("log")
        axes.set_xticks(log_ticks(xs, min(room, 9)))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(min(room, 6), steps=[1, 2, 5, 10], integer=bool((xs % 1 == 0).all())))
    if panel.log_y and any(np.isfinite(line.y).any() for line in panel.lines):
        axes.set_yscale("log")
        axes.yaxis.set_minor_locator(NullLocator())
        low, high = axes.get_ylim()
        if high < 100 * low:  # the powers of ten alone might leave it with no label
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 5 * low else MaxNLocator(3))
    elif panel.noisy_start:
        leave_out_start(
            axes, [line.y + side * np.nan_to_num(line.half_width) for line in panel.lines for side in (-1, 1)]
        )
    elif all(not (line.y < 0).any() for line in panel.lines):
        axes.set_ylim(bottom=0, top=panel.top)
    axes.xaxis.set_major_formatter(PLAIN)
    axes.yaxis.set_major_formatter(PLAIN)


def _draw_panel(axes: Any, panel: Panel, styles: Styles, ems: float) -> dict[str, Any]:
    handles = {}
    for place, line in enumerate(panel.lines):
        style = styles[line.label]
        # Staggered markers tell lines apart in grey print.
        every = (
            1 if len(line.x) <= 12 else (int(len(line.x) / 6 * (place + 1) / (len(panel.lines) + 1)), len(line.x) // 6)
        )
        (handles[line.label],) = axes.plot(line.x, line.y, label=line.label, markevery=every, **style)
        axes.fill_between(
            line.x, line.y - line.half_width, line.y + line.half_width, color=style["color"], alpha=0.16, lw=0
        )
    if panel.mark_missing:
        _mark_missing(axes, panel, styles)
    # The axes may be a user's own, whose settings would read a $ as mathematics.
    axes.set_title(panel.title, parse_math=False, pad=rcParams["axes.titlepad"] + _room_for_crosses(panel))
    axes.set_xlabel(panel.x_label, parse_math=False)
    axes.set_ylabel(panel.y_label)
    _scale_axes(axes, panel, ems)
    return handles


def _arrangement(count: int, look: Look) -> tuple[int, int, float, float]:
    """Return the rows and columns for this many panels, and their total width and height in inches."""
    columns = 2 if count == 4 else min(count, 3)
    usual = max(5.6, 3.6 * columns)
    if look.for_print:
        usual = COLUMN if count <= 3 else PAGE
    width = look.width or usual
    columns = max(1, min(columns, int(72 * width / look.font / _LEAST_PANEL_EMS)))
    rows, least = math.ceil(count / columns), _LEAST_PANEL_EMS * look.font / 72
    return rows, columns, width, rows * max(least, min(3.4, _ASPECT * width / columns))


def _styles(panels: list[Panel], look: Look) -> Styles:
    return line_styles([line for panel in panels for line in panel.lines], look.for_print, look.colors)


def draw_panels(panels: list[Panel], look: Look, stem: Path, caption: str, notes: Sequence[str] = ()) -> Drawing:
    styles = _styles(panels, look)
    if has_own((line.algo, line.label) for panel in panels for line in panel.lines):
        notes = [*notes, OWN_NOTE]
    if look.for_print and len(panels) == 1:  # a printed figure's title is in its caption
        caption, panels = f"{caption} Panel: {panels[0].title}.", [panels[0]._replace(title="")]
    rows, columns, width, height = _arrangement(len(panels), look)
    height += rows * max(_room_for_crosses(panel) for panel in panels) / 72
    with canvas(look, width, height) as figure:
        handles: dict[str, Any] = {}
        for place, panel in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, place)
            handles |= _draw_panel(axes, panel, styles, 72 * width / columns / look.font)
        legend_below(figure, list(handles.values()), list(handles), look, notes)
        return save(figure, look, stem, caption, notes, can_shrink=True)


def draw_on(axes: Any, panel: Panel, look: Look) -> Any:
    """Draw a panel on a user's axes, or if there are none, on those of a new pyplot figure. Return the axes."""
    styles = _styles([panel], look)
    if axes is not None:
        inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
        handles = _draw_panel(axes, panel, styles, 72 * inches / axes.xaxis.label.get_size())
        fitted_legend(axes, list(handles.values()), list(handles), 0.9 * inches, most_columns=1)
        return axes
    from matplotlib import pyplot

    _, _, width, height = _arrangement(1, look)
    with styled(look):
        figure, axes = pyplot.subplots(figsize=(width, height), layout="constrained")
        handles = _draw_panel(axes, panel, styles, 72 * width / look.font)
        # The legend belongs to the axes, where users look for it, and stands below their tick labels and label.
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.8}
        legend = fitted_legend(axes, list(handles.values()), list(handles), width - 7 * look.font / 72, **below)
        grow(figure, size_of(legend)[1])
        lay_out(figure, look, can_shrink=True)
    return axes
