"""Which model belongs to which user. Users who were never served share the prior, and cost no matrix."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...compiled.simd import zeros
from .jit import inline

PRIOR = 0  # the slot of the model that has seen nothing


class Roster(NamedTuple):
    slot: np.ndarray  # each user's place in the stacks of models
    used: np.ndarray  # one number: how many slots are taken


def new_roster(n_users: int) -> Roster:
    return Roster(np.full(n_users, PRIOR, np.int32), np.ones(1, np.int64))


def check_roster(roster: Roster, capacity: int, shared: bool) -> None:
    """Raise ValueError unless each slot in use belongs to one user, or where all share a model, to the first."""
    taken = np.sort(roster.slot[roster.slot != PRIOR])
    sound = len(taken) + 1 == roster.used[0] <= capacity and (taken == np.arange(1, len(taken) + 1)).all()
    if not sound or (shared and roster.slot[1:].any()):
        raise ValueError("a user points to no model of its own")


@inline
def enrol(roster: Roster, user: int) -> int:
    """Give a user the next free slot, which the caller fills."""
    roster.slot[user] = roster.used[0]
    roster.used[0] += 1
    return roster.slot[user]


def leaves(tree: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the arrays in nested named tuples, under dotted names."""
    if isinstance(tree, np.ndarray):
        yield name, tree
    for field in getattr(tree, "_fields", ()):
        yield from leaves(getattr(tree, field), f"{name}.{field}")


def mapped(tree: Any, change: Callable[[np.ndarray], np.ndarray]) -> Any:
    return change(tree) if isinstance(tree, np.ndarray) else type(tree)(*(mapped(part, change) for part in tree))


def enlarged(array: np.ndarray, *shape: int) -> np.ndarray:
    """Return a copy with zeros added at the end of each axis."""
    larger = zeros(*shape, dtype=array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger


def with_capacity(stacks: Any, capacity: int) -> Any:
    return mapped(stacks, lambda array: enlarged(array, capacity, *array.shape[1:]))
