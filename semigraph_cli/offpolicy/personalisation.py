"""The verdict on whether personalising pays: it does, it does not, or the log has too little data to tell."""

import math
from typing import Any

import numpy as np

from ..experiment.intervals import Estimate

_WORTHWHILE = 0.1  # of the rewards' mean distance from their median; for rare clicks, that distance is the click rate
_ROUNDING = 1e-9  # of that gain: two policies that choose alike differ by no more
_POWER = 2.0  # times the rows at which an interval just excludes a gain, for a chance of 80% that it does


def worthwhile_gain(rewards: np.ndarray) -> float:
    """Return the gain that a log must be able to show, before the lack of one means anything."""
    return _WORTHWHILE * float(np.abs(rewards - np.median(rewards)).mean())


def verdict(
    over_context_free: Estimate, over_mix: Estimate, resolution: float, worthwhile: float, rows: int
) -> dict[str, Any]:
    """Return the manifest's record of the verdict, given the policy's gains over its two comparators.

    `resolution` is the half-width of a single item's value. No claim is finer than that, since a learner with few rows
    finds no effect, and then differs from its comparators by 0 with a narrow interval. `rows` is the log's length.
    """
    unproven = [
        gain for gain in (over_context_free, over_mix) if not gain.mean > gain.half_width + _ROUNDING * worthwhile
    ]
    if not unproven:
        return {"outcome": "pays"}
    gain = unproven[0]
    half_width = float(np.fmax(gain.half_width, resolution))
    if half_width <= worthwhile and not math.isnan(gain.half_width):
        return {"outcome": "does not pay", "at_most": max(resolution, gain.mean + gain.half_width)}
    target = max(worthwhile, gain.mean)
    needed = math.ceil(_POWER * rows * max(half_width / target, 1) ** 2) if target > 0 else None
    return {"outcome": "too little data", "detectable": target, "rows_needed": needed}
