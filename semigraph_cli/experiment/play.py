"""Play one unit of work: a fresh policy on one stream of rounds."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from ..compiled.jit import kernel
from ..envs.base import Environment, Rounds
from ..errors import NumericalError
from .cache import Entry
from .players import Player

TOTALS = ("regret", "reward", "random_regret", "random_reward")
_SLICE_SECONDS = 0.1  # about how often a unit reports progress, and can be stopped


@kernel
def _tally(rewards: np.ndarray, means: np.ndarray, arms: np.ndarray, totals: np.ndarray, regrets: np.ndarray) -> None:
    """Row t + 1 of `totals` adds round t to row t, so the sums do not depend on how rounds are batched."""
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


def timed_slices(
    env: Environment, player: Player, seed: int, rounds: int
) -> Iterator[tuple[Rounds, np.ndarray, np.ndarray, float]]:
    """Play in slices of bounded time; yield each with its arms, its notes and the policy's seconds."""
    played, size = 0, 1
    for batch in env.rounds(seed):
        start = 0
        while start < len(batch.users):
            part = Rounds(*(array[start : start + min(size, rounds - played)] for array in batch))
            count = len(part.users)
            arms, notes = np.empty(count, np.int64), np.empty((count, len(player.notes)))
            began = time.thread_time()
            player.play(part, arms, notes, played)
            seconds = time.thread_time() - began
            yield part, arms, notes, seconds
            start, played = start + count, played + count
            if played == rounds:
                return
            size = max(1, min(8 * size, len(batch.users), int(count * _SLICE_SECONDS / max(seconds, 1e-6))))


def play_unit(
    env: Environment, player: Player, seed: int, marks: np.ndarray, by_user: bool, advance: Callable[[int], None]
) -> Entry:
    """`curve` holds the TOTALS, and `notes` the policy's notes, at each of the rounds in `marks`.

    `users` holds each user's visits, regret and sums of the notes.
    """
    curve, noted = np.zeros((len(marks), len(TOTALS))), np.zeros((len(marks), len(player.notes)))
    users = np.zeros((env.graph.n_users if by_user else 0, 2 + len(player.notes)))
    running, played, logged, seconds = np.zeros(len(TOTALS)), 0, 0, 0.0
    for part, arms, notes, spent in timed_slices(env, player, seed, int(marks[-1])):
        totals, regrets = np.empty((len(arms) + 1, len(TOTALS))), np.empty(len(arms))
        totals[0] = running
        _tally(part.rewards, part.means, arms, totals, regrets)
        reached = int(marks.searchsorted(played + len(arms), side="right"))
        rows = marks[logged:reached] - played
        curve[logged:reached], noted[logged:reached] = totals[rows], notes[rows - 1]
        if by_user:
            np.add.at(users, part.users, np.column_stack([np.ones(len(arms)), regrets, notes]))
        running, played, logged, seconds = totals[-1], played + len(arms), reached, seconds + spent
        advance(len(arms))
    arrays = {"curve": curve, "notes": noted, "users": users}
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise NumericalError("a total is not finite: scale the features and rewards down.")
    return Entry(arrays, {"seconds": seconds, "notes": list(player.notes)})
