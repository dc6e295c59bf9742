"""A policy's own copy of the graph, which takes new users and edges at a cost that does not grow with its size."""

from collections.abc import Hashable

import numpy as np
from scipy import sparse

from ...graph import Links, UserGraph
from .roster import enlarged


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
