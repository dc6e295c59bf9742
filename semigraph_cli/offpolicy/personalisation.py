"""The verdict on whether personalising pays: it does, it does not, or the log has too little data to tell."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..data.logs.log import Log
from ..experiment.intervals import Estimate
from .trees import Finding

_WORTHWHILE = 0.1  # of the rewards' mean distance from their median; for rare clicks, that distance is the click rate
_ROUNDING = 1e-9  # of that gain: two policies that choose alike differ by no more
_POWER = 2.0  # times the rows at which an interval just excludes a gain, for a chance of 80% that it does


def worthwhile_gain(rewards: np.ndarray) -> float:
    """Return the gain that a log must be able to show, before the lack of one means anything."""
    return _WORTHWHILE * float(np.abs(rewards - np.median(rewards)).mean())


def sorting_column(log: Log) -> str | None:
    """Return a column of the context by which a log without times is sorted or grouped, if there is one.

    A learner then meets each of its values too late, and what it does learn passes for a change over time.
    """
    if log.has_times or not log.fields:
        return None
    for field, values in zip(log.fields, log.context_cells(np.arange(len(log.users))).T, strict=True):
        values = values[~np.isnan(values)]
        steps = np.diff(values)
        if field.levels is None:
            is_sorted = (steps >= 0).all() or (steps <= 0).all()
        else:
            is_sorted = np.count_nonzero(steps) < len(np.unique(values)) < len(values) / 2
        if is_sorted and steps.any():
            return field.name
    return None


def _first_unproven(gains: list[Estimate], worthwhile: float) -> Estimate | None:
    return next((gain for gain in gains if not gain.mean > gain.half_width + _ROUNDING * worthwhile), None)


def verdict(
    gains: list[Estimate], resolution: float, log: Log, rows: slice, try_trees: Callable[[], Finding]
) -> dict[str, Any]:
    """Return the manifest's record of the verdict, given the policy's gains over its two comparators.

    `resolution` is the half-width of a single item's value. No claim is finer than that, since a learner with few rows
    finds no effect, and then differs from its comparators by 0 with a narrow interval.
    """
    worthwhile = worthwhile_gain(log.rewards[rows])
    if not (gain := _first_unproven(gains, worthwhile)):
        return {"outcome": "pays"}
    if column := sorting_column(log):
        return {"outcome": "sorted", "columns": [column]}
    half_width = float(np.fmax(gain.half_width, resolution))
    if half_width > worthwhile or math.isnan(gain.half_width):
        target = max(worthwhile, gain.mean)
        needed = math.ceil(_POWER * rows.stop * max(half_width / target, 1) ** 2) if target > 0 else None
        return {"outcome": "too little data", "detectable": target, "rows_needed": needed}
    at_most = max(resolution, gain.mean + gain.half_width)
    if not log.fields:
        return {"outcome": "does not pay", "at_most": at_most}
    trees = try_trees()
    record = {"trees": {"gain": trees.over_context_free.mean, "gain_ci": trees.over_context_free.half_width}}
    if gain := _first_unproven([trees.over_context_free, trees.over_mix], worthwhile):
        return {"outcome": "does not pay", "at_most": max(at_most, gain.mean + gain.half_width), **record}
    return {"outcome": "pays", "columns": trees.columns, **record}
