"""Time per round against the size of the environment: the paper's Figure 3."""

from pathlib import Path

import numpy as np
import pandas as pd

from .canvas import Drawing, draw_panels
from .panels import Line, Panel
from .style import KEYS, algo_title

_SYMBOLS = {"n_users": "n", "dim": "d", "n_arms": "N"}


def draw_scaling(timings: pd.DataFrame, stem: Path) -> Drawing:
    panels = []
    for key, rows in timings.groupby("varied", sort=False):
        lines = [
            Line(algo_title(algo), algo, own[key].to_numpy(), own["us_per_round"].to_numpy(), np.zeros(len(own)))
            for algo, own in rows.groupby("algo", sort=False)
        ]
        title = ", ".join(f"{symbol} = {rows[other].iloc[0]}" for other, symbol in _SYMBOLS.items() if other != key)
        panels.append(Panel(title, KEYS[f"env.{key}"], "Time per round (µs)", lines, True, True, mark_missing=True))
    caption = "One thread's time per round. A cross above a panel marks a point that did not finish in its budget."
    return draw_panels(panels, stem, caption)
