"""What is added up as rounds go by. Row t + 1 of `totals` adds round t to row t, so batches do not change the sums."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..envs.base import Environment, Logged


class Tally(NamedTuple):
    columns: tuple[str, ...]
    add: Callable[[Any, np.ndarray, int, np.ndarray, np.ndarray], None]  # (batch, arms, rounds before, totals, each)
    each: str  # what `add` says of each round
    sign: int  # turns the first total into a loss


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


@kernel
def _add_scores(rows: Logged, rate: float, before: int, totals: np.ndarray, gains: np.ndarray) -> None:
    """A row scores Σπ_i·q_i + w(r − q_a). Squares are taken about the mean, by Welford's recurrence."""
    for t in range(len(rows.users)):
        arm, reward, seen = rows.arms[t], rows.rewards[t], before + t
        weight, shown = rows.probs[t, arm] / rows.propensities[t], rows.predictions[t, arm]
        score = shown + weight * (reward - shown)
        for other in range(rows.counts[t]):  # π may sum to 1 only roughly, and q may be far from 0
            score += rows.probs[t, other] * (rows.predictions[t, other] - shown)
        gains[t], share = score - reward, seen / (seen + 1)
        score_squares = share * (score - totals[t, 0] / max(seen, 1)) ** 2
        gain_squares = share * (gains[t] - (totals[t, 0] - totals[t, 1]) / max(seen, 1)) ** 2
        learnt, lost = 1.0 if rows.learnt[t] else 0.0, max(rate * weight - 1, 0.0)
        for column, step in enumerate((score, reward, learnt, lost, weight, weight**2, score_squares, gain_squares)):
            totals[t + 1, column] = totals[t, column] + step


def tally_for(env: Environment) -> Tally:
    if env.metric == "value":
        return Tally(
            (*"score logged rounds_learnt rounds_lost weight weight_squares score_squares gain_squares".split(),),
            lambda batch, arms, *rest: _add_scores(batch, env.learnt_share, *rest),
            "gain",
            -1,
        )
    return Tally(
        ("regret", "reward", "random_regret", "random_reward"),
        lambda batch, arms, before, *rest: _add_regret(batch.rewards, batch.means, arms, *rest),
        "regret",
        1,
    )
