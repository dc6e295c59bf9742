"""Can a log support an answer? Each doubt is a sentence, with what would cure it."""

import itertools
import math
import statistics
from collections.abc import Mapping

import numpy as np

from ..data.logs.log import Log
from ..data.source import show, some
from .draws import least_z

FEWEST_ROWS = 100  # effective rows, rewards in the log, and rounds to learn from
FEWEST_REWARDS = 30  # among a policy's effective rows; with fewer, its mean score is not yet normal
FEW_ROWS = 5  # that must not carry most of a variance
FIRST_ROUNDS = 100  # in which most of a learner's luck is decided
CERTAIN = 0.9  # a policy that always gives one arm this much probability is not random
MOST_SHARED = 2 / 3  # of those rounds; with more, the seeds of such a policy mostly have the same luck
_OFF = 0.1  # by which a mean weight may miss 1, or a policy fall short of its rounds
_BY_CHANCE = 8  # an item that was due this often goes unshown once in 3,000 logs


def rare_share(rewards: np.ndarray) -> float:
    """Of the rewards that are not the commonest: the clicks, where most rows have none."""
    return 1 - int(np.unique(rewards, return_counts=True)[1].max()) / len(rewards)


def largest(squares: np.ndarray) -> np.ndarray:
    """The few largest, in order."""
    return np.sort(np.partition(squares, max(0, len(squares) - FEW_ROWS))[-FEW_ROWS:])


def overlap_of(learnt: list[np.ndarray]) -> float:
    """Given the rows that each seed learnt from, the share that two seeds have in common, on average."""
    pairs = itertools.combinations(map(set, learnt), 2)
    shares = [len(one & other) / max(len(one), len(other), 1) for one, other in pairs]
    return statistics.fmean(shares) if shares else 0.0


def wild_doubts(whose: str, of_few: float, squares: float, is_binary: bool) -> list[str]:
    """Such a sample mostly lacks the rarest and largest values, and so understates both its mean and its spread."""
    if of_few <= squares / 2:
        return []
    cure = "Cap the largest rewards, use an outcome of yes or no, or bring a longer log."
    if is_binary:
        cure = "Those rows have tiny propensities: bring a longer log, or one whose logging policy explores more."
    return [
        f"Only {FEW_ROWS} rows carry {of_few / squares:.0%} of the variance of {whose}, so an interval cannot be "
        f"trusted. {cure}"
    ]


def luck_doubt(name: str, overlap: float, sample: float, seeds: int) -> str:
    keys = f"env.sample={min(0.5, sample * 2 / 3):.2g}" + (" seeds=20" if seeds < 20 else "")
    return (
        f"{name} is not random, and its seeds learn from {overlap:.0%} the same first rows, so they do not show the "
        f"luck of learning. To let them differ, set {keys}."
    )


def heaviest(weights: np.ndarray) -> float:
    """Return the largest importance weight, apart from a few freaks."""
    return float(np.quantile(weights, 0.999, method="higher"))


def _misses_one(mean: float, variance: float, rows: int, heavy: float) -> bool:
    """Weights average 1 if the propensities are right, and the logger could show whatever the policy chooses.

    A mean below 1 may come from too few draws of the `heavy` weights, which then understate the variance too.
    """
    variance = max(variance, 0) + max(1 - mean, 0) * heavy
    return abs(mean - 1) > max(_OFF, least_z(1) * math.sqrt(variance / rows))


def _why(mean: float) -> str:
    unshown = "the logger never shows some of those candidates, or " if mean < 1 else ""
    return f"weights average {mean:.2f}, and should average 1: {unshown}the propensities or candidates are wrong."


def reward_doubts(rewards: np.ndarray, rare: float, is_binary: bool) -> list[str]:
    if (clicks := round(rare * len(rewards))) < FEWEST_ROWS:
        return [
            f"Only {clicks:,} of the {len(rewards):,} rows have a click, or another reward than the usual one. "
            f"So few cannot rank learners: that takes {FEWEST_ROWS} at the least."
        ]
    squares = (rewards - rewards.mean()) ** 2
    return wild_doubts("the rewards", largest(squares).sum(), squares.sum(), is_binary)


def support_doubts(weights: np.ndarray, unshown: Mapping[str, float]) -> list[str]:
    """`weights` are uniform choice's. `unshown` has the times that it would have shown each item that is missing."""
    if never := [item for item, due in unshown.items() if due > _BY_CHANCE + math.log(len(unshown))]:
        return [
            f"The logger never shows {len(never):,} of the candidates ({some(list(map(show, never)))}), "
            "so nothing is known of them. Take them out of the candidates, or of env.items."
        ]
    mean = float(weights.mean())
    is_off = _misses_one(mean, float(weights.var()), len(weights), heaviest(weights))
    return [f"Uniform choice's {_why(mean)}"] if is_off else []


def length_doubts(rounds: float, rate_can_rise: bool) -> list[str]:
    """Warn of a short replay. `rate_can_rise` says whether a higher quantile would give a higher acceptance rate."""
    if rounds >= FEWEST_ROWS:
        return []
    quantile = "A higher env.quantile may give more, with more bias; " if rate_can_rise else ""
    return [
        f"A policy learns from only about {rounds:,.0f} rounds, since the log is short for its propensities. "
        f"{quantile}env.learn=all gives it every row."
    ]


def policy_doubts(name: str, rows: int, means: Mapping[str, float], rare: float, rate: float, log: Log) -> list[str]:
    """`means` has a policy's totals, its effective rows and the sum of its largest squares, as means over seeds."""
    mean, effective = means["weight"] / rows, means["effective_rows"]
    if _misses_one(mean, means["weight_squares"] / rows - mean**2, rows, heaviest(1 / log.propensities)):
        return [f"For the choices of {name}, the {_why(mean)}"]
    if effective < FEWEST_ROWS or effective * rare < FEWEST_REWARDS:
        return [
            f"{name} has only {effective:,.0f} effective rows, with about {effective * rare:,.0f} rewards among them. "
            "It takes a longer log, or a logger that explores more."
        ]
    if rate and (lost := means["rounds_lost"] / (rate * rows)) > _OFF:
        return [f"{name} missed {lost:.0%} of its rounds, on items that the logger seldom shows. Lower env.quantile."]
    return wild_doubts(f"{name}'s scores", means["largest_squares"], means["score_squares"], log.has_binary_rewards)
