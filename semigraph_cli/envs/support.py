"""Can a log support an answer? Each doubt is a sentence, with what would cure it."""

import math
from collections.abc import Mapping

import numpy as np

from ..data.source import show
from ..data.tables import some

FEWEST_ROWS = 100  # effective rows, rewards in the log, and rounds to learn from
FEWEST_REWARDS = 30  # among a policy's effective rows; with fewer, its mean score is not yet normal
_OFF = 0.1  # by which a mean weight may miss 1, or a policy fall short of its rounds
_BY_CHANCE = 8  # an item that was due this often goes unshown once in 3,000 logs


def rare_share(rewards: np.ndarray) -> float:
    """Of the rewards that are not the commonest: the clicks, where most rows have none."""
    return 1 - int(np.unique(rewards, return_counts=True)[1].max()) / len(rewards)


def _misses_one(mean: float, variance: float, rows: int) -> bool:
    """Weights average 1 if the propensities are right, and the logger could show whatever the policy chooses."""
    return abs(mean - 1) > max(_OFF, 3 * math.sqrt(max(variance, 0) / rows))


def _why(mean: float) -> str:
    unshown = "the logger never shows some of those candidates, or " * (mean < 1)
    return f"weights average {mean:.2f}, and should average 1: {unshown}the propensities or candidates are wrong."


def log_doubts(weights: np.ndarray, rare: float, rate: float, unshown: Mapping[str, float]) -> list[str]:
    """`weights` are uniform choice's. `unshown` has the times that it would have shown each item that is missing."""
    doubts, rows, mean = [], len(weights), float(weights.mean())
    if (rewards := round(rare * rows)) < FEWEST_ROWS:
        doubts.append(
            f"Only {rewards:,} of the {rows:,} rows have a click, or another reward than the usual one. "
            f"So few cannot rank learners: that takes {FEWEST_ROWS} at the least."
        )
    if never := [item for item, due in unshown.items() if due > _BY_CHANCE + math.log(len(unshown))]:
        doubts.append(
            f"The logger never shows {len(never):,} of the candidates ({some(list(map(show, never)))}), "
            "so nothing is known of them. Take them out of the candidates, or of env.items."
        )
    elif _misses_one(mean, float(weights.var()), rows):
        doubts.append(f"Uniform choice's {_why(mean)}")
    if rate * rows < FEWEST_ROWS:
        doubts.append(
            f"A policy learns from only about {rate * rows:,.0f} rounds, since the log is short for its propensities. "
            "A higher env.quantile may give more, with more bias."
        )
    return doubts


def policy_doubts(name: str, rows: int, means: Mapping[str, float], rare: float, rate: float) -> list[str]:
    """`means` has a policy's totals, and its effective rows, as means over seeds."""
    mean, effective = means["weight"] / rows, means["effective_rows"]
    if _misses_one(mean, means["weight_squares"] / rows - mean**2, rows):
        return [f"For the choices of {name}, the {_why(mean)}"]
    if effective < FEWEST_ROWS or effective * rare < FEWEST_REWARDS:
        return [
            f"{name} has only {effective:,.0f} effective rows, with about {effective * rare:,.0f} rewards among them. "
            "It takes a longer log, or a logger that explores more."
        ]
    if (lost := means["rounds_lost"] / (rate * rows)) > _OFF:
        return [f"{name} missed {lost:.0%} of its rounds, on items that the logger seldom shows. Lower env.quantile."]
    return []
