"""G-TS: Thompson sampling on all users' preferences at once, with no matrix larger than one user's.

Let B be the block-diagonal matrix of the users' own λI + Σbbᵀ, μ̄ = B⁻¹y their own estimates, L the symmetric normalised
Laplacian, and H = λB⁻¹(L ⊗ I). The precision is P = B(I + H), so for ξ ~ N(0, B⁻¹) a draw from the posterior is

    w = (I + H)⁻¹μ̄ + v·(I + H)^-½·ξ.

H's eigenvalues lie in [0, 2], whatever the graph and the data. There, both functions are close to a short Chebyshev
series, and each further term cuts the error to about a quarter. A series of degree k reads only the users within k
edges.

The kernels work on w/√degree, for which L becomes the random-walk Laplacian of the graph's links.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate

from ..compiled.jit import kernel
from ..compiled.limits import checked_count, checked_number
from ..compiled.linalg import add_to, assign, assign_upper, clear, combine_rows, invert, padded
from ..compiled.rng import fill_normal
from ..compiled.simd import zeros
from ..compiled.triangular import backward, rotate_in
from ..graph import Links
from .base import Policy
from .parts.loops import Kernels
from .parts.regressions import average_friends, new_roots, own_slot
from .parts.thompson import Sampler, new_sampler, sample_arm
from .parts.workspace import Work, new_work, read_context, score_arms
from .state import PRIOR, Roster, new_roster

DRAW_DEGREE = 4  # leaves an error of 0.2% in the friends' draws, of which the user's own takes at most half
NOISE_RADIUS = 2  # in edges; the ξ of all who are further away add about 0.1% at most to the variance of a draw
ESTIMATE_DEGREE = 26  # leaves only rounding error


class Regressions(NamedTuple):
    """Each user's own ridge regression."""

    root: np.ndarray  # U, with UᵀU = B
    target: np.ndarray  # U⁻ᵀy
    inverse: np.ndarray  # B⁻¹
    mean: np.ndarray  # μ̄


class Series(NamedTuple):
    """The Chebyshev coefficients, in x = H − I, of the two functions."""

    of_mean: np.ndarray
    of_noise: np.ndarray


class Ball(NamedTuple):
    """The users around the present one, and scratch arrays with a row for each user of the graph."""

    users: np.ndarray  # the nearest first
    within: np.ndarray  # how many are within each distance
    is_reached: np.ndarray  # false between searches
    noise: np.ndarray  # v·ξ
    sums: np.ndarray  # the last two of Clenshaw's recurrence, with that of term k at k mod 2


class GraphState(NamedTuple):
    roster: Roster
    models: Regressions
    rng: np.ndarray
    work: Work
    sampler: Sampler
    links: Links
    root_degrees: np.ndarray
    ball: Ball
    series: Series
    features: int
    v: float
    lam: float
    intercept: bool


def _coefficients(power: float) -> np.ndarray:
    return chebinterpolate(lambda x: (2 + x) ** power, ESTIMATE_DEGREE)


@kernel
def _find_ball(ball: Ball, links: Links, user: int, radius: int) -> None:
    """Search breadth first."""
    ball.users[0], ball.within[0], ball.is_reached[user] = user, 1, True
    searched, count = 0, 1
    for distance in range(1, radius + 1):
        for each in ball.users[searched:count]:
            for friend in links.friend[links.start[each] : links.stop[each]]:
                if not ball.is_reached[friend]:
                    ball.users[count], ball.is_reached[friend] = friend, True
                    count += 1
        searched, ball.within[distance] = ball.within[distance - 1], count
    for each in ball.users[:count]:
        ball.is_reached[each] = False


@kernel
def _draw_noise(state: GraphState, count: int, v: float) -> None:
    normals = state.work.context
    clear(normals)
    for user in state.ball.users[:count]:
        fill_normal(state.rng, normals, state.features)
        assign(normals, v, normals)
        backward(state.models.root[state.roster.slot[user]], normals, state.ball.noise[user])


@kernel
def _draw_friends(state: GraphState, user: int, v: float, degree: int) -> None:
    """Put the friends' w/√degree in ball.sums[0], by Clenshaw's recurrence s_k = term_k + 2x·s_{k+1} − s_{k+2}."""
    ball, series, gap, shift = state.ball, state.series, state.work.centre, state.work.product
    _find_ball(ball, state.links, user, degree + 1)
    noisy = ball.within[NOISE_RADIUS] if v > 0 else 0
    _draw_noise(state, noisy, v)
    for k in range(degree, -1, -1):
        sums, later, factor = ball.sums[k % 2], ball.sums[1 - k % 2], 2.0 if k > 0 else 1.0
        for place, each in enumerate(ball.users[: ball.within[k + 1]]):
            slot, total, scale = state.roster.slot[each], sums[each], 1 / state.root_degrees[each]
            if k + 2 <= degree:
                assign(total, -1.0, total)
            else:
                clear(total)
            add_to(total, scale * series.of_mean[k], state.models.mean[slot])
            if place < noisy:
                add_to(total, scale * series.of_noise[k], ball.noise[each])
            if k + 1 <= degree:
                average_friends(gap, later, state.links, None, each)
                add_to(gap, -1.0, later[each])
                combine_rows(shift, gap, state.models.inverse[slot], len(shift))
                add_to(total, -factor * state.lam, shift)
                add_to(total, -factor, later[each])


@kernel
def _condition_on_friends(state: GraphState, user: int, v: float, degree: int) -> None:
    """Put the user's mean in work.estimate and the root of its precision in work.root, given its friends' draws."""
    work, slot = state.work, state.roster.slot[user]
    assign_upper(work.root, 1.0, state.models.root[slot])
    assign(work.estimate, 1.0, state.models.target[slot])
    if state.root_degrees[user] > 0:
        _draw_friends(state, user, v, degree)
        friends, weight = work.centre, math.sqrt(state.lam)
        average_friends(friends, state.ball.sums[0], state.links, None, user)
        for col in range(state.features):  # the friends act as one observation of each feature
            clear(work.context)
            work.context[col] = weight
            rotate_in(work.root, work.estimate, work.context, weight * state.root_degrees[user] * friends[col], 0.0)
    backward(work.root, work.estimate, work.estimate)


@kernel
def estimate(state: GraphState, user: int) -> None:
    _condition_on_friends(state, user, 0.0, ESTIMATE_DEGREE)


@kernel
def choose(state: GraphState, user: int, contexts: np.ndarray) -> int:
    """Draw the friends, and then the user given them. That is a draw from the posterior, and the last step has a π."""
    _condition_on_friends(state, user, state.v, DRAW_DEGREE)
    score_arms(state.work, contexts, state.intercept)
    return sample_arm(state.sampler, state.work, len(contexts), state.v, state.rng)


@kernel
def update(state: GraphState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    models, work, slot = state.models, state.work, own_slot(state.roster, state.models, user)
    read_context(work.context, contexts[arm], state.intercept)
    rotate_in(models.root[slot], models.target[slot], work.context, reward, 0.0)
    invert(models.root[slot], models.inverse[slot], work.matrix)
    backward(models.root[slot], models.target[slot], models.mean[slot])


class GTS(Policy):
    """Play the best arm under a draw from N(P⁻¹y, v²P⁻¹), with P = λ(I + L) ⊗ I + blockdiag(Σbbᵀ) and y = Σrb.

    L is the symmetric normalised Laplacian, with a zero row for a user who has no friends. Memory grows as nd², where
    GOB.Lin's grows as n²d², but a choice reads all users within five edges, which in a social graph is nearly all.

    A choice's `probs` are conditional on the friends' draws. The arm is drawn from them, so they can serve as a log's
    propensities.

    Vaswani, Schmidt and Lakshmanan 2017.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale.
        lam: The regularisation λ.
        draws: The number of Monte Carlo draws from which the arms' probabilities are estimated.
        intercept: Whether to add a constant feature.

    Examples:
        >>> import networkx as nx
        >>> policy = GTS(nx.path_graph(2), dim=1)
        >>> policy.update(0, [[1.0]], 0, reward=5.0)
        >>> [policy.estimate(user).round(3).item() for user in (0, 1)]
        [2.0, 1.0]
    """

    _kernels = Kernels("gts", choose, update, estimate)

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: float = 0.1,
        lam: float = 1.0,
        seed: int | None = None,
        draws: int = 1000,
        intercept: bool = False,
        explore: float = 0.0,
    ) -> None:
        super().__init__(graph, dim, seed, v=v, lam=lam, draws=draws, intercept=intercept, explore=explore)
        self._features, self._draws = self.dim + bool(intercept), checked_count("draws", draws)
        lam = checked_number("lam", lam)
        roots = new_roots(self._features, lam)
        models = Regressions(*roots, zeros(*roots.root.shape), zeros(*roots.target.shape))
        np.fill_diagonal(models.inverse[PRIOR], 1 / lam)
        self._state = GraphState(
            roster=new_roster(self._graph.n_users),
            models=models,
            rng=self._rng,
            links=self._graph.links,
            series=Series(_coefficients(-1), _coefficients(-0.5)),
            features=self._features,
            v=checked_number("v", v, 0),
            lam=lam,
            intercept=bool(intercept),
            **self._graph_fields(),
            **self._scratch(1),
        )

    @classmethod
    def memory_for(cls, n_users: int, dim: int, rounds: int) -> int:
        return super().memory_for(n_users, dim, rounds) + 8 * n_users * (3 * padded(dim + 1)[1] + 3)

    def _graph_fields(self) -> dict[str, Any]:
        users, cols = self._graph.n_users, padded(self._features)[1]
        ball = Ball(
            users=zeros(users, dtype=np.int32),
            within=zeros(ESTIMATE_DEGREE + 2, dtype=np.int64),
            is_reached=zeros(users, dtype=np.bool_),
            noise=zeros(users, cols),
            sums=zeros(2, users, cols),
        )
        return {"root_degrees": np.sqrt(self._graph.weights.sum(axis=1)), "ball": ball}

    def _outgrown(self) -> dict[str, Any]:
        return super()._outgrown() | self._graph_fields()

    def _scratch(self, arms: int) -> dict[str, Any]:
        return {"work": new_work(self._features, arms, 0), "sampler": new_sampler(self._features, arms, self._draws)}
