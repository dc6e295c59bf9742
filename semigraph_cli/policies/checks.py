"""Checks on what callers pass to a policy. Kernels trust their input, so all of it comes through here."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..compiled.jit import kernel

LARGEST = 1e30  # beyond this, the products inside a factorisation could overflow


def checked_number(name: str, value: Any, least: float = 1 / LARGEST) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= LARGEST:
        bound = "above 0" if least > 0 else "of at least 0"
        raise ValueError(f"{name} must be a finite number {bound}, not {value!r}")
    return float(value)


def checked_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


@kernel
def _in_range(contexts: np.ndarray) -> bool:
    sound = True
    for arm in range(contexts.shape[0]):
        for col in range(contexts.shape[1]):
            sound &= abs(contexts[arm, col]) <= LARGEST
    return sound


@kernel
def _is_distribution(probs: np.ndarray, arm: int) -> bool:
    sound, mass = probs[arm] > 0, 0.0
    for prob in probs:
        sound &= prob >= 0
        mass += prob
    return sound and abs(mass - 1) <= 1e-3  # logs often round


def kernel_ready(array: np.ndarray) -> np.ndarray:
    """Numba would compile every kernel again for a strided or read-only array."""
    return array if array.flags.carray else array.copy()


def checked_contexts(contexts: Any, dim: int) -> np.ndarray:
    try:
        array = np.asarray(contexts)
        if array.dtype != np.float64:
            array = array.astype(np.float64, casting="unsafe" if array.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise ValueError(f"contexts must be an array of real numbers with shape (arms, {dim})") from None
    if array.ndim != 2 or array.shape[1] != dim or len(array) == 0:
        raise ValueError(f"contexts must have shape (arms, {dim}) with at least one arm, not {array.shape}")
    array = kernel_ready(array)
    if not _in_range(array):
        raise ValueError(f"contexts must be finite, with no NaN and nothing beyond ±{LARGEST:g}")
    return array


def checked_arm(arm: Any, arms: int) -> int:
    whole = type(arm) is int or (isinstance(arm, Integral) and not isinstance(arm, bool))
    if not whole or not 0 <= int(arm) < arms:
        raise ValueError(f"the arm must be an integer from 0 to {arms - 1}, not {arm!r}")
    return int(arm)


def checked_probs(probs: np.ndarray | None, arm: int, arms: int) -> np.ndarray:
    if probs is None:
        raise ValueError("this policy learns from the probabilities of the arms: pass Choice(arm, probs)")
    probs = kernel_ready(probs)
    if probs.shape != (arms,) or not _is_distribution(probs, arm):
        raise ValueError(f"probs must be {arms} probabilities that sum to 1, with the chosen arm's above 0")
    return probs


def checked_reward(reward: Any) -> float:
    value = float(reward) if isinstance(reward, float | Real | np.bool_) else math.nan
    if not abs(value) <= LARGEST:
        raise ValueError(f"the reward must be a finite number within ±{LARGEST:g}, not {reward!r}")
    return value
