"""Find the values of a numeric column that lie so far from the rest that standardising would flatten all others."""

import numpy as np

_GAP = 3.0  # outliers are separated from the other values by more than this many times the others' range
_FEW_VALUES = 20.0  # a range of n distinct values allows a gap of 20/n ranges more, as in the doses 0, 10 and 100
_MOST_OUTLIERS = 0.1  # a larger share of the rows is a second mode of the distribution


def usual_range(values: np.ndarray, counts: np.ndarray) -> tuple[float, float] | None:
    """Return the range of a column without its outliers, or None if it has none.

    `values` are the column's distinct values in ascending order, and `counts` their numbers of rows. The range grows
    outward from the median until it meets a wide gap. A long tail without such a gap has no outliers.
    """
    if len(values) < 3:
        return None
    weights = counts.copy()
    weights[[0, -1]] = 0  # the extremes may be codes for a missing value, such as -999, in any number of rows
    median = values[np.searchsorted(np.cumsum(weights), weights.sum() / 2)]
    order = np.argsort(np.abs(values - median), kind="stable")
    outward = values[order]
    lows, highs = np.minimum.accumulate(outward)[:-1], np.maximum.accumulate(outward)[:-1]
    gaps = np.maximum(outward[1:] - highs, lows - outward[1:])
    is_wide = (highs > lows) & (gaps > (_GAP + _FEW_VALUES / np.arange(1, len(values))) * (highs - lows))
    leaves_few = np.cumsum(weights[order])[:-1] >= (1 - _MOST_OUTLIERS) * weights.sum()
    stops = np.flatnonzero(is_wide & leaves_few)
    return (float(lows[stops[0]]), float(highs[stops[0]])) if len(stops) else None
