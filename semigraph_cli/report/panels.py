"""What a figure shows, and in what style, apart from how it is drawn. Matplotlib is not needed for this."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..runner.folders import ESTIMATION_ERROR
from ..stats import Estimate, half_width
from .styles import Style

MOST_POINTS = 1000


class Line(NamedTuple):
    label: str
    style: Style
    x: np.ndarray
    y: np.ndarray
    half_width: np.ndarray
    name: str = ""  # of the algorithm and its variant, for a CSV file
    exponent: Estimate | None = None  # as fitted, if the panel is to show it


class Exponents(NamedTuple):
    """What the lines' fitted exponents are of."""

    name: str
    guide: float | None = None  # an exponent to compare them with
    less: float = 0.0  # by which the slope of a line is less than its exponent, as it is for a ratio to random choice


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
    exponents: Exponents | None = None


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
    return Line(label, Style(algo), stats.index.to_numpy(), stats["mean"].to_numpy(), widths.to_numpy())


# The texts of particular figures


class SeriesText(NamedTuple):
    axis: str
    caption: str
    meaning: str = ""  # of a series that a run's summary gives


SERIES_TEXTS = {
    ESTIMATION_ERROR: SeriesText("Estimation error", "The mean over users of ‖estimate − μ‖."),
    "robust_weight": SeriesText(
        "Weight on SemiGraphTS+", "Adaptive's mixing weight.", "near 1 means that the baseline is confounded"
    ),
    "graph_trust": SeriesText(
        "Trust β in the graph",
        "How far AutoGraphTS has users follow their friends.",
        "near 1, users follow their friends, and near 0 the graph is ignored",
    ),
    "forgotten": SeriesText(
        "Share of rounds forgotten",
        "The share of its past that AutoGraphTS has discounted at change points.",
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
