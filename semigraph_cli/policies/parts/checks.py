"""Checks on what callers pass to a policy. Kernels trust their input, so all of it comes through here."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ...compiled.limits import LARGEST, as_float, checked_number
from ...compiled.linalg import in_range
from ...graph import UserGraph
from .jit import kernel

_PLAIN_REWARDS = (float, bool, np.bool_)


@kernel
def _is_distribution(probs: np.ndarray, arm: int) -> bool:
    sound, mass = probs[arm] > 0, 0.0
    for prob in probs:
        sound &= prob >= 0
        mass += prob
    return sound and abs(mass - 1) <= 1e-3  # logs often round


def kernel_ready(array: np.ndarray) -> np.ndarray:
    """Return a contiguous, writable array, since Numba would compile every kernel again for any other."""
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
    if not in_range(array):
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
    probs = kernel_ready(np.asarray(probs, float))
    if probs.shape != (arms,) or not _is_distribution(probs, arm):
        raise ValueError(f"probs must be {arms} probabilities that sum to 1, with the chosen arm's above 0")
    return probs


def checked_reward(reward: Any) -> float:
    value = float(reward) if isinstance(reward, _PLAIN_REWARDS) else as_float(reward)
    if not abs(value) <= LARGEST:
        raise ValueError(f"the reward must be a finite number within ±{LARGEST:g}, not {reward!r}")
    return value


def checked_friends(graph: UserGraph, newcomer: Any, friends: Any) -> dict[int, float]:
    """Return the weights of a new user's edges, by the position of the friend."""
    try:
        hash(newcomer)
    except TypeError:
        raise ValueError(f"cannot add the user {newcomer!r}: name it by a string, a number or a tuple") from None
    if newcomer in graph:
        raise ValueError(f"the user {newcomer!r} is there already. Give it more friends with add_edge")
    if isinstance(friends, str | bytes) or not isinstance(friends, Iterable):
        raise ValueError(f"friends must be a list of users, such as [{friends!r}]")
    pairs = friends.items() if isinstance(friends, Mapping) else ((friend, 1.0) for friend in friends)
    return {graph.position(each): checked_number("weight", weight, 0) for each, weight in pairs if each != newcomer}


def checked_batch(users: Any, contexts: Any, rewards: Any, n_users: int, dim: int) -> list[np.ndarray]:
    """Check only what could lead a kernel outside an array. A value that is not finite stops the batch later."""
    users, contexts, rewards = np.array(users), np.asarray(contexts, float), np.asarray(rewards, float)
    if users.ndim != 1 or users.dtype.kind not in "iu" or ((users < 0) | (users >= n_users)).any():
        raise ValueError(f"users must be a vector of positions from 0 to {n_users - 1}")
    arms = max((1, *rewards.shape[1:]))
    if rewards.shape != (len(users), arms) or contexts.shape != (len(users), arms, dim):
        raise ValueError(f"rewards must have shape (rounds, arms), and contexts (rounds, arms, {dim})")
    return [kernel_ready(array) for array in (users.astype(np.int64), contexts, rewards)]
