"""What the runner needs from an environment."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..graph import UserGraph
from .unit import RewardUnit

_BATCH_BYTES = 2**21
_BATCH_ROUNDS = 2048


class Rounds(NamedTuple):
    """A batch of rounds. A policy sees the users, the contexts and the reward of the arm that it chose."""

    users: np.ndarray  # (rounds,): positions in the graph
    contexts: np.ndarray  # (rounds, arms, dim)
    rewards: np.ndarray  # (rounds, arms): what each arm would pay, with baseline and noise
    means: np.ndarray  # (rounds, arms): expected rewards, up to a constant in each round; they decide regret


def blank_batch(arms: int, dim: int) -> Rounds:
    """Room for one batch: long enough to hide Python's overhead, short enough to stay in the cache."""
    size = max(1, min(_BATCH_ROUNDS, _BATCH_BYTES // (8 * arms * dim)))
    return Rounds(np.zeros(size, np.int64), np.zeros((size, arms, dim)), *np.zeros((2, size, arms)))


class Logged(NamedTuple):
    """A batch of a log's rows. A matrix has a column for each candidate, and a row uses its first `counts`."""

    users: np.ndarray
    counts: np.ndarray
    arms: np.ndarray  # the candidate that was shown
    items: np.ndarray  # (rows, candidates): places in the table of features
    rewards: np.ndarray
    propensities: np.ndarray
    bars: np.ndarray  # a policy is given the row if its probability of that arm is above this
    predictions: np.ndarray  # (rows, candidates): the reward model's q
    x: np.ndarray  # (rows, features of the context), each beginning with a 1
    singles: np.ndarray  # the score of the best single item
    centres: np.ndarray  # (rows, candidates): under env.learn=all, what stands for the policy's own probabilities
    matched: np.ndarray  # whether the row may then be given to a policy that centres on those
    # What the policy answers
    probs: np.ndarray  # (rows, candidates)
    learnt: np.ndarray  # whether it was given the row to learn from
    skipped: np.ndarray  # rows that it then left out as outliers, less any earlier one that it took in after all


def blank_logged(arms: int, width: int = 1, learns_all: bool = False) -> Logged:
    """In a replay, `centres` has no columns."""
    size = max(1, min(_BATCH_ROUNDS, _BATCH_BYTES // (24 * arms + 8 * (width - 1))))
    users, counts, shown = np.zeros((3, size), np.int64)
    (rewards, propensities, bars, singles), (predictions, probs) = np.zeros((4, size)), np.zeros((2, size, arms))
    items, (matched, learnt) = np.zeros((size, arms), np.int64), np.ones((2, size), np.bool_)
    x, centres = np.ones((size, width)), np.zeros((size, arms if learns_all else 0))
    given = users, counts, shown, items, rewards, propensities, bars, predictions, x, singles, centres, matched
    return Logged(*given, probs, learnt, np.zeros(size, np.int64))


class Environment:
    graph: UserGraph
    dim: int
    n_arms: int
    positive_rewards = False  # is random choice's reward positive by design, so that a ratio has a meaning?
    intercept = False  # do linear policies get a constant feature unless told otherwise?
    account: dict[str, Any]  # what was read and what was dropped
    learnt_share = 1.0  # of the rounds that a policy meets, about how many it learns from
    shown_unit = RewardUnit()  # in which policies are told their rewards
    has_costs = False  # are its rewards costs, of which less is better?
    head_start = 0  # tuning rounds that a policy learns from before it is evaluated

    @property
    def metric(self) -> str:
        return "reward_ratio" if self.positive_rewards else "regret_ratio"

    def activity(self) -> np.ndarray:
        """For each user, a number in proportion to its share of the rounds."""
        return np.ones(self.graph.n_users)

    def standard_unit(self) -> RewardUnit:
        """One in which the rewards are of order 1, as those of our own simulations are by design."""
        return RewardUnit()

    def for_tuning(self) -> "Environment":
        """A simulation has fresh rounds for every seed. A log must set rows aside."""
        return self

    def rounds(self, seed: int) -> Iterator[Rounds]:
        """Batches, decided by the seed alone. Each may overwrite the one before."""
        raise NotImplementedError

    def delta_norms(self) -> np.ndarray | None:
        """‖Δ_j‖ = ‖Σ_k l_jk μ_k‖ for each user, where the true preferences are known."""
        return None
