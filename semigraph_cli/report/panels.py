"""What a figure shows, and in what style, apart from how it is drawn. Matplotlib is not needed for this."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..policies import ALGORITHMS, Algorithm
from ..stats import half_width

MOST_POINTS = 1000


class Line(NamedTuple):
    label: str
    algo: str
    x: np.ndarray
    y: np.ndarray
    half_width: np.ndarray
    name: str = ""  # of the algorithm and its variant, for a CSV file
    color: str | None = None  # if the user chose one


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    lines: list[Line]
    log_x: bool = False
    log_y: bool = False
    mark_missing: bool = False  # with a cross above the panel
    top: float | None = None  # for a value with a ceiling, which its interval may pass
    noisy_start: bool = False  # the lines are means of noisy scores


class Drawing(NamedTuple):
    """A saved figure, as the page shows it."""

    name: str
    caption: str
    png: bytes
    formats: list[str]
    width: float  # in inches


def key_figure_name(key: str) -> str:
    return "by_" + re.sub(r"\W", "_", key)


def thinned(rows: Any, most: int = MOST_POINTS) -> Any:
    """Return evenly spaced rows of a table or a series, with the first and the last."""
    return rows.iloc[np.unique(np.linspace(0, len(rows) - 1, most).round().astype(int))]


def mean_line(label: str, algo: str, rounds: pd.Series, values: pd.Series, spread: str) -> Line:
    """Return the mean over seeds in each round, with its spread."""
    stats = thinned(values.groupby(rounds).agg(["mean", "std", "count"]))
    widths = half_width(stats["std"], stats["count"], spread)
    return Line(label, algo, stats.index.to_numpy(), stats["mean"].to_numpy(), widths.to_numpy())


# The style of each line


class TrackedText(NamedTuple):
    title: str
    axis: str
    caption: str
    meaning: str


LOGGING_POLICY, SINGLE = "Logging policy", "Best single item"
STYLES = ALGORITHMS | {
    LOGGING_POLICY: Algorithm("", LOGGING_POLICY, "#444444", ""),
    SINGLE: Algorithm("", SINGLE, "#AA7744", ""),
}
OWN_NOTE = "* This project's own policy, not the paper's."
TRACKED_TEXTS = {
    "robust_weight": TrackedText(
        "Adaptive's weight: high means confounded",
        "Weight on SemiGraphTS+",
        "The mixing weight.",
        "near 1 means that the baseline is confounded",
    ),
    "graph_trust": TrackedText(
        "AutoGraphTS's trust in the graph",
        "Trust β",
        "How far users follow their friends.",
        "near 1, users follow their friends, and near 0 the graph is ignored",
    ),
    "forgotten": TrackedText(
        "What AutoGraphTS has forgotten",
        "Share of all rounds so far",
        "The share of its past that it has discounted at change points.",
        "the share of its past that it discounted at change points",
    ),
}
KEYS = {
    "env.gamma": "Graph strength γ (env.gamma)",
    "env.flip": "Share of users reversed (env.flip)",
    "env.n_users": "Users n",
    "env.dim": "Features d",
    "env.n_arms": "Arms N",
    "lam": "λ",
}
# For variants and plug-ins. The first set is safe for colour-blind readers, and the second is for crowded figures.
_SAFE_COLORS = "#0072B2 #D55E00 #009E73 #000000 #CC79A7 #E69F00 #56B4E9".split()
_MORE_COLORS = (
    "#882255 #332288 #117733 #999933 #661100 #AA4499 #44AA99 #777777 #EE3377 #0033DD #CC0000 #66BB00 #8833EE".split()
)
_DASHES = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)), (0, (3, 1.2, 1, 1.2, 1, 1.2))]
_MARKERS = "sD^oPvX<>*pdhx+1234H8"


def algo_title(algo: str) -> str:
    return STYLES[algo].title if algo in STYLES else algo


def has_own(labelled: Iterable[tuple[str, str]]) -> bool:
    """Return whether any of these pairs of an algorithm and its label has the star of our own policies."""
    return any(algo in STYLES and "*" in algo_title(algo) and algo_title(algo) in label for algo, label in labelled)


def _farthest_color(used: list[Any]) -> str:
    """Return the spare colour that is least like any in use."""
    from matplotlib.colors import to_rgb

    def distance(color: str) -> float:
        return min(math.dist(to_rgb(color), to_rgb(other)) for other in ["white", *used])

    return max([color for color in _SAFE_COLORS if distance(color) > 0] or _MORE_COLORS, key=distance)


def line_styles(lines: list[Line], all_dashed: bool, cycle: list[Any] | None = None) -> dict[str, dict[str, Any]]:
    """Return each label's colour, marker and dashes.

    A built-in algorithm has its own style. Its further variants and plug-ins get colours and markers that no other line
    has. The variants of an algorithm differ in their dashes too, and with `all_dashed`, so do neighbours in the legend.
    A `cycle` of colours takes the place of ours.
    """
    by_label = {line.label: line for line in lines}
    firsts = {line.algo: label for label, line in reversed(by_label.items())}
    own = {label: STYLES[algo] for algo, label in firsts.items() if algo in STYLES}
    colors: dict[str, Any] = {label: style.color for label, style in own.items()}
    if cycle:
        colors = dict(zip(by_label, itertools.cycle(cycle)))
    colors |= {label: line.color for label, line in by_label.items() if line.color}
    taken = {style.marker for style in own.values()}
    markers = itertools.cycle([marker for marker in _MARKERS if marker not in taken] or _MARKERS)
    styles = {}
    variants: Counter[str] = Counter()
    for place, (label, line) in enumerate(by_label.items()):
        if label not in colors:
            colors[label] = _farthest_color(list(colors.values()))
        dashes = _DASHES[(place if all_dashed else variants[line.algo]) % len(_DASHES)]
        if line.algo in (LOGGING_POLICY, SINGLE):
            dashes = "--" if line.algo == LOGGING_POLICY else ":"
        marker = own[label].marker if label in own else next(markers)
        styles[label] = {"color": colors[label], "marker": marker, "linestyle": dashes}
        variants[line.algo] += 1
    return styles
