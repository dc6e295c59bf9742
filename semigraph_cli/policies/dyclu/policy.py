"""DyClu: pool the models that look alike, and retire a model when its user changes."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import inline, kernel
from ...compiled.limits import checked_number
from ...compiled.linalg import (
    add_diagonal,
    add_many_upper,
    add_outer,
    add_to,
    add_upper,
    assign,
    assign_upper,
    clear,
    dot,
    factorise,
    padded,
)
from ...compiled.simd import zeros
from ...compiled.triangular import backward, forward, rotate_in
from ...errors import InputError
from ..base import Policy
from ..parts.loops import Kernels
from ..parts.workspace import Work, add_widths, new_work, play_best, read_context, score_arms
from ..state import PRIOR, Roster, enlarged, enrol, leaves, new_roster, with_capacity
from .homogeneity import RANK_TOLERANCE, Bank, Marks, Tester, join_blocks, mark_alike, new_bank, new_tester

GROUP = 32  # models
_MOST_CANCELLED = 100  # times what is left

WINDOW = 20


# The sum of the models that DyClu pools.
#
# Most users are alike while their models are low. So the sum of each whole group of models is kept, and those that are
# not alike are taken from it. It is always added up afresh, so that it does not depend on the order of past updates.


class Sums(NamedTuple):
    gram: np.ndarray  # by group
    fresh: np.ndarray  # false once a model of the group has changed


def new_sums(bank: Bank) -> Sums:
    groups = -(-len(bank.gram) // GROUP)
    return Sums(zeros(groups, *bank.gram.shape[1:]), zeros(groups, dtype=np.bool_))


@inline
def _add_marked(gram: np.ndarray, bank: Bank, first: int, last: int, alike: np.ndarray, mark: bool, work: Work) -> None:
    """Add the models that are alike, or take away those that are not."""
    picked = 0
    for model in range(first, last):
        work.picks[picked], work.weights[picked] = model, 1.0 if mark else -1.0
        picked += alike[model] == mark and bank.size[model] > 0
    add_many_upper(gram, bank.gram, work.picks, work.weights, picked)


@kernel
def add_grams(gram: np.ndarray, bank: Bank, count: int, alike: np.ndarray, work: Work) -> None:
    _add_marked(gram, bank, 0, count, alike, True, work)


@inline
def _add_up(whole: np.ndarray, bank: Bank, first: int, work: Work) -> None:
    for row in range(len(whole)):
        clear(whole[row])
    for place in range(GROUP):
        work.picks[place], work.weights[place] = first + place, 1.0
    add_many_upper(whole, bank.gram, work.picks, work.weights, GROUP)


@kernel
def add_grams_by_group(
    gram: np.ndarray, bank: Bank, count: int, alike: np.ndarray, sums: Sums, lam: float, work: Work
) -> bool:
    """Add the similar models' Gram matrices. Return false if so much was subtracted that rounding errors could show."""
    added = work.product  # the diagonal of the groups' sums
    clear(added)
    for group, first in enumerate(range(0, count, GROUP)):
        last, members = min(first + GROUP, count), 0
        for model in range(first, last):
            members += alike[model]
        by_difference = last - first == GROUP and 2 * members > GROUP + 2
        if by_difference:
            whole = sums.gram[group]
            if not sums.fresh[group]:
                _add_up(whole, bank, first, work)
                sums.fresh[group] = True
            add_upper(gram, 1.0, whole)
            for row in range(len(gram)):
                added[row] += whole[row, row]
        _add_marked(gram, bank, first, last, alike, not by_difference, work)
    sound = True
    for row in range(len(gram)):
        sound &= added[row] <= _MOST_CANCELLED * (gram[row, row] + lam)
    return sound


@kernel
def add_moments(moment: np.ndarray, bank: Bank, count: int, alike: np.ndarray) -> int:
    """Add the similar models' moments, and return how many observations they hold."""
    observations = 0
    for model in range(count):
        if alike[model]:
            add_to(moment, 1.0, bank.moment[model])
            observations += bank.size[model]
    return observations


# The policy


class Users(NamedTuple):
    current: Bank
    misses: np.ndarray  # one bit for each of the model's last observations
    seen: np.ndarray  # how many of those bits count
    # The sum of the retired models that were alike at the user's last accepted observation
    inherited_gram: np.ndarray
    inherited_moment: np.ndarray
    inherited_count: np.ndarray


class Archive(NamedTuple):
    retired: Bank
    used: np.ndarray


class Floors(NamedTuple):
    """Earlier values of RSS₁₂ for each user's model. They only save time, so they are not stored."""

    current: np.ndarray
    retired: np.ndarray


class DyCluState(NamedTuple):
    roster: Roster
    models: Users
    archive: Archive
    floors: Floors
    sums: Sums
    rng: np.ndarray
    work: Work
    marks: Marks
    tester: Tester
    v: float
    lam: float
    intercept: bool


@kernel
def estimate(state: DyCluState, user: int) -> int:
    """Fit the pooled model, leaving the root of A in the workspace; return the observations pooled."""
    models, work, slot, used = state.models, state.work, state.roster.slot[user], state.roster.used[0]
    pooled = work.estimate
    mark_alike(state.tester, models.current, slot, models.current, used, state.floors.current, state.marks)
    state.marks.alike[slot] = True
    assign_upper(work.matrix, 1.0, models.inherited_gram[slot])
    assign(pooled, 1.0, models.inherited_moment[slot])
    if not add_grams_by_group(work.matrix, models.current, used, state.marks.alike, state.sums, state.lam, work):
        assign_upper(work.matrix, 1.0, models.inherited_gram[slot])
        add_grams(work.matrix, models.current, used, state.marks.alike, work)
    observations = add_moments(pooled, models.current, used, state.marks.alike)
    add_diagonal(work.matrix, state.lam)
    factorise(work.matrix, work.root)
    forward(work.root, pooled, pooled)
    backward(work.root, pooled, pooled)
    return observations + models.inherited_count[slot]


@kernel
def choose(state: DyCluState, user: int, contexts: np.ndarray) -> int:
    work, dim = state.work, state.tester.dim
    observations = estimate(state, user)
    spread = math.sqrt(dim * math.log(1 + observations / (dim * state.lam)) + 2 * math.log(10))
    score_arms(work, contexts, state.intercept)
    add_widths(work.scores, state.v * spread + math.sqrt(state.lam), work.panel, len(contexts))
    return play_best(work, len(contexts), state.rng)


@inline
def _is_miss(bank: Bank, slot: int, tester: Tester, context: np.ndarray, reward: float, whitened: np.ndarray) -> bool:
    if bank.rank[slot] < tester.dim:
        return False
    assign(whitened, 1.0, context)
    forward(bank.root[slot], whitened, whitened)
    return (dot(whitened, bank.target[slot]) - reward) ** 2 >= tester.limits[1] * (1 + dot(whitened, whitened))


@inline
def _has_changed(models: Users, slot: int, miss: bool) -> bool:
    """Record whether an observation was a miss, and judge the recent share of misses."""
    models.misses[slot] = models.misses[slot] % (1 << WINDOW - 1) * 2 + miss
    seen = models.seen[slot] = min(models.seen[slot] + 1, WINDOW)
    misses = 0
    for bit in range(WINDOW):
        misses += models.misses[slot] >> bit & 1
    return misses / seen > 0.1 + math.sqrt(math.log(10) / (2 * seen))


@kernel
def _accept(bank: Bank, slot: int, context: np.ndarray, reward: float) -> None:
    add_outer(bank.gram[slot], 1.0, context, True)
    add_to(bank.moment[slot], reward, context)
    bank.size[slot] += 1
    bank.trace[slot] += dot(context, context)
    root, target = bank.root[slot], bank.target[slot]
    bank.rss[slot] += rotate_in(root, target, context, reward, RANK_TOLERANCE * bank.trace[slot]) ** 2
    bank.explained[slot] = dot(target, target)
    assign(bank.solution[slot], 1.0, target)
    backward(root, bank.solution[slot], bank.solution[slot])
    bank.rank[slot] = 0
    for row in range(len(root)):
        if root[row, row] != 0:
            bank.rank[slot] += 1
            bank.height[slot] = row + 1


@kernel
def _copy_model(bank: Bank, slot: int, source: Bank, origin: int) -> None:
    assign_upper(bank.gram[slot], 1.0, source.gram[origin])
    assign_upper(bank.root[slot], 1.0, source.root[origin])
    assign(bank.moment[slot], 1.0, source.moment[origin])
    assign(bank.target[slot], 1.0, source.target[origin])
    assign(bank.solution[slot], 1.0, source.solution[origin])
    bank.size[slot], bank.rank[slot] = source.size[origin], source.rank[origin]
    bank.height[slot], bank.trace[slot] = source.height[origin], source.trace[origin]
    bank.explained[slot], bank.rss[slot] = source.explained[origin], source.rss[origin]


@kernel
def _retire(models: Users, archive: Archive, floors: Floors, slot: int, used: int) -> None:
    place = archive.used[0]
    archive.used[0] += 1
    _copy_model(archive.retired, place, models.current, slot)
    _copy_model(models.current, slot, models.current, PRIOR)
    models.misses[slot] = models.seen[slot] = 0
    for other in range(used):
        floors.retired[other, place] = floors.current[other, slot]
        floors.current[other, slot] = floors.current[slot, other] = 0.0
    for other in range(place + 1):
        floors.retired[slot, other] = 0.0


@kernel
def update(state: DyCluState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    models, work, tester, archive = state.models, state.work, state.tester, state.archive
    if state.roster.slot[user] == PRIOR:
        enrol(state.roster, user)
    slot, context = state.roster.slot[user], work.context
    read_context(context, contexts[arm], state.intercept)
    miss = _is_miss(models.current, slot, tester, context, reward, work.product)
    state.sums.fresh[slot // GROUP] = False
    if _has_changed(models, slot, miss):
        _retire(models, archive, state.floors, slot, state.roster.used[0])
    elif not miss:
        join_blocks(tester, context)
        _accept(models.current, slot, context, reward)
        retired, count = archive.retired, archive.used[0]
        mark_alike(tester, models.current, slot, retired, count, state.floors.retired, state.marks)
        gram, moment = models.inherited_gram[slot], models.inherited_moment[slot]
        assign_upper(gram, 1.0, models.inherited_gram[PRIOR])
        clear(moment)
        add_grams(gram, retired, count, state.marks.alike, work)
        models.inherited_count[slot] = add_moments(moment, retired, count, state.marks.alike)


class DyClu(Policy):
    """LinUCB on the pool of all models, current and retired, that a χ² test cannot tell from the user's.

    The graph's edges are ignored. A round compares the user's model with every other, so time and memory grow with the
    number of users served.

    Li, Wu and Wang 2021.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The scale of the noise.
        lam: The regularisation λ.
        intercept: Whether to add a constant feature.

    Examples:
        >>> import networkx as nx
        >>> policy = DyClu(nx.empty_graph(1), dim=1, v=0.1)
        >>> for reward in [1.0] * 30 + [-1.0] * 30:
        ...     policy.update(0, [[1.0]], 0, reward)
        >>> policy.retired, bool(policy.estimate(0)[0] < 0)
        (1, True)
    """

    uses_graph = False
    __module__ = __package__  # where pickles find it

    _kernels = Kernels("dyclu", choose, update, estimate)
    _matrices = 3
    _stored = ("roster", "models")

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
        features = self._features = self.dim + bool(intercept)
        rows, cols = padded(features)
        misses, seen, count, retired = (zeros(1, dtype=np.int64) for _ in range(4))
        self._archive_capacity, current = 1, new_bank(features)
        self._state = DyCluState(
            roster=new_roster(self._graph.n_users),
            models=Users(current, misses, seen, zeros(1, rows, cols), zeros(1, cols), count),
            archive=Archive(new_bank(features), retired),
            floors=Floors(zeros(1, 1), zeros(1, 1)),
            sums=new_sums(current),
            tester=new_tester(features, checked_number("v", v)),
            v=float(v),
            lam=checked_number("lam", lam),
            intercept=bool(intercept),
            rng=self._rng,
            **self._scratch(1),
        )

    @property
    def retired(self) -> int:
        """The number of models that have been retired."""
        return int(self._state.archive.used[0])

    @classmethod
    def checked_job(cls, config: Any) -> Any:
        if 0 in config.algo.axes["v"]:
            raise InputError("algo.v and grid.v must be above 0 for dyclu, where v is the scale of the noise.")
        return config

    def _scratch(self, arms: int) -> dict[str, Any]:
        most = max(self._capacity, self._archive_capacity)
        marks = Marks(zeros(most, dtype=np.bool_), zeros(most, dtype=np.int64))
        return {"work": new_work(self._features, arms, most), "marks": marks}

    def _fit_rounds(self, rounds: int) -> None:
        # A model must reach full rank before it can be retired.
        used = int(self._state.roster.used[0])
        self._fit_banks(used + rounds, self.retired + min(rounds, used + rounds // self._features))

    def _fit_banks(self, slots: int, retired: int) -> None:
        self._fit_slots(slots)
        state = self._state
        if retired > self._archive_capacity:
            self._archive_capacity = max(retired, 2 * self._archive_capacity)
            archive = Archive(with_capacity(state.archive.retired, self._archive_capacity), state.archive.used)
            state = state._replace(archive=archive)
        if state.floors.retired.shape != (self._capacity, self._archive_capacity):
            floors = Floors(
                enlarged(state.floors.current, self._capacity, self._capacity),
                enlarged(state.floors.retired, self._capacity, self._archive_capacity),
            )
            self._state = state._replace(
                floors=floors, sums=new_sums(state.models.current), **self._scratch(self._arms)
            )

    def _arrays(self) -> dict[str, np.ndarray]:
        retired = {name: array[: self.retired] for name, array in leaves(self._state.archive.retired, "retired")}
        return super()._arrays() | retired

    def _fit_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        self._fit_banks(int(arrays["roster.used"][0]), len(arrays["retired.size"]))
        self._state.archive.used[0] = len(arrays["retired.size"])
        super()._fit_arrays(arrays)

    def _check_indices(self) -> None:
        super()._check_indices()
        for bank in (self._state.models.current, self._state.archive.retired):
            if not ((bank.rank >= 0) & (bank.rank <= bank.height) & (bank.height <= self._features)).all():
                raise ValueError("a model's rank does not fit its features")

    def _resume(self) -> None:
        for bank in (self._state.models.current, self._state.archive.retired):
            for row in np.triu(bank.root.any(axis=0)):
                join_blocks(self._state.tester, row.astype(float))

    @classmethod
    def memory_for(cls, n_users: int, dim: int, rounds: int) -> int:
        served, retired = min(rounds, n_users), rounds // (dim + 1)
        rows, cols = padded(dim + 1)
        archive_and_tester = 8 * rows * cols * (2 * retired + served // GROUP + 11)
        return super().memory_for(n_users, dim, rounds) + archive_and_tester + 8 * served * (served + retired)
