"""Limits on the numbers and the batches that kernels are given."""

import math
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

LARGEST = 1e30  # beyond this, the products inside a factorisation could overflow
_BATCH_BYTES, _BATCH_ROUNDS = 2**21, 2048


def as_float(value: Any) -> float:
    """Return a real number or a Decimal as a float. Anything else, a boolean included, is NaN."""
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        return math.nan
    try:
        return float(value)
    except (OverflowError, ValueError):  # a huge integer, or a signalling NaN
        return math.nan


def checked_number(name: str, value: Any, least: float = 1 / LARGEST) -> float:
    if not least <= (number := as_float(value)) <= LARGEST:
        bound = "above 0" if least > 0 else "of at least 0"
        raise ValueError(f"{name} must be a finite number {bound}, not {value!r}")
    return number


def checked_share(name: str, value: Any, most: float = 1) -> float:
    if not 0 <= (share := as_float(value)) <= most:
        raise ValueError(f"{name} must be a number from 0 to {most}, not {value!r}")
    return share


def checked_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def batch_size(bytes_per_round: int) -> int:
    """Return the rounds in a batch: enough to hide Python's overhead, and few enough to stay in the cache."""
    return max(1, min(_BATCH_ROUNDS, _BATCH_BYTES // bytes_per_round))
