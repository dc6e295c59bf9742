"""The Python interface of AutoGraphTS."""

import math
from typing import Any

import numpy as np
from scipy.special import pdtr, pdtrc

from ...compiled.limits import checked_count
from ...compiled.linalg import padded
from ...compiled.simd import zeros
from ..base import Policy
from ..parts.loops import Kernels
from ..parts.thompson import new_sampler
from ..parts.workspace import new_work
from ..saving import Arrays, Header
from ..state import PRIOR, mapped, new_roster, with_capacity
from .constants import CONSTANTS
from .fits import (
    FITS,
    NO_FACTOR,
    ROWS,
    FeatureScale,
    first_preference,
    fit_shape,
    most_rows,
    new_fits,
    new_histories,
    new_rows,
    new_workspace,
)
from .floor import new_floor
from .forgetting import LEARNERS, new_contrast, new_detectors
from .hyperparameters import OWN, SHARED, TRUST, new_hyperparameters, new_optimiser
from .kernels import choose, forgotten, learn, rows_taken, update
from .model import estimate
from .outliers import OutlierCounts, new_outlier_filter
from .state import State, Users, Vectors
from .stored import added_since_format_1, check_histories, shrunk, unshrunk, upgraded

_SHARED_FITS = 4  # the population's, the one for users without a factor, and two of scratch
_SLACK = 1.25


class AutoGraphTS(Policy):
    """Thompson sampling on one hierarchical model of preferences and baseline, with nothing to tune.

    It learns how far to pool over all users and over friends, how the baseline follows time and the contexts, and the
    noise. The units of the rewards and of the features do not matter to it.

    It is this project's own policy, and is not in the paper.

    `graph`, `dim`, `seed` and `explore`, and the errors, are as in `Policy`.

    Args:
        draws: The number of Monte Carlo draws from which the arms' probabilities are estimated.

    Examples:
        >>> import networkx as nx
        >>> policy = AutoGraphTS(nx.path_graph(3), dim=2, seed=0)
        >>> contexts = [[1.0, 0.0], [0.0, 1.0]]
        >>> for t in range(300):
        ...     choice = policy.choose(t % 2, contexts)
        ...     policy.update(t % 2, contexts, choice, reward=4000 + 700 * (choice.arm == 1))
        >>> policy.estimate(2).argmax().item()
        1
    """

    __module__ = __package__  # where pickles find it

    _kernels = Kernels("auto", choose, update, estimate, learn=learn, rows_taken=rows_taken)
    _needs_probs = True
    _format = 4
    _constants = CONSTANTS
    _stored = (
        "roster",
        "models",
        "fits",
        "rows",
        "used",
        "population",
        "shared_mean",
        "levels",
        "hyperparameters",
        "feature_scale",
        "totals",
        "detector",
        "recent_contrast",
        "played",
        "squared_rounds",
        "outlier_filter",
    )

    def __init__(
        self, graph: Any, dim: int, *, seed: int | None = None, draws: int = 1000, explore: float = 0.0
    ) -> None:
        super().__init__(graph, dim, seed, draws=draws, explore=explore)
        self._draws, dim = checked_count("draws", draws), self.dim
        feature_scale = FeatureScale(zeros(dim), zeros(dim), zeros(dim))
        feature_scale.scales[:] = 1.0
        constants, optimiser = self._constants, new_optimiser(self._constants)
        self._state = State(
            roster=new_roster(self._graph.n_users),
            models=Users(
                histories=new_histories(dim),
                published=zeros(1, padded(dim)[1]),
                levels=zeros(1, len(constants.user_windows)),
                detectors=new_detectors(dim),
                changed=zeros(1, dtype=np.bool_),
            ),
            fits=new_fits(dim),
            rows=new_rows(dim),
            used=np.ones(2, np.int64),
            population=new_fits(dim),
            shared_mean=zeros(fit_shape(dim)[1]),
            levels=zeros(len(constants.population_windows)),
            hyperparameters=new_hyperparameters(optimiser),
            feature_scale=feature_scale,
            totals=zeros(3),
            detector=new_detectors(dim),
            recent_contrast=zeros(padded(dim)[1]),
            played=zeros(dim),
            squared_rounds=zeros(1),
            outlier_filter=new_outlier_filter(dim, fit_shape(dim)[1]),
            constants=constants,
            rng=self._rng,
            links=self._graph.links,
            first=first_preference(dim),
            most_rows=most_rows(dim),
            vectors=Vectors(*zeros(len(Vectors._fields), fit_shape(dim)[1])),
            log_lams=zeros(SHARED - OWN),
            spare=new_fits(dim),
            workspace=new_workspace(dim),
            optimiser=optimiser,
            latest=zeros(padded(dim)[1]),
            contrast=new_contrast(dim),
            **self._scratch(1),
        )

    @property
    def graph_trust(self) -> float:
        """The trust β, from 0 to 1: how much of its friends' departure from the average user is expected of a user.

        It starts at 0.5, and moves only once users with friends have been served.
        """
        with self._lock:
            return float(self._state.hyperparameters.values[TRUST])

    @property
    def forgotten(self) -> float:
        """The share of its past rounds that it has discounted at change points."""
        with self._lock:
            return forgotten(self._state.detector, self._state.totals)

    def outlier_counts(self) -> OutlierCounts:
        """Count the outlying rewards that it has held back, and those that it has let in as rare large rewards.

        Returns:
            A named tuple of `held_back` and `let_in`. A reward that was held back and later confirmed counts in both.
        """
        with self._lock:
            return OutlierCounts(*self._state.outlier_filter.counts.tolist())

    def statistics(self) -> dict[str, float]:
        """Return the series that a run records: the outlier counts, `forgotten`, and with any edges, `graph_trust`."""
        with self._lock:
            trust = {"graph_trust": self.graph_trust} if self._graph.most_friends else {}
            return trust | {"forgotten": self.forgotten} | self.outlier_counts()._asdict()

    @classmethod
    def memory_for(cls, n_users: int, dim: int, rounds: int) -> int:
        return memory_for(np.array([rounds / n_users]), n_users, dim)

    @classmethod
    def memory_for_visits(cls, visits: np.ndarray, dim: int) -> int:
        return memory_for(*np.unique(visits, return_counts=True), dim)

    def _fit_rounds(self, rounds: int) -> None:
        """Make room for so many rounds, each of which may also release the round that the outlier filter held."""
        super()._fit_rounds(rounds)
        state, users = self._state, self._graph.n_users
        fits, rows = state.used.tolist()
        if rounds > 1 or fits + 2 > len(state.fits.rounds) or rows + 2 > len(state.rows.earlier):
            self._fit_stack("rows", ROWS, min(rounds + 1, state.most_rows * users))
            self._fit_stack("fits", FITS, 2 + likely_fits(rounds / users, users, self._dim))

    def _fit_users(self, users: np.ndarray) -> None:
        state = self._state
        if len(state.fits.rounds) > self._graph.n_users:
            return
        users, visits = np.unique(users, return_counts=True)
        histories, slots = state.models.histories, state.roster.slot[users]
        due = (histories.place[slots] == NO_FACTOR) & (histories.rounds[slots] + visits > state.most_rows)
        self._fit_stack("fits", FITS, int(due.sum()) + 1)

    def _fit_stack(self, field: str, counter: int, more: int) -> None:
        state = self._state
        stack, used = getattr(state, field), int(state.used[counter])
        if len(stack[0]) < used + more:
            in_use = mapped(stack, lambda array: array[:used])  # copying the rest would make the system back it
            self._state = state._replace(**{field: with_capacity(in_use, max(used + more, used + used // 2))})

    def _scratch(self, arms: int) -> dict[str, Any]:
        rows = 2 * padded(self.dim)[0]
        sampler = new_sampler(rows, arms, self._draws)
        return {
            "work": new_work(self.dim, arms, 0),
            "sampler": sampler,
            "noise_panel": zeros(rows, padded(arms)[1]),
            "floor": new_floor(self.dim, arms),
        }

    def _arrays(self) -> Arrays:
        lengths = {"fits": self._state.used[FITS], "rows": self._state.used[ROWS]}
        return {name: array[: lengths.get(name.partition(".")[0])] for name, array in super()._arrays().items()}

    def _packed(self) -> tuple[Header, Arrays]:
        header, arrays = super()._packed()
        return header, shrunk(arrays)

    def _unpacked(self, arrays: Arrays, number: int) -> Arrays:
        return unshrunk(arrays, self._dim) if number == self._format else upgraded(arrays, number, self._dim)

    def _fit_arrays(self, arrays: Arrays) -> None:
        super()._fit_arrays(arrays)
        self._fit_stack("fits", FITS, len(arrays["fits.rounds"]))
        self._fit_stack("rows", ROWS, len(arrays["rows.earlier"]))
        self._state.used[:] = len(arrays["fits.rounds"]), len(arrays["rows.earlier"])

    def _added_since_format_1(self, arrays: Arrays) -> Arrays:
        added = (
            "detector.",
            "models.detectors.",
            "models.changed",
            "recent_contrast",
            "played",
            "squared_rounds",
            "outlier_filter.",
        )
        blank = {name: array for name, array in self._arrays().items() if name.startswith(added)}
        return blank | added_since_format_1(arrays, self.dim)

    def _check_indices(self) -> None:
        super()._check_indices()
        check_histories(self._arrays())
        held, slots = self._state.outlier_filter.held, self._state.roster.slot
        if held.waiting[0] and not (0 <= held.user[0] < len(slots) and slots[held.user[0]] != PRIOR):
            raise ValueError("a reward is held for a user who has no model")

    def _watch_log(self, certain: bool) -> None:
        """Do not warn, since this policy learns from certain choices too."""


# How much memory AutoGraphTS takes, if each user's number of rounds is Poisson.


def likely_fits(visits: float, users: int, dim: int) -> int:
    """Return how many factors are usually enough for so many users who each expect so many rounds."""
    return min(users, math.ceil(_SLACK * users * pdtrc(most_rows(dim), visits)))


def memory_for(visits: np.ndarray, users: np.ndarray | int, dim: int) -> int:
    """Return the bytes needed, where so many users expect each of these numbers of rounds."""
    (rows, cols), most = fit_shape(dim), most_rows(dim)
    fit, row = (rows + 2) * cols, cols + 2
    history = cols + (1 + LEARNERS) * padded(dim)[1] + len(CONSTANTS.user_windows) + 2 * LEARNERS + 7
    kept = visits * pdtr(most - 1, visits) + most * pdtrc(most, visits)  # the mean of min(rounds, most)
    each = history * -np.expm1(-visits) + row * kept + fit * pdtrc(most, visits)
    return int(np.sum(users * (8 * each + 12)) + 8 * fit * _SHARED_FITS)
