"""What is added up as rounds go by. Row t + 1 of `totals` adds round t to row t, so batches do not change the sums."""

from typing import Any

import numpy as np

from ..compiled.jit import kernel
from ..envs.base import Environment, Logged
from ..envs.catalog import NO_INTERACTION, Catalog, Offers
from ..envs.log import Replay
from ..evaluation.doubts import CERTAIN, FEW_ROWS, FIRST_ROUNDS, largest
from ..evaluation.scores import TOTALS, add_scores


@kernel
def _add_regret(
    rewards: np.ndarray, means: np.ndarray, arms: np.ndarray, totals: np.ndarray, regrets: np.ndarray
) -> None:
    count = means.shape[1]
    for t, arm in enumerate(arms):
        best, shortfall, paid = means[t, 0], 0.0, 0.0
        for other in range(count):
            best = max(best, means[t, other])
        for other in range(count):
            shortfall += best - means[t, other]
            paid += rewards[t, other]
        regrets[t] = best - means[t, arm]
        for column, gain in enumerate((regrets[t], rewards[t, arm], shortfall / count, paid / count)):
            totals[t + 1, column] = totals[t, column] + gain


class Tally:
    """What is added up in one game."""

    columns: tuple[str, ...] = ("regret", "reward", "random_regret", "random_reward")
    each = "regret"  # what `add` says of each round

    def __init__(self, env: Any) -> None:
        self.env = env

    @staticmethod
    def loss_sign(env: Any) -> int:
        """What turns the first total into a loss."""
        return 1

    def add(self, batch: Any, arms: np.ndarray, before: int, totals: np.ndarray, each: np.ndarray) -> None:
        _add_regret(batch.rewards, batch.means, arms, totals, each)

    def kept(self) -> dict[str, np.ndarray]:
        """What it knows besides the totals."""
        return {}


class CatalogTally(Tally):
    """It also notes which interactions have paid, since all further reward comes from repeats."""

    def __init__(self, env: Catalog) -> None:
        super().__init__(env)
        self.paid = np.zeros(len(env.record.users), np.bool_)

    def add(self, batch: Offers, arms: np.ndarray, before: int, totals: np.ndarray, each: np.ndarray) -> None:
        super().add(batch, arms, before, totals, each)
        chosen = batch.interactions[np.arange(len(arms)), arms]
        self.paid[chosen[chosen != NO_INTERACTION]] = True

    def kept(self) -> dict[str, np.ndarray]:
        return {"first_rewards": np.array(np.count_nonzero(self.paid))}


class LogTally(Tally):
    """It also keeps what the intervals and the doubts need."""

    columns = TOTALS
    each = "gain"

    def __init__(self, env: Replay) -> None:
        super().__init__(env)
        self.gains = env.clusters.blank() if env.clusters else np.zeros(0)  # by cell
        self.largest_squares = np.zeros(FEW_ROWS)  # what single rows added to `score_squares`
        self.first_learnt = np.zeros(0, np.int64)  # rows
        self.is_random = False
        self.rounds_skipped = 0
        self.singles = self.gains.copy()  # the best single item's scores
        self.favours = env.bands.blank() if env.bands else np.zeros(0)

    @staticmethod
    def loss_sign(env: Replay) -> int:
        return -env.sign

    def add(self, batch: Logged, arms: np.ndarray, before: int, totals: np.ndarray, each: np.ndarray) -> None:
        add_scores(batch, self.env.rejection_rate, before, totals, each)
        if not self.env.clusters:
            return
        self.rounds_skipped += int(batch.skipped.sum())
        self.env.clusters.add(self.gains, before, batch.users, each)
        self.env.clusters.add(self.singles, before, batch.users, batch.singles)
        if self.env.bands:  # over the second half, when it has learnt something
            early = max(0, self.env.clusters.ends[-1] // 2 - before)
            self.env.bands.add(self.favours, self.env.start + before + early, Logged(*(its[early:] for its in batch)))
        squares = np.diff(totals[:, self.columns.index("score_squares")])
        self.largest_squares = largest(np.append(self.largest_squares, squares))
        self.first_learnt = np.append(self.first_learnt, before + np.flatnonzero(batch.learnt))[:FIRST_ROUNDS]
        if not self.is_random:
            offered = np.arange(batch.probs.shape[1]) < batch.counts[:, None]
            self.is_random = not (offered & (batch.probs >= CERTAIN)).any(axis=1).all()

    def kept(self) -> dict[str, np.ndarray]:
        return {
            "gains": self.gains,
            "singles": self.singles,
            "favours": self.favours,
            "largest_squares": self.largest_squares,
            "first_learnt": self.first_learnt,
            "is_random": np.array(self.is_random),
            "rounds_skipped": np.array(self.rounds_skipped),
        }


def tally_for(env: Environment) -> type[Tally]:
    if isinstance(env, Replay):
        return LogTally
    return CatalogTally if isinstance(env, Catalog) else Tally
