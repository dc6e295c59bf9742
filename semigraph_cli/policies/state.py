"""A policy's state, and the room in it for models, arms, users and edges."""

import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from ..compiled.jit import inline
from ..compiled.limits import checked_count
from ..compiled.pinned import Pinned
from ..compiled.rng import new_stream
from ..compiled.simd import zeros
from ..graph import Links, UserGraph

PRIOR = 0  # the slot of the model that has seen nothing


# Which model belongs to which user. Users who were never served share the prior, and cost no matrix.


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


def with_slack(count: int) -> int:
    """Return a capacity for this count that makes copying rare."""
    return count + count // 4 + 8


class GrowingGraph(UserGraph):
    """A graph that takes new users and edges.

    Each user's links lie together, in the order of a graph made at once. When they outgrow their place, they move to a
    larger one at the end. `links` is replaced when an array moves, and `most_friends` is an upper bound.
    """

    def __init__(self, graph: UserGraph) -> None:
        self.n_users, self.most_friends = graph.n_users, graph.most_friends
        self._labels: list[Hashable] | None = None if graph.labels is None else list(graph.labels)
        self._positions = dict(graph._positions)
        start, stop, friend, share = graph.links
        users, self._end = with_slack(self.n_users), len(friend)
        self._limit = enlarged(stop, users)  # where each user's place ends
        self._weight = enlarged(graph.weights.data, with_slack(self._end))
        self.links = Links(*(enlarged(each, users) for each in (start, stop)), *self._moved(friend, share))

    def _moved(self, *arrays: np.ndarray) -> list[np.ndarray]:
        return [enlarged(array, len(self._weight)) for array in arrays]

    @property
    def weights(self) -> sparse.csr_array:
        start, stop = self.links.start[: self.n_users], self.links.stop[: self.n_users]
        packed = np.append(0, np.cumsum(stop - start))
        places = np.arange(packed[-1]) + np.repeat(start - packed[:-1], stop - start)
        return sparse.csr_array((self._weight[places], self.links.friend[places], packed), (self.n_users,) * 2)

    def add_user(self, user: Hashable) -> int:
        """Add a user who is not yet in the graph, and return its position."""
        position, links = self.n_users, self.links
        if position == len(self._limit):
            start, stop, limit = (
                enlarged(each, with_slack(position)) for each in (links.start, links.stop, self._limit)
            )
            self.links, self._limit = links._replace(start=start, stop=stop), limit
        if self._labels is None and not (isinstance(user, int | np.integer) and user == position):
            self._positions = {number: number for number in range(position)}
            self._labels = list(range(position))
        self.n_users += 1
        if self._labels is not None:
            self._labels.append(user)
            self._positions[user] = position
        return position

    def _make_room(self, user: int, count: int) -> None:
        if self.links.start[user] + count <= self._limit[user]:
            return
        begin, self._end = self._end, self._end + with_slack(count)
        if self._end > len(self.links.friend):
            self._weight = enlarged(self._weight, with_slack(self._end))
            self.links = Links(*self.links[:2], *self._moved(self.links.friend, self.links.share))
        start, stop, friend, share = self.links
        held = slice(start[user], stop[user])
        for array in (friend, share, self._weight):
            array[begin : begin + len(array[held])] = array[held]
        start[user], stop[user], self._limit[user] = begin, begin + held.stop - held.start, self._end

    def _set_links(self, user: int, others: np.ndarray, weights: np.ndarray) -> None:
        """Set some of one user's links, given in order. A weight of 0 removes one."""
        held = slice(self.links.start[user], self.links.stop[user])
        friends, strengths = self.links.friend[held], self._weight[held]
        places = friends.searchsorted(others)
        known = places[friends.searchsorted(others, side="right") > places]
        if len(known):
            friends, strengths = np.delete(friends, known), np.delete(strengths, known)
        others, weights = others[weights > 0], weights[weights > 0]
        places = friends.searchsorted(others)
        friends, strengths = np.insert(friends, places, others), np.insert(strengths, places, weights)
        if len(friends) > self.most_friends:
            self.most_friends = with_slack(len(friends))
        self._make_room(user, len(friends))
        start, stop, friend, share = self.links
        held = slice(start[user], start[user] + len(friends))
        friend[held], self._weight[held], stop[user] = friends, strengths, held.stop
        if len(friends):
            share[held] = strengths / np.add.reduceat(strengths, [0])  # rounds as the sum in `UserGraph.links` does

    def link(self, user: int, weights: dict[int, float]) -> None:
        """Set the weights of edges between this user and others. As when a graph is made, a loop is passed over."""
        others = np.array(sorted(weights.keys() - {user}), np.int32)
        self._set_links(user, others, np.array([weights[other] for other in others.tolist()], float))
        for other in others.tolist():
            self._set_links(other, np.array([user], np.int32), np.array([weights[other]]))


class Stateful:
    """Holds a policy's state, and makes room in it. Kernels cannot allocate.

    A subclass sets `_state`, a named tuple with `roster`, `models` (stacks with one entry a slot), `rng` and `work`.
    """

    uses_graph: ClassVar[bool] = True  # whether the edges matter to it

    def __init__(self, graph: Any, dim: int, seed: int | None) -> None:
        self._graph = UserGraph.of(graph) if self.uses_graph else UserGraph.of(graph).without_edges()
        self._arms = self._capacity = 1  # how many arms and models there is room for
        self._friends = self._graph.most_friends  # ... and how many friends of one user
        self._dim = checked_count("dim", dim)
        self._rng = new_stream(None if seed is None else checked_count("seed", seed, 0))
        self._lock = threading.RLock()
        self._grown = False  # the state may be too small for the graph

    @property
    def _state(self) -> Any:
        return self._pinned.value

    @_state.setter
    def _state(self, state: Any) -> None:
        self._pinned = Pinned(state)

    def _scratch(self, arms: int) -> dict[str, Any]:
        """Return the fields of the state whose size depends on the number of arms, or of a user's friends."""
        raise NotImplementedError

    def _growing(self) -> GrowingGraph:
        if not isinstance(self._graph, GrowingGraph):  # other policies may share the first
            self._graph = GrowingGraph(self._graph)
        self._grown = True
        return self._graph

    def _add_user(self, user: Hashable, friends: dict[int, float]) -> None:
        graph = self._growing()
        position = graph.add_user(user)
        if friends and self.uses_graph:
            graph.link(position, friends)

    def _fit_graph(self) -> None:
        if self._grown:
            if changes := self._outgrown():
                self._state = self._state._replace(**changes)
            self._friends, self._grown = self._graph.most_friends, False

    def _outgrown(self) -> dict[str, Any]:
        """Return new values for the fields of the state that no longer fit the graph."""
        state, graph = self._state, self._graph
        changes: dict[str, Any] = {}
        if len(state.roster.slot) < graph.n_users:  # it bounds the models, which are dear to copy
            changes["roster"] = Roster(enlarged(state.roster.slot, 2 * graph.n_users), state.roster.used)
        if hasattr(state, "links") and (state.links is not graph.links or self._friends < graph.most_friends):
            changes |= {"links": graph.links, **self._scratch(self._arms)}
        return changes

    def _fit_arms(self, arms: int) -> None:
        if arms > self._arms:
            self._state = self._state._replace(**self._scratch(arms))
            self._arms = arms

    def _most_slots(self) -> int:
        return len(self._state.roster.slot) + 1

    def _fit_rounds(self, rounds: int) -> None:
        """Make room for the users that this many rounds could bring."""
        if (slots := self._state.roster.used.item() + rounds) > self._capacity:
            self._fit_slots(slots)

    def _fit_users(self, users: np.ndarray) -> None:
        """Make any further room that depends on whose rounds a batch has."""

    def _fit_slots(self, slots: int) -> None:
        if self._capacity < min(slots, self._most_slots()):
            capacity = min(max(slots, 2 * self._capacity), self._most_slots())
            self._state = self._state._replace(models=with_capacity(self._state.models, capacity))
            self._capacity = capacity
