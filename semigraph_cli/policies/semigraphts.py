"""SemiGraphTS, and SemiTS as its case with no edges."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import inline, kernel
from ..compiled.limits import checked_count, checked_number
from ..compiled.linalg import BLAS_ROWS, add_to, assign, clear, combine_rows, diagonal_vector, dot, factorise, fortran
from ..graph import Links
from .base import Policy, checked_friends
from .parts.loops import Kernels
from .parts.regressions import (
    Ridges,
    add_direction,
    add_friends_inverses,
    average_friends,
    begin_update,
    copy_model,
    graph_precision,
    new_ridges,
    pull_toward_centre,
    settle,
)
from .parts.thompson import Sampler, new_sampler, sample_arm
from .parts.workspace import Work, centre_context, new_work, read_context, score_arms
from .state import PRIOR, Roster, enrol, new_roster

TOLERANCE = 1e-6  # of the variance of any difference of scores; 1,000 draws know π to 1e-2
_ROWS_A_PRODUCT = 10  # a factor of Γ costs as much as one arm's product with a matrix for every so many rows


class SemiState(NamedTuple):
    roster: Roster
    models: Ridges
    rng: np.ndarray
    work: Work
    sampler: Sampler
    links: Links
    v: np.ndarray  # one for all users, or one each
    lam: float
    shared: bool


@kernel
def estimate(state: SemiState, user: int) -> None:
    user = 0 if state.shared else user
    average_friends(state.work.centre, state.models.mean, state.links, state.roster.slot, user)
    pull_toward_centre(state.models, state.roster.slot[user], state.lam, state.work)


@kernel
def choose(state: SemiState, user: int, contexts: np.ndarray) -> int:
    work, v = state.work, state.v[user if len(state.v) > 1 else 0]
    estimate(state, user)
    user, links, slots = 0 if state.shared else user, state.links, state.roster.slot
    steps = steps_for(links, user, len(work.matrix), len(contexts))
    if steps:
        score_by_steps(state.models, links, slots, user, state.lam, contexts, steps, work)
    else:
        graph_precision(state.models, links, slots, user, state.lam, work)
        factorise(work.matrix, work.root)
        score_arms(work, contexts, False)
    return sample_arm(state.sampler, work, len(contexts), v, state.rng)


@kernel
def _add_spread_of_others(
    models: Ridges, slot: int, contexts: np.ndarray, chosen: int, probs: np.ndarray, work: Work
) -> tuple[float, int]:
    """B += the π-weighted scatter of the arms not chosen about their own mean m, by Welford's recurrence.

    Leaves m in work.centre. Returns these arms' total probability, and how many directions are waiting.
    """
    mean, step = work.centre, work.context
    mass, waiting = 0.0, 0
    for arm in range(len(contexts)):
        if arm == chosen or probs[arm] == 0:
            continue
        if mass == 0:
            read_context(mean, contexts[arm], False)
        else:
            read_context(step, contexts[arm], False)
            add_to(step, -1.0, mean)
            share = probs[arm] / (mass + probs[arm])
            waiting = add_direction(models, slot, mass * share, step, waiting, work)
            add_to(mean, share, step)
        mass += probs[arm]
    return mass, waiting


@kernel
def update(state: SemiState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    """B += XXᵀ + Σπ_i(b_i − b̄)(b_i − b̄)ᵀ and y += 2Xr, in one step fewer than there are arms with π > 0.

    With m the mean of the other arms and q = 1 − π_a, X = q(b_a − m), and the increment of B is their
    scatter about m plus q(b_a − m)(b_a − m)ᵀ.
    """
    if probs[arm] >= 1:
        return
    models, work, dim = state.models, state.work, contexts.shape[1]
    user = 0 if state.shared else user
    if state.roster.slot[user] == PRIOR:
        copy_model(models, enrol(state.roster, user), models, PRIOR)
    slot, lead = state.roster.slot[user], work.context
    begin_update(models, slot, dim)
    others, waiting = _add_spread_of_others(models, slot, contexts, arm, probs, work)
    read_context(lead, contexts[arm], False)
    add_to(lead, -1.0, work.centre)
    waiting = add_direction(models, slot, others, lead, waiting, work)
    add_to(models.moment[slot], 2 * others * reward, lead)
    settle(models, slot, dim, waiting, work)


@kernel
def _write_norms(state: SemiState, user: int, contexts: np.ndarray, arm: int, out: np.ndarray) -> None:
    """Write ‖X‖ in the Γ⁻¹ and B⁻¹ norms, whose sums over a user's rounds have the ratio Ψ_j."""
    work = state.work
    centred, product = work.context, work.product
    squares = 0.0
    for row in range(len(work.panel)):
        squares += (work.panel[row, arm] - dot(work.probs, work.panel[row])) ** 2
    centre_context(work, contexts, arm, work.probs)
    combine_rows(product, centred, state.models.inverse[state.roster.slot[user]], len(product))
    out[0], out[1] = math.sqrt(squares), math.sqrt(max(dot(centred, product), 0.0))


def theory_v(delta_norms: np.ndarray, noise: float, dim: int, lam: float, rounds: int) -> np.ndarray:
    """Return the v_j of the paper's Algorithm 1, with δ = 0.05 and R the noise's standard deviation."""
    confidence = math.log(24 * float(rounds) ** 4 / 0.05 * (1 + 1 / lam))
    return (4 * noise + 12) * math.sqrt(dim * confidence) + math.sqrt(lam) * (1 + delta_norms)


class _SemiParametric(Policy):
    _kernels = Kernels("semigraphts", choose, update, estimate, _write_norms)
    _needs_probs = True

    def __init__(self, graph: Any, dim: int, seed: int | None, **settings: Any) -> None:
        super().__init__(graph, dim, seed, **settings)
        lam = checked_number("lam", settings["lam"])
        v = np.array([checked_number("v", each, 0) for each in np.ravel(settings["v"]).tolist()])
        if len(v) not in (1, self._graph.n_users):
            raise ValueError(f"v must be one number, or one for each of the {self._graph.n_users} users")
        self._settings["v"] = v if len(v) > 1 else float(v[0])  # the caller may change its array
        self._draws = checked_count("draws", settings["draws"])
        self._state = SemiState(
            roster=new_roster(self._graph.n_users),
            models=new_ridges(self.dim, lam),
            rng=self._rng,
            links=self._graph.links,
            v=v,
            lam=lam,
            shared=bool(settings.get("shared")),
            **self._scratch(1),
        )

    def add_user(self, user: Hashable, friends: Any = (), *, v: float | None = None) -> None:
        """Add a user, as `Policy.add_user` does. Where each has its own `v`, it gets this `v`, or the others' mean."""
        with self._lock:
            weights, others = checked_friends(self._graph, user, friends), self._state.v[: self._graph.n_users]
            if v is not None or len(others) > 1:
                own = others.mean() if v is None else checked_number("v", v, 0)
                self._settings["v"] = np.append(np.broadcast_to(others, self._graph.n_users), own)
                self._state = self._state._replace(v=self._settings["v"])
            self._add_user(user, weights)

    def _scratch(self, arms: int) -> dict[str, Any]:
        return {
            "work": new_work(self.dim, arms, self._graph.most_friends),
            "sampler": new_sampler(self.dim, arms, self._draws),
        }


class SemiGraphTS(_SemiParametric):
    """Semi-parametric Thompson sampling with a graph-Laplacian prior. It is unbiased under any baseline reward.

    It draws from N(μ̂_j, v²Γ_j⁻¹), where μ̂_j = μ̄_j − λB_j⁻¹Σ l_jk μ̄_k and Γ_j = B_j + λ²Σ l_jk²B_k⁻¹, and regresses
    rewards on contexts centred by their π-weighted mean.

    Choi, Kim, Paik and Paik, Semi-Parametric Contextual Bandits with Graph-Laplacian Regularization, Algorithm 2.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale, or an array with one for each user.
        lam: The regularisation λ.
        draws: The number of Monte Carlo draws from which the arms' probabilities are estimated.

    Examples:
        >>> import networkx as nx
        >>> policy = SemiGraphTS(nx.Graph([("ann", "bo")]), dim=2, v=0.1, lam=1.0, seed=0)
        >>> contexts = [[1.0, 0.0], [0.0, 1.0]]
        >>> for _ in range(20):
        ...     choice = policy.choose("ann", contexts)
        ...     policy.update("ann", contexts, choice, reward=float(choice.arm == 1))
        >>> policy.choose("bo", contexts).arm
        1
    """

    has_theory_v = True
    _diagnostics = ("gamma_norm", "gram_norm")

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: Any = 0.1,
        lam: float = 1.0,
        seed: int | None = None,
        draws: int = 1000,
        explore: float = 0.0,
    ) -> None:
        super().__init__(graph, dim, seed, v=v, lam=lam, draws=draws, explore=explore)


class SemiTS(_SemiParametric):
    """SemiGraphTS with no edges: one model for each user, or with `shared=True` one for all. Kim and Paik 2019.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale.
        lam: The regularisation λ.
        draws: The number of Monte Carlo draws from which the arms' probabilities are estimated.
        shared: Whether all users share one model.
    """

    uses_graph = False

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: float = 0.1,
        lam: float = 1.0,
        seed: int | None = None,
        draws: int = 1000,
        shared: bool = False,
        explore: float = 0.0,
    ) -> None:
        super().__init__(graph, dim, seed, v=v, lam=lam, draws=draws, shared=shared, explore=explore)

    def _most_slots(self) -> int:
        return 2 if self._state.shared else super()._most_slots()


# The covariance of a few arms' scores among many features, in O(d²) for each arm and with no factor of Γ.
#
# Γ = B + E, where B ⪰ λI and the friends' part E ⪯ λsI for s = Σ l_jk² ≤ 1. So B⁻¹Γ has its eigenvalues in [1, 1 + s],
# and a few steps of Chebyshev's iteration solve ΓX = C. With R = C − ΓX, the error of Xᵀ(C + R) as CᵀΓ⁻¹C is the square
# of theirs.


@inline
def _spread(links: Links, user: int) -> float:
    spread = 0.0
    for link in range(links.start[user], links.stop[user]):
        spread += links.share[link] ** 2
    return spread


@inline
def steps_for(links: Links, user: int, rows: int, arms: int) -> int:
    """Return how many steps reach the tolerance, or 0 if a Cholesky factor costs less."""
    if rows < BLAS_ROWS:
        return 0
    spread = _spread(links, user)
    rate = spread / (1 + math.sqrt(1 + spread)) ** 2
    steps = math.ceil(math.log(TOLERANCE / 4) / (2 * math.log(rate))) if rate > 0 else 1
    products = 2 * steps if rate > 0 else 1
    return steps if _ROWS_A_PRODUCT * arms * products <= rows else 0


@inline
def _root_in_panel(panel: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Fill the panel so that panelᵀpanel = left·rightᵀ, which is symmetric and may be singular."""
    for row in range(len(panel)):
        clear(panel[row])
    for j in range(len(left)):
        for i in range(j, len(left)):
            panel[j, i] = dot(left[j], right[i])
        variance = panel[j, j]
        for k in range(j):
            add_to(panel[j], -panel[k, j], panel[k])
        assign(panel[j], 0.0 if panel[j, j] <= 1e-12 * abs(variance) else 1 / math.sqrt(panel[j, j]), panel[j])
        for k in range(j):
            panel[j, k] = 0.0


@kernel
def score_by_steps(
    ridges: Ridges, links: Links, slots: np.ndarray, user: int, lam: float, contexts: np.ndarray, steps: int, work: Work
) -> None:
    """Do what `score_arms` does, but with a panel that stands for each context less the first."""
    arms, (rows, cols), spread = len(contexts), work.matrix.shape, _spread(links, user)
    wanted, rest = work.root[:arms], work.root[arms : 2 * arms]  # C and R, one arm a row
    solved, step = work.root[2 * arms : 3 * arms], work.root[3 * arms : 4 * arms]
    for arm in range(arms):
        read_context(wanted[arm], contexts[arm], False)
        work.scores[arm] = dot(wanted[arm], work.estimate)
    for arm in range(arms - 1, -1, -1):
        add_to(wanted[arm], -1.0, wanted[0])
        assign(rest[arm], 1.0, wanted[arm])
        clear(solved[arm])
    if spread > 0:
        for row in range(rows):
            clear(work.matrix[row, diagonal_vector(row) :])
        add_friends_inverses(ridges, links, slots, user, lam, work)
    for k in range(steps):
        pace = 1 / (1 + spread * math.cos(math.pi * (2 * k + 1) / (4 * steps)) ** 2)
        fortran(
            "dgemm", "N", "N", cols, arms, rows, pace, ridges.inverse[slots[user]], cols, rest, cols, 0.0, step, cols
        )
        scale = -1.0 if spread > 0 else 0.0
        fortran("dsymm", "L", "L", rows, arms, scale, work.matrix, cols, step, cols, 1 - pace, rest, cols)
        for arm in range(arms):
            add_to(solved[arm], 1.0, step[arm])
    for arm in range(arms):
        add_to(rest[arm], 1.0, wanted[arm])
    _root_in_panel(work.panel, solved, rest)
