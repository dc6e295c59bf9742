"""Draw how often a policy would show each item, along the columns of the context that influence it most."""

import math
import textwrap
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from .canvas import Drawing, canvas, legend_below, save
from .intervals import NO_WINNER
from .runs import Run

_MOST_COLUMNS = 6
_SLIGHT = 0.25  # of the first column's influence, below which another is left out
_COLORS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#999999"]


def _influence(rows: pd.DataFrame) -> float:
    """Return the share of its choices that a policy would make otherwise, if it ignored this column's bin."""
    usual = (rows["share"] * rows["rows"]).groupby(rows["item"]).transform("sum") / rows.groupby("item")[
        "rows"
    ].transform("sum")
    return float(((rows["share"] - usual).abs() * rows["rows"]).sum() / (rows["share"] * rows["rows"]).sum() / 2)


def _short(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def _draw_column(axes: Any, name: str, rows: pd.DataFrame, items: list[str]) -> list[Any]:
    colors = _COLORS if len(items) <= len(_COLORS) else matplotlib.colormaps["tab20"](range(len(items)))
    shares, bins = rows["share"].to_numpy().reshape(-1, len(items)), rows.iloc[:: len(items)]
    places, ends = np.arange(len(bins)), shares.cumsum(axis=1)
    bars = [axes.barh(places, shares[:, n], left=(ends - shares)[:, n], color=colors[n]) for n in range(len(items))]
    labels = [f"{_short(value, 22)} ({count:,})" for value, count in zip(bins["band"], bins["rows"], strict=True)]
    axes.set_yticks(places, labels, fontsize=8)
    axes.set(title=textwrap.fill(_short(name, 60), 30), xlim=(0, 1), ylim=(len(bins) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return bars


def draw_item_shares(run: Run, label: str, stem: Path) -> list[Drawing]:
    table = run.optional_table("favours.csv", ["column", "band", "item"])
    if table.empty:
        return []
    columns, items = dict(iter(table.groupby("column", sort=False))), list(dict.fromkeys(table["item"]))
    influences = pd.Series({name: _influence(rows) for name, rows in columns.items()}).sort_values(
        ascending=False, kind="stable"
    )
    shown = list(influences.index[~(influences < _SLIGHT * influences.iloc[0])][:_MOST_COLUMNS])
    across = 2 if len(shown) == 4 else min(len(shown), 3)
    down, most = math.ceil(len(shown) / across), max(len(columns[name]) // len(items) for name in shown)
    with canvas(max(5.6, 3.6 * across), down * (1.0 + 0.24 * most) + 0.7 + 0.2 * math.ceil(len(items) / 4)) as figure:
        for place, name in enumerate(shown, 1):
            bars = _draw_column(figure.add_subplot(down, across, place), name, columns[name], items)
        figure.suptitle(f"How often {label} would show each item", fontsize=10)
        legend_below(
            figure, bars, [_short(item, 30) for item in items], min(len(items), 4), [NO_WINNER] if run.doubts else []
        )
        caption = (
            f"The items that {label} would show in the later half of the rows, along the most influential columns. "
            "Numbers of rows are in brackets. Correlated columns look alike, and a preference is no proof of a gain."
        )
        return [save(figure, stem, caption)]
