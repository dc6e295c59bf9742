"""What a figure shows, apart from how it is drawn. Matplotlib is not needed for this."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..experiment.intervals import half_width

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
