"""GOB.Lin and CoLin: one ridge regression over all users' preferences.

Each is a Gaussian prior K ⊗ I on the n·d preferences, with its own n × n matrix K, so one Kalman filter serves both.
Its covariance P is too large for the processor's cache, so downdates wait and are applied many at a time.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import linalg

from ..compiled.jit import inline, kernel
from ..compiled.limits import checked_number
from ..compiled.linalg import add_outer, add_to, fortran, padded
from ..compiled.simd import zeros
from ..errors import TooLargeError
from .base import Policy
from .parts.loops import Kernels
from .parts.workspace import Work, new_work, play_best, read_context
from .state import PRIOR, Roster, enrol, new_roster

WAITING = 32  # downdates
MAX_GIB = 2.0  # of P; a round then takes milliseconds
_ROUNDING = 2e-15  # of a variance, relative to its size before the downdates; adding it keeps P definite


class Sums(NamedTuple):
    """Each user's data, from which the posterior is computed again when the graph changes."""

    gram: np.ndarray
    moment: np.ndarray


class Posterior(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray  # upper triangle; P is this less the outer products of ...
    downdates: np.ndarray  # ... the first (rounds mod WAITING) of these rows


class JointState(NamedTuple):
    roster: Roster
    models: Sums
    posterior: Posterior
    rounds: np.ndarray
    rng: np.ndarray
    work: Work
    column: np.ndarray  # P·x
    overlaps: np.ndarray  # downdates·x
    features: int
    v: float
    intercept: bool
    widens: bool  # by √ln(t + 1)


@kernel
def estimate(state: JointState, user: int) -> None:
    for col in range(state.features):
        state.work.estimate[col] = state.posterior.mean[user * state.features + col]


@inline
def _multiply(matrix: np.ndarray, row: int, col: int, height: int, width: int, x: np.ndarray, out: np.ndarray) -> None:
    """Set out = (the block of the matrix that starts at this row and column)·x."""
    fortran("dgemv", "T", width, height, 1.0, matrix[row, col:], matrix.shape[1], x, 1, 0.0, out, 1)


@kernel
def _predict(state: JointState, user: int) -> tuple[float, float]:
    """Return the mean and variance of the score of work.context."""
    mean, covariance, downdates = state.posterior.mean, state.posterior.covariance, state.posterior.downdates
    context, dim = state.work.context, state.features
    first, waiting = user * dim, state.rounds[0] % WAITING
    fortran("dsymv", "L", dim, 1.0, covariance[first, first:], len(mean), context, 1, 0.0, state.column[first:], 1)
    _multiply(downdates, 0, first, waiting, dim, context, state.overlaps)
    score = variance = rounding = 0.0
    for col in range(dim):
        score += context[col] * mean[first + col]
        variance += context[col] * state.column[first + col]
        rounding += _ROUNDING * context[col] ** 2 * abs(covariance[first + col, first + col])
    for row in range(waiting):
        variance -= state.overlaps[row] ** 2
    return score, abs(variance) + rounding


@kernel
def choose(state: JointState, user: int, contexts: np.ndarray) -> int:
    v = state.v * (math.sqrt(math.log(state.rounds[0] + 2)) if state.widens else 1.0)
    for arm in range(len(contexts)):
        read_context(state.work.context, contexts[arm], state.intercept)
        score, variance = _predict(state, user)
        state.work.scores[arm] = score + v * math.sqrt(variance)
    return play_best(state.work, len(contexts), state.rng)


@kernel
def update(state: JointState, user: int, contexts: np.ndarray, arm: int, probs: np.ndarray, reward: float) -> None:
    mean, covariance, downdates = state.posterior.mean, state.posterior.covariance, state.posterior.downdates
    context, column = state.work.context, state.column
    slot = enrol(state.roster, user) if state.roster.slot[user] == PRIOR else state.roster.slot[user]
    read_context(context, contexts[arm], state.intercept)
    add_outer(state.models.gram[slot], 1.0, context, False)
    add_to(state.models.moment[slot], reward, context)

    score, variance = _predict(state, user)
    size, dim, waiting = len(mean), state.features, state.rounds[0] % WAITING
    first, last = user * dim, (user + 1) * dim
    _multiply(covariance, 0, first, first, dim, context, column)
    fortran("dgemv", "N", size - last, dim, 1.0, covariance[first, last:], size, context, 1, 0.0, column[last:], 1)
    fortran("dgemv", "N", size, waiting, -1.0, downdates, size, state.overlaps, 1, 1.0, column, 1)
    gain, scale = (reward - score) / (1 + variance), 1 / math.sqrt(1 + variance)
    for col in range(size):
        mean[col] += gain * column[col]
        downdates[waiting, col] = scale * column[col]
    state.rounds[0] += 1
    if waiting == WAITING - 1:
        for row in range(size):
            covariance[row, row] *= 1 + _ROUNDING
        fortran("dsyrk", "L", "N", size, WAITING, -1.0, downdates, size, 1.0, covariance, size)


class _Joint(Policy):
    _kernels = Kernels("joint", choose, update, estimate)
    _matrices = 1
    _stored = ("roster", "models", "posterior", "rounds")
    _widens: ClassVar[bool]

    def __init__(
        self,
        graph: Any,
        dim: int,
        *,
        v: float = 0.1,
        lam: float = 1.0,
        seed: int | None = None,
        intercept: bool = False,
        max_gib: float = MAX_GIB,
        explore: float = 0.0,
    ) -> None:
        super().__init__(graph, dim, seed, v=v, lam=lam, intercept=intercept, max_gib=max_gib, explore=explore)
        self._features, self._lam = self.dim + bool(intercept), checked_number("lam", lam)
        self.check_size(self._graph.n_users, dim, **self._settings)
        rows, cols = padded(self._features)
        roster, models = new_roster(self._graph.n_users), Sums(zeros(1, rows, cols), zeros(1, cols))
        self._state = JointState(
            roster=roster,
            models=models,
            rounds=zeros(1, dtype=np.int64),
            overlaps=zeros(WAITING),
            features=self._features,
            v=checked_number("v", v, 0),
            intercept=bool(intercept),
            widens=self._widens,
            **self._posterior(roster, models),
            rng=self._rng,
            **self._scratch(1),
        )

    @classmethod
    def check_size(cls, n_users: int, dim: int, **settings: Any) -> None:
        size = n_users * (dim + bool(settings.get("intercept")))
        limit = checked_number("max_gib", settings.get("max_gib", MAX_GIB))
        if 8 * size**2 > limit * 2**30:
            raise TooLargeError(
                f"{cls.__name__} keeps a matrix of (users × features)² = {size:,}² numbers, or "
                f"{8 * size**2 / 2**30:,.1f} GiB, and max_gib is {limit:g}. Use fewer users or features, raise "
                "max_gib (algo.max_gib), or use GraphUCB (algo=graphucb), which keeps a small matrix for each user."
            )

    @classmethod
    def memory_for(cls, n_users: int, dim: int, rounds: int) -> int:
        return super().memory_for(n_users, dim, rounds) + 8 * n_users**2 * ((dim + 1) ** 2 + 4)

    def _prior_factor(self, weights: np.ndarray) -> np.ndarray:
        """Return R, with RRᵀ = λK."""
        raise NotImplementedError

    def _posterior(self, roster: Roster, sums: Sums) -> dict[str, Any]:
        """Compute the posterior. With S the Gram matrices and R for R⊗I, P = R(λI + RᵀSR)⁻¹Rᵀ, and the mean is Py."""
        users, dim = self._graph.n_users, self._features
        factor, size = self._prior_factor(self._graph.weights.toarray()), users * dim
        slots = np.append(roster.slot, np.full(users, PRIOR))[:users]
        if slots.any():
            inner = np.einsum("ja,jb,jxy->axby", factor, factor, sums.gram[slots, :dim, :dim], optimize=True)
            inner = inner.reshape(size, size)
            inner[np.diag_indices(size)] = inner.diagonal() * (1 + size * _ROUNDING) + self._lam
            half = linalg.solve_triangular(linalg.cholesky(inner), np.kron(factor.T, np.eye(dim)), trans="T")
            covariance = half.T @ half
        else:
            covariance = np.kron(factor @ factor.T / self._lam, np.eye(dim))
        mean = covariance @ sums.moment[slots, :dim].ravel()
        return {"posterior": Posterior(mean, covariance, zeros(WAITING, size)), "column": zeros(size)}

    def _add_user(self, user: Any, friends: dict[int, float]) -> None:
        self.check_size(self._graph.n_users + 1, self.dim, **self._settings)
        super()._add_user(user, friends)

    def _outgrown(self) -> dict[str, Any]:
        return super()._outgrown() | self._posterior(self._state.roster, self._state.models)

    def _scratch(self, arms: int) -> dict[str, Any]:
        return {"work": new_work(self._features, arms, 0)}


class GOBLin(_Joint):
    """LinUCB on all users' preferences at once, with prior precision λ(I + D − W) ⊗ I and widths times √ln(t + 1).

    It keeps an nd × nd matrix, and refuses one of more than `max_gib` GiB.

    Cesa-Bianchi, Gentile and Zappella 2013.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale.
        lam: The regularisation λ.
        intercept: Whether to add a constant feature.
        max_gib: The largest covariance matrix to allow, in GiB.

    Examples:
        >>> import networkx as nx
        >>> policy = GOBLin(nx.path_graph(2), dim=1)
        >>> policy.update(0, [[1.0]], 0, reward=5.0)
        >>> [policy.estimate(user).round(3).item() for user in (0, 1)]
        [2.0, 1.0]
    """

    _widens = True

    def _prior_factor(self, weights: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(np.diag(weights.sum(axis=1)) - weights)
        return vectors / np.sqrt(1 + np.maximum(values, 0))


class CoLin(_Joint):
    """LinUCB on the context w_j ⊗ b, where w_j is column j of I + W, scaled to sum to 1.

    It keeps an nd × nd matrix, and refuses one of more than `max_gib` GiB. `estimate` gives the mixture Θw_j.

    Wu, Wang, Gu and Wang 2016.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        v: The exploration scale.
        lam: The regularisation λ.
        intercept: Whether to add a constant feature.
        max_gib: The largest covariance matrix to allow, in GiB.
    """

    _widens = False

    def _prior_factor(self, weights: np.ndarray) -> np.ndarray:
        mixing = np.eye(len(weights)) + weights
        return mixing / mixing.sum(axis=1, keepdims=True)
