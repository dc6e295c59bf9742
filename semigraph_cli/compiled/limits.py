"""Limits on the numbers and the batches that kernels are given."""

from numbers import Integral, Real
from typing import Any

LARGEST = 1e30  # beyond this, the products inside a factorisation could overflow
_BATCH_BYTES, _BATCH_ROUNDS = 2**21, 2048


def checked_number(name: str, value: Any, least: float = 1 / LARGEST) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= LARGEST:
        bound = "above 0" if least > 0 else "of at least 0"
        raise ValueError(f"{name} must be a finite number {bound}, not {value!r}")
    return float(value)


def checked_share(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be a number from 0 to 1, not {value!r}")
    return float(value)


def checked_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def batch_size(bytes_per_round: int) -> int:
    """Return the rounds in a batch: enough to hide Python's overhead, and few enough to stay in the cache."""
    return max(1, min(_BATCH_ROUNDS, _BATCH_BYTES // bytes_per_round))
