"""CLUB's own graph, whose edges are cut one by one, and the search that tells when a cut parts a component."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...envs.graphs import erdos_renyi
from .jit import inline, kernel

NONE = -1


class Ties(NamedTuple):
    """A graph as linked lists of half-edges. Edge e has the halves 2e and 2e + 1, one for each of its users."""

    head: np.ndarray  # each user's last half
    before: np.ndarray  # each half's earlier one in that list
    friend: np.ndarray  # the user that a half leads to; NONE once it is cut


class Search(NamedTuple):
    """Two breadth-first searches, side by side."""

    queues: np.ndarray  # for each, the users that it has reached ...
    reached: np.ndarray  # ... how many they are ...
    done: np.ndarray  # ... and how many of them it has looked around
    side: np.ndarray  # for each user, which has reached it; NONE between searches


def usual_degree(n_users: int) -> float:
    return 3 * math.log(n_users)


def no_ties() -> Ties:
    return Ties(*np.zeros((3, 0), np.int32))


def with_edges(ties: Ties, n_users: int, first: np.ndarray, second: np.ndarray) -> Ties:
    owners, friends = np.column_stack([first, second]).ravel(), np.column_stack([second, first]).ravel()
    head = np.append(ties.head, np.full(n_users - len(ties.head), NONE)).astype(np.int32)
    grown = Ties(head, *(np.append(old, friends).astype(np.int32) for old in ties[1:]))
    _link(grown, owners.astype(np.int32), len(ties.friend))
    return grown


@kernel
def _link(ties: Ties, owners: np.ndarray, start: int) -> None:
    for half in range(start, start + len(owners)):
        user = owners[half - start]
        ties.before[half], ties.head[user] = ties.head[user], half


def random_ties(n_users: int, random: np.random.Generator) -> Ties:
    """Return an Erdős–Rényi graph, which is drawn again until it is connected."""
    while True:
        graph = erdos_renyi(n_users, min(1, usual_degree(n_users) / n_users), int(random.integers(2**32)))
        if connected_components(graph.weights, return_labels=False) == 1:
            first, second = graph.weights.nonzero()
            return with_edges(no_ties(), n_users, first[first < second], second[first < second])


def check_ties(ties: Ties, clusters: np.ndarray) -> None:
    """Raise ValueError unless the lists are those of edges within clusters."""
    users, pairs = len(ties.head), ties.friend.reshape(-1, 2)
    live = pairs[:, 0] != NONE
    sound = (pairs[~live] == NONE).all() and ((pairs[live] >= 0) & (pairs[live] < users)).all()
    sound = sound and ((ties.before >= NONE) & (ties.before < np.arange(pairs.size))).all()
    sound = sound and ((ties.head >= NONE) & (ties.head < pairs.size)).all()
    if not sound or (clusters[pairs[live, 0]] != clusters[pairs[live, 1]]).any():
        raise ValueError("its own graph does not match its clusters")


def new_search(n_users: int) -> Search:
    reached, done = np.zeros((2, 2), np.int64)
    return Search(np.zeros((2, n_users), np.int32), reached, done, np.full(n_users, NONE, np.int8))


@inline
def _reach(search: Search, side: int, user: int) -> None:
    search.queues[side, search.reached[side]], search.side[user] = user, side
    search.reached[side] += 1


@kernel
def _look_around(ties: Ties, search: Search, side: int) -> bool:
    """Reach the friends of this side's next user. True if the other side has reached one."""
    half = ties.head[search.queues[side, search.done[side]]]
    search.done[side] += 1
    while half != NONE:
        friend = ties.friend[half]
        if friend != NONE and search.side[friend] == NONE:
            _reach(search, side, friend)
        elif friend != NONE and search.side[friend] != side:
            return True
        half = ties.before[half]
    return False


@kernel
def parted(ties: Ties, search: Search, one: int, other: int) -> int:
    """Put the smaller of these two users' components in the first queue. Return its size, or 0 if they share one.

    With `other` NONE it is the first user's. In a random graph the searches meet after about √n users.
    """
    for side in range(2):
        user = other if side else one
        search.reached[side] = search.done[side] = 0
        if user != NONE:
            _reach(search, side, user)
    side, met = 0, False
    while not met and search.done[side] < search.reached[side]:
        met = _look_around(ties, search, side)
        side = 0 if other == NONE else 1 - side
    for each in range(2):
        for place in range(search.reached[each]):
            search.side[search.queues[each, place]] = NONE
    size = 0 if met else search.reached[side]
    for place in range(size):
        search.queues[0, place] = search.queues[side, place]
    return size
