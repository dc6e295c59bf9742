"""Play a policy on one stream of rounds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..compiled.jit import kernel
from ..envs.base import Environment, Rounds
from ..errors import NumericalError
from .cache import Entry
from .machine import fine_clock
from .players import Player

TOTALS = ("regret", "reward", "random_regret", "random_reward")
_SLICE_SECONDS = 0.1  # about how often a unit reports progress, and can be stopped


@dataclass
class Game:
    """A policy on a stream of rounds. It can stop, and go on later."""

    player: Player
    seed: int  # of the rounds
    played: int = 0
    totals: np.ndarray = field(default_factory=lambda: np.zeros(len(TOTALS)))
    seconds: float = 0.0

    @property
    def regret(self) -> float:
        return float(self.totals[0])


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
    env: Environment, player: Player, seed: int, rounds: int, played: int = 0
) -> Iterator[tuple[Rounds, np.ndarray, np.ndarray, float]]:
    """Play in slices of bounded time; yield each with its arms, its notes and the policy's seconds.

    Rounds already played are made again and passed over, since a plug-in may not bear two open streams.
    """
    behind, size, clock = played, 1, fine_clock()
    for batch in env.rounds(seed):
        start = min(behind, len(batch.users))
        behind -= start
        while start < len(batch.users):
            part = Rounds(*(array[start : start + min(size, rounds - played)] for array in batch))
            count = len(part.users)
            began = clock()
            arms, notes = player.play(part, played)
            seconds = clock() - began
            yield part, arms, np.column_stack([np.empty((count, 0)), *notes.values()]), seconds
            start, played = start + count, played + count
            if played == rounds:
                return
            size = max(1, min(8 * size, len(batch.users), int(count * _SLICE_SECONDS / max(seconds, 1e-6))))


def play_on(env: Environment, game: Game, marks: np.ndarray, by_user: bool, advance: Callable[[int], None]) -> Entry:
    """`curve` holds the TOTALS, and `notes` the policy's notes, at each of the rounds in `marks`, which lie ahead.

    `users` holds each user's visits, regret and sums of the notes, over the rounds of this call.
    """
    player, logged = game.player, 0
    curve, noted = np.zeros((len(marks), len(TOTALS))), np.zeros((len(marks), len(player.notes)))
    users = np.zeros((env.graph.n_users if by_user else 0, 2 + len(player.notes)))
    for part, arms, notes, spent in timed_slices(env, player, game.seed, int(marks[-1]), game.played):
        totals, regrets = np.empty((len(arms) + 1, len(TOTALS))), np.empty(len(arms))
        totals[0] = game.totals
        _tally(part.rewards, part.means, arms, totals, regrets)
        reached = int(marks.searchsorted(game.played + len(arms), side="right"))
        rows = marks[logged:reached] - game.played
        curve[logged:reached], noted[logged:reached] = totals[rows], notes[rows - 1]
        if by_user:
            np.add.at(users, part.users, np.column_stack([np.ones(len(arms)), regrets, notes]))
        game.totals, logged = totals[-1], reached
        game.played += len(arms)
        game.seconds += spent
        advance(len(arms))
    player.pause()
    arrays = {"curve": curve, "notes": noted, "users": users}
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise NumericalError("a total is not finite: scale the features and rewards down.")
    return Entry(arrays, {"seconds": game.seconds, "notes": list(player.notes)})
