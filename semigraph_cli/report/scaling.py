"""Time per round against the size of the environment: the paper's Figure 3."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..config.report import Selector
from ..config.schemas import ReportConfig
from .lines import draw_panels
from .look import look_of
from .names import Variant
from .panels import Drawing, Line, Panel
from .style import KEYS

_SYMBOLS = {"n_users": "n", "dim": "d", "n_arms": "N"}


def draw_scaling(timings: pd.DataFrame, variants: dict[str, Variant], options: ReportConfig, stem: Path) -> Drawing:
    """Draw the rows of bench.csv. `variants` has the algorithm that each name in its `algo` column stands for."""
    places = {name: place for name, variant in variants.items() if (place := variant.place(options)) is not None}
    panels = []
    for key, rows in timings.groupby("varied", sort=False):
        lines = []
        for name in sorted(places, key=places.__getitem__) or variants:
            own, variant = rows[rows["algo"] == name], variants[name]
            label = variant.label({} if name == variant.algo else Selector.of(name).settings, options)
            x, y = own[key].to_numpy(), own["us_per_round"].to_numpy()
            lines.append(Line(label, variant.algo, x, y, np.zeros(len(own)), name, variant.color(options)))
        title = ", ".join(f"{symbol} = {rows[other].iloc[0]}" for other, symbol in _SYMBOLS.items() if other != key)
        panels.append(Panel(title, KEYS[f"env.{key}"], "Time per round (µs)", lines, True, True, mark_missing=True))
    caption = "One thread's time per round. A cross above a panel marks a point that did not finish."
    return draw_panels(panels, look_of(options), stem, caption)
