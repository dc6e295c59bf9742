"""SCLUB: LinUCB on clusters of users that split and merge."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import inline, kernel
from ..compiled.limits import checked_number
from ..compiled.linalg import assign
from ..compiled.simd import zeros
from .base import Policy
from .parts.clusters import ALPHA, MOST, add_data, distance, margin, optimistic_arm, trace
from .parts.loops import Kernels
from .parts.regressions import Ridges, copy_model, new_ridges, observe, rebuild
from .parts.workspace import Work, new_work, read_context
from .state import PRIOR, Roster, enrol, new_roster

ALPHA_P = math.sqrt(2)


class Clustering(NamedTuple):
    """The users' models by slot, and the clusters'. There are never more clusters than slots; an empty one is free."""

    users: Ridges
    visits: np.ndarray  # T_j
    cluster: np.ndarray  # the prior's entry stands for all the users not yet served
    checked_in: np.ndarray  # the last phase in which the user was checked
    clusters: Ridges
    size: np.ndarray
    rounds: np.ndarray  # T_c
    margin: np.ndarray  # F(T_c)
    checked: np.ndarray  # members checked in this phase


class Clock(NamedTuple):
    t: np.ndarray
    phase: np.ndarray
    # Among the pairs of clusters that only their frequencies keep apart, the least gap in rounds per member.
    # The threshold on that gap grows with t, so such a pair can become mergeable with no change to either.
    least_gap: np.ndarray


class ClubState(NamedTuple):
    roster: Roster
    models: Clustering
    clock: Clock
    rng: np.ndarray
    work: Work
    v: float
    intercept: bool


@inline
def _frequency_limit(t: int) -> float:
    """Return α_p·F(t), in rounds per user."""
    return ALPHA_P * margin(t) * t


@kernel
def estimate(state: ClubState, user: int) -> None:
    cluster = state.models.cluster[state.roster.slot[user]]
    assign(state.work.estimate, 1.0, state.models.clusters.mean[cluster])


@kernel
def choose(state: ClubState, user: int, contexts: np.ndarray) -> int:
    cluster = state.models.cluster[state.roster.slot[user]]
    return optimistic_arm(state.models.clusters, cluster, state.v, contexts, state.intercept, state.work, state.rng)


@kernel
def _split(models: Clustering, slot: int, used: int, work: Work) -> None:
    """Move a user, who has just been checked, into a cluster of its own."""
    old, new = models.cluster[slot], 0
    while models.size[new] > 0:
        new += 1
    copy_model(models.clusters, new, models.users, slot)
    models.cluster[slot], models.size[new], models.checked[new] = new, 1, 1
    models.rounds[new], models.margin[new] = models.visits[slot], margin(models.visits[slot])
    models.size[old] -= 1
    models.checked[old] -= 1
    models.rounds[old] -= models.visits[slot]
    models.margin[old] = margin(models.rounds[old])
    if trace(models.users.gram[slot]) < MOST * trace(models.clusters.gram[old]):
        add_data(models.clusters, old, -1.0, models.users, slot, models.users)
    else:
        copy_model(models.clusters, old, models.users, PRIOR)
        for member in range(1, used):
            if models.cluster[member] == old:
                add_data(models.clusters, old, 1.0, models.users, member, models.users)
    rebuild(models.clusters, old, work)


@kernel
def _absorb(models: Clustering, keeper: int, other: int, used: int, work: Work) -> None:
    add_data(models.clusters, keeper, 1.0, models.clusters, other, models.users)
    rebuild(models.clusters, keeper, work)
    models.size[keeper] += models.size[other]
    models.checked[keeper] += models.checked[other]
    models.rounds[keeper] += models.rounds[other]
    models.margin[keeper] = margin(models.rounds[keeper])
    models.size[other] = 0
    for slot in range(used):
        if models.cluster[slot] == other:
            models.cluster[slot] = keeper


@inline
def _all_checked(models: Clustering, cluster: int) -> bool:
    return models.size[cluster] > 0 and models.checked[cluster] == models.size[cluster]


@kernel
def _merge_into(models: Clustering, cluster: int, clock: Clock, used: int, work: Work) -> None:
    """Absorb clusters that are close to this one until none is left."""
    means, limit = models.clusters.mean, _frequency_limit(clock.t[0]) / 2
    other = 0 if _all_checked(models, cluster) else used
    while other < used:
        if other != cluster and _all_checked(models, other):
            reach = ALPHA * (models.margin[cluster] + models.margin[other]) / 2
            if distance(means[cluster], means[other]) < reach:
                gap = abs(models.rounds[cluster] / models.size[cluster] - models.rounds[other] / models.size[other])
                if gap < limit:
                    _absorb(models, cluster, other, used, work)
                    other = -1
                else:
                    clock.least_gap[0] = min(clock.least_gap[0], gap)
        other += 1


@kernel
def _tick(clock: Clock, models: Clustering, used: int) -> None:
    """Count a round. Phase s = 1, 2, … covers the rounds from 2^s − 1 to 2^(s+1) − 2."""
    clock.t[0] += 1
    if clock.t[0] == (2 << clock.phase[0]) - 1:
        clock.phase[0] += 1
        for cluster in range(used):
            models.checked[cluster] = 0


@kernel
def update(state: ClubState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    models, clock, work = state.models, state.clock, state.work
    if state.roster.slot[user] == PRIOR:
        copy_model(models.users, enrol(state.roster, user), models.users, PRIOR)
        models.cluster[state.roster.slot[user]] = models.cluster[PRIOR]
    slot, used = state.roster.slot[user], state.roster.used[0]
    cluster, features = models.cluster[slot], contexts.shape[1] + state.intercept
    _tick(clock, models, used)

    read_context(work.context, contexts[arm], state.intercept)
    observe(models.users, slot, features, work.context, reward, 1.0, work)
    observe(models.clusters, cluster, features, work.context, reward, 1.0, work)
    models.visits[slot] += 1
    models.rounds[cluster] += 1
    models.margin[cluster] = margin(models.rounds[cluster])
    if models.checked_in[slot] != clock.phase[0]:
        models.checked_in[slot] = clock.phase[0]
        models.checked[cluster] += 1

    reach = ALPHA * (margin(models.visits[slot]) + models.margin[cluster])
    gap = abs(models.visits[slot] - models.rounds[cluster] / models.size[cluster])
    strays = distance(models.users.mean[slot], models.clusters.mean[cluster]) > reach
    if models.size[cluster] > 1 and (strays or gap > _frequency_limit(clock.t[0])):
        _split(models, slot, used, work)
        _merge_into(models, models.cluster[slot], clock, used, work)
    _merge_into(models, cluster, clock, used, work)
    if clock.least_gap[0] < _frequency_limit(clock.t[0]) / 2:
        clock.least_gap[0] = math.inf
        for cluster in range(used):
            _merge_into(models, cluster, clock, used, work)


class SCLUB(Policy):
    """Play argmax bᵀθ_c + v·‖b‖ in the inverse norm of the user's cluster c. The graph's edges are ignored.

    A user whose estimate or frequency strays from its cluster's leaves it; close clusters merge once all their users
    have been seen in the current phase.

    Li, Chen, Li and Leung 2019.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale.
        lam: The regularisation λ.
        intercept: Whether to add a constant feature.

    Examples:
        >>> import networkx as nx
        >>> policy = SCLUB(nx.empty_graph(2), dim=1)
        >>> for _ in range(20):
        ...     policy.update(0, [[1.0]], 0, reward=2.0)
        ...     policy.update(1, [[1.0]], 0, reward=-2.0)
        >>> policy.cluster(0) == policy.cluster(1)
        False
    """

    uses_graph = False
    _kernels = Kernels("sclub", choose, update, estimate)
    _matrices = 4
    _stored = ("roster", "models", "clock")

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
        self._features, lam = self.dim + bool(intercept), checked_number("lam", lam)
        models = Clustering(
            users=new_ridges(self._features, lam),
            visits=zeros(1, dtype=np.int64),
            cluster=zeros(1, dtype=np.int64),
            checked_in=zeros(1, dtype=np.int64),
            clusters=new_ridges(self._features, lam),
            size=np.array([self._graph.n_users], np.int64),
            rounds=zeros(1, dtype=np.int64),
            margin=np.ones(1),
            checked=zeros(1, dtype=np.int64),
        )
        self._state = ClubState(
            roster=new_roster(self._graph.n_users),
            models=models,
            clock=Clock(np.zeros(1, np.int64), np.zeros(1, np.int64), np.full(1, math.inf)),
            v=checked_number("v", v, 0),
            intercept=bool(intercept),
            rng=self._rng,
            **self._scratch(1),
        )

    def cluster(self, user: Hashable) -> int:
        """Identify a user's current cluster.

        Args:
            user: A user of the graph.

        Returns:
            A number that is the same for users who now share a cluster.

        Raises:
            ValueError: If the user is unknown.
        """
        with self._lock:
            position = self.position_of(user)
            return int(self._state.models.cluster[self._state.roster.slot[position]])

    def _outgrown(self) -> dict[str, Any]:
        """Put new users in the cluster of those who were never served."""
        models = self._state.models
        models.size[models.cluster[PRIOR]] += self._graph.n_users - models.size.sum()
        return super()._outgrown()

    def _check_indices(self) -> None:
        super()._check_indices()
        models, used = self._state.models, self._state.roster.used[0]
        clusters = models.cluster[self._state.roster.slot]
        if not 0 <= models.cluster.min() <= models.cluster.max() < used or models.size[models.cluster[PRIOR]] == 0:
            raise ValueError("a user points to no cluster")
        if not np.array_equal(np.bincount(clusters, minlength=len(models.size)), models.size):
            raise ValueError("the clusters' sizes do not match their users")

    def _scratch(self, arms: int) -> dict[str, Any]:
        return {"work": new_work(self._features, arms, 0)}
