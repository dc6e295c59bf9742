"""Draw the items that a policy prefers, and their effects, along the columns that influence it most."""

import textwrap
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from .canvas import SMALL, Look, heading, legend_below, save, scaled_canvas
from .panels import Drawing
from .runs import Run

_MOST_COLUMNS = 4
_MOST_ITEMS, _MOST_EFFECTS = 12, 4  # that get a bar of their own, and whose effects are drawn
_OTHERS = "(others)"
_SLIGHT = 0.25  # of the first column's influence, below which another is left out
_COLORS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#999999"]
_MARKERS = "osD^"
_HATCHES = ["", "///", "...", "\\\\\\", "xxx", "|||", "---"]  # which tell items apart in grey print


def _influence(rows: pd.DataFrame) -> float:
    """Return the share of its choices that a policy would make otherwise, if it ignored this column's bin."""
    usual = (rows["share"] * rows["rows"]).groupby(rows["item"]).transform("sum") / rows.groupby("item")[
        "rows"
    ].transform("sum")
    return float(((rows["share"] - usual).abs() * rows["rows"]).sum() / (rows["share"] * rows["rows"]).sum() / 2)


def _bin_labels(bins: pd.DataFrame) -> list[str]:
    return [textwrap.fill(f"{value} ({count:,})", 28) for value, count in zip(bins["band"], bins["rows"], strict=True)]


def _colors(count: int) -> Any:
    return _COLORS[:count] if count <= len(_COLORS) else matplotlib.colormaps["tab20"](range(count))


def _draw_shares(axes: Any, rows: pd.DataFrame, items: list[str], drawn: list[int], hatched: bool) -> list[Any]:
    """Draw a bar for each bin, with a part for each of the items that are `drawn`, and one for any others."""
    shares, bins = rows["share"].to_numpy().reshape(-1, len(items)), rows.iloc[:: len(items)]
    shares = shares[:, drawn]
    if len(drawn) < len(items):
        shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
    places, starts, bars = np.arange(len(bins)), shares.cumsum(axis=1) - shares, []
    for n, color in enumerate([*_colors(len(drawn)), "0.85"][: shares.shape[1]]):
        pattern = {"hatch": _HATCHES[n % len(_HATCHES)], "edgecolor": "white"} if hatched else {}
        bars.append(axes.barh(places, shares[:, n], left=starts[:, n], color=color, **pattern))
    axes.set_yticks(places, _bin_labels(bins), fontsize=SMALL)
    axes.set(xlim=(0, 1), ylim=(len(bins) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return bars


def _draw_effects(axes: Any, rows: pd.DataFrame, n_items: int, colors: Any) -> list[Line2D]:
    """Draw the effects of some items. `colors` has each one's place among all items, and its colour."""
    markers, n_bins = [], len(rows) // n_items
    for n, (item, color) in enumerate(colors):
        its, places = rows.iloc[item::n_items], np.arange(n_bins) + 0.8 * ((n + 0.5) / len(colors) - 0.5)
        axes.hlines(places, its["effect"] - its["effect_ci"], its["effect"] + its["effect_ci"], color, linewidth=1.2)
        markers += axes.plot(its["fitted"], places, _MARKERS[n], color=color, markersize=4)
    axes.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    axes.set_yticks(np.arange(n_bins + 1) - 0.5, [])
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color="0.9")  # between the bins
    axes.set_ylim(n_bins - 0.5, -0.5)
    return markers


def draw_item_shares(run: Run, label: str, look: Look, stem: Path) -> list[Drawing]:
    table = run.optional_table("favours.csv", ["column", "band", "item"])
    if table.empty:
        return []
    columns, items = dict(iter(table.groupby("column", sort=False))), list(dict.fromkeys(table["item"]))
    influences = pd.Series({name: _influence(rows) for name, rows in columns.items()})
    influences = influences.sort_values(ascending=False, kind="stable")
    shown = list(influences.index[~(influences < _SLIGHT * influences.iloc[0])][:_MOST_COLUMNS])
    choices = (table["share"] * table["rows"]).to_numpy().reshape(-1, len(items)).sum(axis=0)
    drawn = np.argsort(-choices, kind="stable")[:_MOST_ITEMS].tolist()
    labels = [items[item] for item in drawn] + [_OTHERS] * (len(drawn) < len(items))
    with_effects = list(zip(drawn[:_MOST_EFFECTS], _colors(len(drawn)), strict=False)) if "effect" in table else []
    lines = max(label.count("\n") + 1 for name in shown for label in _bin_labels(columns[name]))
    per_bin = max(0.1 + 0.14 * lines, 0.075 * len(with_effects))
    heights = [0.6 + per_bin * len(columns[name]) / len(items) for name in shown]
    caption = (
        f"The items that {label} would show in the later half of the rows, along the most influential columns. "
        "Numbers of rows are in brackets, and correlated columns look alike."
    )
    notes = []
    if with_effects:  # which runs before format 6 lack
        notes.append(
            f"An effect is an item's {'reward' if run.measure.sign > 0 else 'cost'} less the mean of the candidates. A "
            "marker is the reward model's fit. A line is the 95% confidence interval of the doubly robust estimate, "
            "for one bin, with rows taken to be independent."
        )
    with scaled_canvas(look, 7.2 if with_effects else 4.5, 0.6 + sum(heights)) as figure:
        grid = figure.subplots(len(shown), 1 + bool(with_effects), squeeze=False, height_ratios=heights)
        for name, (left, *right) in zip(shown, grid, strict=True):
            handles = _draw_shares(left, columns[name], items, drawn, look.for_print)
            left.set_title(name)
            for axes in right:
                handles += _draw_effects(axes, columns[name], len(items), with_effects)
        grid[-1, 0].set_xlabel("Share of choices")
        if with_effects:
            grid[-1, 1].set_xlabel("Effect")
            labels += [f"effect of {name}" for name in labels[: len(with_effects)]]
        if not look.for_print:
            heading(figure, figure.suptitle(f"How often {label} would show each item"))
        legend_below(figure, handles, labels, look, notes)
        return [save(figure, look, stem, caption, notes)]
