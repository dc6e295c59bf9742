"""Accumulate a policy's regret and reward, beside the exact expectations of random choice."""

from typing import Any

import numpy as np

from ..compiled.jit import kernel
from ..envs.base import Rounds
from ..envs.catalog import NO_INTERACTION, Catalog

COLUMNS = ("regret", "reward", "random_regret", "random_reward")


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


class RegretAccumulator:
    columns: tuple[str, ...] = COLUMNS

    def add(self, batch: Rounds, arms: np.ndarray, before: int, totals: np.ndarray) -> np.ndarray:
        regrets = np.empty(len(arms))
        _add_regret(batch.rewards, batch.means, arms, totals, regrets)
        return regrets

    def arrays(self) -> dict[str, np.ndarray]:
        return {}


class RepeatAccumulator(RegretAccumulator):
    """Also records which interactions have paid, since any further reward from them is a repeat."""

    def __init__(self, env: Catalog) -> None:
        self.paid = np.zeros(len(env.record.users), np.bool_)

    def add(self, batch: Any, arms: np.ndarray, before: int, totals: np.ndarray) -> np.ndarray:
        chosen = batch.interactions[np.arange(len(arms)), arms]
        self.paid[chosen[chosen != NO_INTERACTION]] = True
        return super().add(batch, arms, before, totals)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"first_rewards": np.array(np.count_nonzero(self.paid))}
