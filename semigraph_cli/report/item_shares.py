"""Draw how often a policy would show each item, along the columns of the context that influence it most."""

import math
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from .canvas import SMALL, filled, heading, legend_below, save, scaled_canvas
from .intervals import NO_WINNER
from .look import Look
from .panels import Drawing
from .runs import Run

_MOST_COLUMNS = 6
_SLIGHT = 0.25  # of the first column's influence, below which another is left out
_COLORS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#999999"]
_HATCHES = ["", "///", "...", "\\\\\\", "xxx", "|||", "---"]  # which tell items apart in grey print


def _influence(rows: pd.DataFrame) -> float:
    """Return the share of its choices that a policy would make otherwise, if it ignored this column's bin."""
    usual = (rows["share"] * rows["rows"]).groupby(rows["item"]).transform("sum") / rows.groupby("item")[
        "rows"
    ].transform("sum")
    return float(((rows["share"] - usual).abs() * rows["rows"]).sum() / (rows["share"] * rows["rows"]).sum() / 2)


def _bin_labels(bins: pd.DataFrame) -> list[str]:
    return [filled(f"{value} ({count:,})", 28) for value, count in zip(bins["band"], bins["rows"], strict=True)]


def _draw_column(axes: Any, name: str, rows: pd.DataFrame, items: list[str], hatched: bool) -> list[Any]:
    colors = _COLORS if len(items) <= len(_COLORS) else matplotlib.colormaps["tab20"](range(len(items)))
    shares, bins = rows["share"].to_numpy().reshape(-1, len(items)), rows.iloc[:: len(items)]
    places, ends = np.arange(len(bins)), shares.cumsum(axis=1)
    bars = []
    for n in range(len(items)):
        pattern = {"hatch": _HATCHES[n % len(_HATCHES)], "edgecolor": "white"} if hatched else {}
        bars.append(axes.barh(places, shares[:, n], left=(ends - shares)[:, n], color=colors[n], **pattern))
    axes.set_yticks(places, _bin_labels(bins), fontsize=SMALL)
    axes.set(title=name, xlim=(0, 1), ylim=(len(bins) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return bars


def draw_item_shares(run: Run, label: str, look: Look, stem: Path) -> list[Drawing]:
    table = run.optional_table("favours.csv", ["column", "band", "item"])
    if table.empty:
        return []
    columns, items = dict(iter(table.groupby("column", sort=False))), list(dict.fromkeys(table["item"]))
    influences = pd.Series({name: _influence(rows) for name, rows in columns.items()}).sort_values(
        ascending=False, kind="stable"
    )
    shown = list(influences.index[~(influences < _SLIGHT * influences.iloc[0])][:_MOST_COLUMNS])
    across = min(len(shown), 2 if len(shown) == 4 or look.for_print else 3)
    down, most = math.ceil(len(shown) / across), max(len(columns[name]) // len(items) for name in shown)
    lines = max(label.count("\n") + 1 for name in shown for label in _bin_labels(columns[name]))
    notes = [NO_WINNER] if run.doubts else []
    with scaled_canvas(look, max(4.5, 3.6 * across), down * (1.0 + (0.1 + 0.14 * lines) * most)) as figure:
        for place, name in enumerate(shown, 1):
            bars = _draw_column(figure.add_subplot(down, across, place), name, columns[name], items, look.for_print)
        if not look.for_print:
            heading(figure, figure.suptitle(f"How often {label} would show each item"))
        legend_below(figure, bars, items, look, notes)
        caption = (
            f"The items that {label} would show in the later half of the rows, along the most influential columns. "
            "Numbers of rows are in brackets. Correlated columns look alike, and a preference is no proof of a gain."
        )
        return [save(figure, look, stem, caption, notes)]
