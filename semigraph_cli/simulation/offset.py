"""Detect an offset in the rewards, which a linear policy with no intercept cannot fit."""

import math
from collections.abc import Iterator

import numpy as np

from ..envs.base import Rounds

_MOST_ROUNDS = 5000
_LEAST_T = 4  # an offset must be this many standard errors from 0
_LEAST_SHARE = 0.1  # and this share of the rewards' standard deviation


def _sample(batches: Iterator[Rounds], rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the context and the reward of one arm in each of the first rounds, taking the arms in turn."""
    contexts, rewards = [], []
    taken = 0
    while taken < rounds:
        batch = next(batches)
        rows = np.arange(min(len(batch.users), rounds - taken))
        arms = (taken + rows) % batch.rewards.shape[1]
        contexts.append(batch.contexts[rows, arms])
        rewards.append(batch.rewards[rows, arms])
        taken += len(rows)
    return np.concatenate(contexts), np.concatenate(rewards)


def reward_offset(batches: Iterator[Rounds], rounds: int) -> float | None:
    """Return the intercept of a regression of the rewards on the contexts, if leaving it out clearly matters.

    It does not matter if the contexts can make up a constant, as one-hot features can.
    """
    contexts, rewards = _sample(batches, min(rounds, _MOST_ROUNDS))
    targets = np.column_stack([np.ones(len(rewards)), rewards])
    coefficients, _, rank, _ = np.linalg.lstsq(contexts, targets, rcond=None)
    constant, unexplained = (targets - contexts @ coefficients).T  # what the contexts leave of each
    length, freedom = np.linalg.norm(constant), len(rewards) - rank - 1
    if freedom < 1 or length < 1e-6:
        return None
    offset = constant @ unexplained / length**2
    noise = np.linalg.norm(unexplained - offset * constant) / math.sqrt(freedom)
    least = max(_LEAST_T * noise, _LEAST_SHARE * rewards.std() * math.sqrt(len(rewards)))
    return float(offset) if abs(offset) * length > least else None
