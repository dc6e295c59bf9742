"""The Python face of AutoGraphTS."""

from typing import Any

import numpy as np

from ...compiled.limits import checked_count
from ...compiled.linalg import padded
from ...compiled.simd import zeros
from ..base import Kernels, Policy
from ..parts.roster import PRIOR, new_roster
from ..parts.storage import Arrays
from ..parts.thompson import new_sampler
from ..parts.workspace import new_work
from .dials import CROWD_RATES, OWN, SHARED, TRUST, USER_RATES, new_dials, new_stepper
from .fits import Units, first_preference, fit_shape, new_bench, new_fits
from .floor import new_floor
from .forgetting import CROWD_LEARNERS, USER_LEARNERS, new_contrast, new_memories
from .gate import new_gate
from .kernels import choose, forgotten, learn, note, update
from .model import estimate
from .state import State, Users, Vectors
from .upgrade import added_since_format_1


class AutoGraphTS(Policy):
    """Thompson sampling on one hierarchical model of preferences and baseline, with nothing to tune. Not the paper's.

    It learns how far to pool over all users and over friends, how the baseline follows time and the contexts, and the
    noise. The units of the rewards and of the features do not matter to it.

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

    _kernels = Kernels("auto", choose, update, estimate, note, learn)
    _needs_probs = True
    _stored = (
        "roster",
        "models",
        "crowd",
        "levels",
        "dials",
        "units",
        "tally",
        "memory",
        "habit",
        "played",
        "squared_rounds",
        "gate",
    )
    _notes = ("graph_trust", "forgotten")

    def __init__(
        self, graph: Any, dim: int, *, seed: int | None = None, draws: int = 1000, explore: float = 0.0
    ) -> None:
        super().__init__(graph, dim, seed, draws=draws, explore=explore)
        self._draws, dim = checked_count("draws", draws), self.dim
        units = Units(zeros(dim), zeros(dim), zeros(dim))
        units.scales[:] = 1.0
        self._state = State(
            roster=new_roster(self._graph.n_users),
            models=Users(
                fits=new_fits(dim),
                published=zeros(1, padded(dim)[1]),
                levels=zeros(1, len(USER_RATES)),
                memories=new_memories(dim, USER_LEARNERS),
                changed=zeros(1, dtype=np.bool_),
            ),
            crowd=new_fits(dim),
            levels=zeros(len(CROWD_RATES)),
            dials=new_dials(),
            units=units,
            tally=zeros(3),
            memory=new_memories(dim, CROWD_LEARNERS),
            habit=zeros(padded(dim)[1]),
            played=zeros(dim),
            squared_rounds=zeros(1),
            gate=new_gate(dim, fit_shape(dim)[1]),
            rng=self._rng,
            links=self._graph.links,
            first=first_preference(dim),
            vectors=Vectors(*zeros(len(Vectors._fields), fit_shape(dim)[1])),
            log_lams=zeros(SHARED - OWN),
            spare=new_fits(dim),
            bench=new_bench(dim),
            stepper=new_stepper(),
            latest=zeros(padded(dim)[1]),
            contrast=new_contrast(dim),
            **self._scratch(1),
        )

    @property
    def graph_trust(self) -> float:
        """β, from 0 to 1: how much of its friends' departure from the average user is expected of a user.

        It starts at 0.5, and moves only once users with friends have been served.
        """
        with self._lock:
            return float(self._state.dials.values[TRUST])

    @property
    def forgotten(self) -> float:
        """The share of all that it has learnt which it has let go again, when tastes seemed to change."""
        with self._lock:
            return forgotten(self._state.memory, self._state.tally)

    @classmethod
    def memory_for(cls, n_users: int, dim: int, rounds: int) -> int:
        rows, cols = fit_shape(dim)
        return 8 * (rows + 4) * cols * (min(rounds, n_users) + 5) + 12 * n_users

    def _scratch(self, arms: int) -> dict[str, Any]:
        rows = 2 * padded(self.dim)[0]
        sampler = new_sampler(rows, arms, self._draws)
        return {
            "work": new_work(self.dim, arms, 0),
            "sampler": sampler,
            "doubts": zeros(rows, padded(arms)[1]),
            "floor": new_floor(self.dim, arms),
        }

    def _added_since_format_1(self, arrays: Arrays) -> Arrays:
        added = ("memory.", "models.memories.", "models.changed", "habit", "played", "squared_rounds", "gate.")
        blank = {name: array for name, array in self._arrays().items() if name.startswith(added)}
        return blank | added_since_format_1(arrays, self.dim)

    def _check_indices(self) -> None:
        super()._check_indices()
        held, slots = self._state.gate.held, self._state.roster.slot
        if held.waiting[0] and not (0 <= held.user[0] < len(slots) and slots[held.user[0]] != PRIOR):
            raise ValueError("a reward is held for a user who has no model")

    def _watch_log(self, certain: bool) -> None:
        """It learns from certain choices too."""
