"""Draw which items a learner favours, along the columns of the context that matter most to it."""

import math
import textwrap
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from .bands import NO_ANSWER
from .canvas import Drawing, canvas, legend_below, save
from .runs import Run

_MOST_COLUMNS = 6
_SLIGHT = 0.25  # of the first column's sway, below which another is left out
_COLORS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#999999"]


def _sway(rows: pd.DataFrame) -> float:
    """The share of its choices that a policy would make otherwise, if it did not go by this column's band."""
    usual = (rows["share"] * rows["rows"]).groupby(rows["item"]).transform("sum") / rows.groupby("item")[
        "rows"
    ].transform("sum")
    return float(((rows["share"] - usual).abs() * rows["rows"]).sum() / (rows["share"] * rows["rows"]).sum() / 2)


def _short(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def _draw_column(axes: Any, name: str, rows: pd.DataFrame, items: list[str]) -> list[Any]:
    colors = _COLORS if len(items) <= len(_COLORS) else matplotlib.colormaps["tab20"](range(len(items)))
    shares, bands = rows["share"].to_numpy().reshape(-1, len(items)), rows.iloc[:: len(items)]
    places, ends = np.arange(len(bands)), shares.cumsum(axis=1)
    bars = [axes.barh(places, shares[:, n], left=(ends - shares)[:, n], color=colors[n]) for n in range(len(items))]
    labels = [f"{_short(band, 22)} ({count:,})" for band, count in zip(bands["band"], bands["rows"], strict=True)]
    axes.set_yticks(places, labels, fontsize=8)
    axes.set(title=textwrap.fill(_short(name, 60), 30), xlim=(0, 1), ylim=(len(bands) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return bars


def draw_favours(run: Run, label: str, stem: Path) -> list[Drawing]:
    if "favours.csv" not in run.manifest["files"]:
        return []
    table = run.table("favours.csv", ["column", "band", "item"])
    if table.empty:
        return []
    columns, items = dict(iter(table.groupby("column", sort=False))), list(dict.fromkeys(table["item"]))
    sways = pd.Series({name: _sway(rows) for name, rows in columns.items()}).sort_values(ascending=False, kind="stable")
    shown = list(sways.index[~(sways < _SLIGHT * sways.iloc[0])][:_MOST_COLUMNS])
    across = 2 if len(shown) == 4 else min(len(shown), 3)
    down, most = math.ceil(len(shown) / across), max(len(columns[name]) // len(items) for name in shown)
    with canvas(max(5.6, 3.6 * across), down * (1.0 + 0.24 * most) + 0.7 + 0.2 * math.ceil(len(items) / 4)) as figure:
        for place, name in enumerate(shown, 1):
            bars = _draw_column(figure.add_subplot(down, across, place), name, columns[name], items)
        figure.suptitle(f"How often {label} would show each item", fontsize=10)
        legend_below(
            figure, bars, [_short(item, 30) for item in items], min(len(items), 4), [NO_ANSWER] if run.doubts else []
        )
        caption = (
            f"What {label} favours over the second half of the rows, along the columns that sway it most. Rows are in "
            "brackets. Columns that go together look alike, and a lean is no proof of a gain."
        )
        return [save(figure, stem, caption)]
