"""CLUB: LinUCB on the components of a graph of its own, whose edges it cuts."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..compiled.jit import compile_for, inline, kernel
from ..compiled.limits import checked_number
from ..compiled.linalg import assign
from ..compiled.rng import below
from ..compiled.simd import zeros
from ..envs.graphs import erdos_renyi
from .base import Policy
from .parts.clusters import ALPHA, MOST, add_data, distance, margin, optimistic_arm, trace
from .parts.loops import Kernels
from .parts.regressions import Ridges, copy_model, new_ridges, observe, rebuild
from .parts.workspace import Work, new_work, read_context
from .state import PRIOR, Roster, enrol, new_roster

NONE = -1


# CLUB's own graph, whose edges are cut one by one, and the search that tells when a cut parts a component.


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


# The policy


class Components(NamedTuple):
    """The users' models by slot, and the components'. A component has one once it holds a user who was served."""

    users: Ridges
    visits: np.ndarray  # T_j
    margin: np.ndarray  # F(T_j)
    clusters: Ridges
    size: np.ndarray  # a cluster's users who were served


class CutState(NamedTuple):
    roster: Roster
    models: Components
    clusters: Roster  # each user's place among the clusters' models
    ties: Ties
    rounds: np.ndarray
    rng: np.ndarray
    search: Search
    work: Work
    v: float
    intercept: bool


@kernel
def estimate(state: CutState, user: int) -> None:
    assign(state.work.estimate, 1.0, state.models.clusters.mean[state.clusters.slot[user]])


@kernel
def choose(state: CutState, user: int, contexts: np.ndarray) -> int:
    v = state.v * math.sqrt(math.log(state.rounds[0] + 2))
    return optimistic_arm(
        state.models.clusters, state.clusters.slot[user], v, contexts, state.intercept, state.work, state.rng
    )


@kernel
def _found(state: CutState, size: int) -> int:
    """Make a cluster of the component just searched, and return it. If it has no data, it is the prior."""
    models, members, cluster = state.models, state.search.queues[0, :size], PRIOR
    for member in members:
        slot = state.roster.slot[member]
        if slot != PRIOR:
            if cluster == PRIOR:
                cluster = enrol(state.clusters, member)
                copy_model(models.clusters, cluster, models.users, PRIOR)
            add_data(models.clusters, cluster, 1.0, models.users, slot, models.users)
            models.size[cluster] += 1
    for member in members:
        state.clusters.slot[member] = cluster
    if cluster != PRIOR:
        rebuild(models.clusters, cluster, state.work)
    return cluster


@kernel
def _split(state: CutState, size: int, one: int, other: int) -> None:
    """Remove the component just searched, which holds one of these two users, from the cluster that it was cut from."""
    models, old = state.models, state.clusters.slot[one]
    served, weight, holds_one = 0, 0.0, False
    for member in state.search.queues[0, :size]:
        slot = state.roster.slot[member]
        if slot != PRIOR:
            served += 1
        holds_one = holds_one or member == one
        weight += trace(models.users.gram[slot]) - trace(models.users.gram[PRIOR])
    if served == models.size[old] or weight > MOST * trace(models.clusters.gram[old]):
        size = parted(state.ties, state.search, other if holds_one else one, NONE)  # the rest leave instead
    new = _found(state, size)
    if new != PRIOR:
        models.size[old] -= models.size[new]
        add_data(models.clusters, old, -1.0, models.clusters, new, models.users)
        rebuild(models.clusters, old, state.work)


@kernel
def update(state: CutState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    models, ties, work = state.models, state.ties, state.work
    if state.roster.slot[user] == PRIOR:
        copy_model(models.users, enrol(state.roster, user), models.users, PRIOR)
        if state.clusters.slot[user] == PRIOR:
            _found(state, parted(ties, state.search, user, NONE))
        else:
            models.size[state.clusters.slot[user]] += 1
    slot, features = state.roster.slot[user], contexts.shape[1] + state.intercept
    read_context(work.context, contexts[arm], state.intercept)
    observe(models.users, slot, features, work.context, reward, 1.0, work)
    observe(models.clusters, state.clusters.slot[user], features, work.context, reward, 1.0, work)
    state.rounds[0] += 1
    models.visits[slot] += 1
    models.margin[slot] = margin(models.visits[slot])

    half = ties.head[user]
    while half != NONE:
        friend = ties.friend[half]
        if friend != NONE:
            theirs = state.roster.slot[friend]
            reach = ALPHA * (models.margin[slot] + models.margin[theirs])
            if distance(models.users.mean[slot], models.users.mean[theirs]) > reach:
                ties.friend[half] = ties.friend[half ^ 1] = NONE
                size = parted(ties, state.search, user, friend)
                if size > 0:
                    _split(state, size, user, friend)
        half = ties.before[half]


class CLUB(Policy):
    """Play argmax bᵀθ_c + v·√ln(t + 1)·‖b‖ in the inverse norm of the pooled data of the user's component c.

    The components are those of its own random graph, which starts connected; the given graph's edges are ignored. An
    edge is cut when its users' estimates differ by more than their margins. A user who is added joins the largest
    component.

    Gentile, Li and Zappella 2014.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale.
        lam: The regularisation λ.
        intercept: Whether to add a constant feature.

    Examples:
        >>> import networkx as nx
        >>> policy = CLUB(nx.empty_graph(2), dim=1, seed=0)
        >>> for _ in range(20):
        ...     policy.update(0, [[1.0]], 0, reward=2.1)
        ...     policy.update(1, [[1.0]], 0, reward=-2.1)
        >>> policy.estimate(0).round(3).tolist()
        [2.0]
    """

    uses_graph = False
    _kernels = Kernels("club", choose, update, estimate)
    _matrices = 4
    _stored = ("roster", "models", "clusters", "ties", "rounds", "rng")

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: float = 0.1,
        lam: float = 1.0,
        seed: int | None = None,
        intercept: bool = False,
        explore: float = 0.0,
    ) -> None:
        super().__init__(graph, dim, seed, v=v, lam=lam, intercept=intercept, explore=explore)
        self._features, users = self.dim + bool(intercept), self._graph.n_users
        ridges = [new_ridges(self._features, checked_number("lam", lam)) for _ in range(2)]
        self._state = CutState(
            roster=new_roster(users),
            models=Components(ridges[0], zeros(1, dtype=np.int64), np.ones(1), ridges[1], zeros(1, dtype=np.int64)),
            clusters=new_roster(users),
            ties=random_ties(users, self._generator()),
            rounds=zeros(1, dtype=np.int64),
            rng=self._rng,
            search=new_search(users),
            v=checked_number("v", v, 0),
            intercept=bool(intercept),
            **self._scratch(1),
        )

    @classmethod
    def memory_for(cls, n_users: int, dim: int, rounds: int) -> int:
        return super().memory_for(n_users, dim, rounds) + int(60 * n_users * usual_degree(n_users))

    def compile_kernels(self) -> None:
        super().compile_kernels()
        compile_for(parted, self._state.ties, self._state.search, 0, NONE)  # these are for a new user
        compile_for(below, self._rng, 1)

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(below(self._rng, 2**31))

    def _add_user(self, user: Hashable, friends: dict[int, float]) -> None:
        super()._add_user(user, friends)
        state, users = self._state, self._graph.n_users
        largest = np.bincount(state.clusters.slot).argmax()
        size = parted(state.ties, state.search, int(np.argmax(state.clusters.slot == largest)), NONE)
        chosen = self._generator().permutation(state.search.queues[0, :size])[: math.ceil(usual_degree(users))]
        self._state = state._replace(
            clusters=Roster(np.append(state.clusters.slot, state.clusters.slot[chosen[0]]), state.clusters.used),
            ties=with_edges(state.ties, users, np.full(len(chosen), users - 1), chosen),
            search=new_search(users),
        )

    def _fit_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        super()._fit_arrays(arrays)
        halves = np.zeros((2, len(arrays["ties.friend"])), np.int32)
        self._state = self._state._replace(ties=Ties(self._state.ties.head, *halves))

    def _check_indices(self) -> None:
        super()._check_indices()
        clusters, used = self._state.clusters
        served, size = clusters[self._state.roster.slot != PRIOR], self._state.models.size
        sound = 0 <= clusters.min() <= clusters.max() < used[0] <= len(size) and PRIOR not in served
        if not (sound and size[1 : used[0]].all() and np.array_equal(np.bincount(served, minlength=len(size)), size)):
            raise ValueError("the clusters' sizes do not match their users")
        check_ties(self._state.ties, clusters)

    def _scratch(self, arms: int) -> dict[str, Any]:
        return {"work": new_work(self._features, arms, 0)}
