"""Check that a log has enough data for an estimate: its rewards, its support and the effective sample size."""

import itertools
import math
import statistics
from collections.abc import Mapping

import numpy as np

from ...data.logs.log import Log
from ...data.source import show, some
from .propensities import least_z

FEWEST_ROWS = 100  # for the effective sample size, rewards in the log, and rounds to learn from
FEWEST_REWARDS = 30  # in a policy's effective sample; with fewer, its mean score is not yet normal
FEW_ROWS = 5  # that must not carry most of a variance
FIRST_ROUNDS = 100  # which decide most of the variance across training runs
CERTAIN = 0.9  # a policy that always gives one arm this much probability is not random
MOST_SHARED = 2 / 3  # of those rounds; with more, the seeds of such a policy mostly learn the same
_OFF = 0.1  # by which a mean weight may miss 1, or a policy fall short of its rounds
_BY_CHANCE = 8  # an item that was due this often goes unshown once in 3,000 logs


def rare_share(rewards: np.ndarray) -> float:
    """Return the share of the rewards that are not the commonest, such as the clicks where most rows have none."""
    return 1 - int(np.unique(rewards, return_counts=True)[1].max()) / len(rewards)


def largest(squares: np.ndarray) -> np.ndarray:
    """Return the few largest squares, in order."""
    return np.sort(np.partition(squares, max(0, len(squares) - FEW_ROWS))[-FEW_ROWS:])


def overlap_of(learnt: list[np.ndarray]) -> float:
    """Return the mean share of their training rows that two seeds have in common."""
    pairs = itertools.combinations(map(set, learnt), 2)
    shares = [len(one & other) / max(len(one), len(other), 1) for one, other in pairs]
    return statistics.fmean(shares) if shares else 0.0


def heavy_tail_warnings(whose: str, of_few: float, squares: float, is_binary: bool) -> list[str]:
    """Warn if a few rows carry most of a variance. Such a sample mostly understates both its mean and its spread."""
    if of_few <= squares / 2:
        return []
    advice = "Cap the largest rewards, use an outcome of yes or no, or bring a longer log."
    if is_binary:
        advice = "Those rows have tiny propensities: bring a longer log, or one whose logging policy explores more."
    return [
        f"Only {FEW_ROWS} rows carry {of_few / squares:.0%} of the variance of {whose}, so an interval cannot be "
        f"trusted. {advice}"
    ]


def overlap_warning(name: str, overlap: float, sample: float, seeds: int) -> str:
    keys = f"env.sample={min(0.5, sample * 2 / 3):.2g}" + (" seeds=20" if seeds < 20 else "")
    return (
        f"{name} is not random, and its seeds learn from {overlap:.0%} the same first rows, so they do not show the "
        f"variance across training runs. To let them differ, set {keys}."
    )


def heaviest(weights: np.ndarray) -> float:
    """Return the largest importance weight, apart from the rarest."""
    return float(np.quantile(weights, 0.999, method="higher"))


def _misses_one(mean: float, variance: float, rows: int, heavy: float) -> bool:
    """Test whether importance weights average 1, as they do with true propensities and full support.

    A mean below 1 may come from too few draws of the `heavy` weights, which then understate the variance too.
    """
    variance = max(variance, 0) + max(1 - mean, 0) * heavy
    return abs(mean - 1) > max(_OFF, least_z(1) * math.sqrt(variance / rows))


def _why(mean: float) -> str:
    unshown = "the logging policy never shows some of those candidates, or " if mean < 1 else ""
    return f"weights average {mean:.2f}, and should average 1: {unshown}the propensities or candidates are wrong."


def reward_warnings(rewards: np.ndarray, rare: float, is_binary: bool) -> list[str]:
    if (clicks := round(rare * len(rewards))) < FEWEST_ROWS:
        return [
            f"Only {clicks:,} of the {len(rewards):,} rows have a click, or another reward than the usual one. "
            f"So few cannot rank learners: that takes {FEWEST_ROWS} at the least."
        ]
    squares = (rewards - rewards.mean()) ** 2
    return heavy_tail_warnings("the rewards", largest(squares).sum(), squares.sum(), is_binary)


def support_warnings(weights: np.ndarray, unshown: Mapping[str, float]) -> list[str]:
    """Check uniform choice's `weights`. `unshown` has how often it would have shown each item that the log lacks."""
    if never := [item for item, due in unshown.items() if due > _BY_CHANCE + math.log(len(unshown))]:
        return [
            f"The log never shows {len(never):,} of the candidates ({some(list(map(show, never)))}), "
            "so nothing is known of them. Take them out of the candidates, or of env.items."
        ]
    mean = float(weights.mean())
    is_off = _misses_one(mean, float(weights.var()), len(weights), heaviest(weights))
    return [f"Uniform choice's {_why(mean)}"] if is_off else []


def length_warnings(rounds: float, rate_can_rise: bool) -> list[str]:
    """Warn of a short replay. `rate_can_rise` says whether a higher quantile would give a higher acceptance rate."""
    if rounds >= FEWEST_ROWS:
        return []
    quantile = "A higher env.quantile may give more, with more bias; " if rate_can_rise else ""
    return [
        f"A policy learns from only about {rounds:,.0f} rounds, since the log is short for its propensities. "
        f"{quantile}env.learn=all gives it every row."
    ]


def policy_warnings(name: str, rows: int, means: Mapping[str, float], rare: float, rate: float, log: Log) -> list[str]:
    """Check a policy's weights and scores. `means` has its totals and effective sample size, as means over seeds."""
    mean, effective = means["weight"] / rows, means["effective_rows"]
    if _misses_one(mean, means["weight_squares"] / rows - mean**2, rows, heaviest(1 / log.propensities)):
        return [f"For the choices of {name}, the {_why(mean)}"]
    if effective < FEWEST_ROWS or effective * rare < FEWEST_REWARDS:
        return [
            f"{name} has an effective sample size of only {effective:,.0f}, with about {effective * rare:,.0f} rewards "
            "in it. It takes a longer log, or a logging policy that explores more."
        ]
    if rate and (lost := means["rounds_lost"] / (rate * rows)) > _OFF:
        return [f"{name} missed {lost:.0%} of its rounds, on items that the log seldom shows. Lower env.quantile."]
    return heavy_tail_warnings(
        f"{name}'s scores", means["largest_squares"], means["score_squares"], log.has_binary_rewards
    )
