"""Play a policy on one stream of rounds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..envs.base import Environment, Rounds
from ..errors import NumericalError
from .cache import Entry
from .machine import fine_clock
from .players import Player
from .totals import Tally, tally_for

_SLICE_SECONDS = 0.1  # about how often a unit reports progress, and can be stopped


@dataclass
class Game:
    """A policy on a stream of rounds. It can stop, and go on later."""

    env: Environment
    player: Player
    seed: int  # of the rounds
    played: int = 0
    tally: Tally = field(init=False)
    totals: np.ndarray = field(init=False)
    seconds: float = 0.0

    def __post_init__(self) -> None:
        self.tally = tally_for(self.env)(self.env)
        self.totals = np.zeros(len(self.tally.columns))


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
            part = type(batch)(*(array[start : start + min(size, rounds - played)] for array in batch))
            count, told = len(part.users), part._replace(rewards=env.shown_unit.of(part.rewards))
            began = clock()
            arms, notes = player.play(told, played)
            seconds = clock() - began
            yield part, arms, np.column_stack([np.empty((count, 0)), *notes.values()]), seconds
            start, played = start + count, played + count
            if played == rounds:
                return
            size = max(1, min(8 * size, len(batch.users), int(count * _SLICE_SECONDS / max(seconds, 1e-6))))


def play_on(game: Game, marks: np.ndarray, by_user: bool, advance: Callable[[int], None]) -> Entry:
    """`curve` holds the totals, and `notes` the policy's notes, at each of the rounds in `marks`, which lie ahead.

    `users` holds each user's visits, regret or gain, and sums of the notes, over the rounds of this call.
    """
    env, player, tally, logged = game.env, game.player, game.tally, 0
    curve, noted = np.zeros((len(marks), len(tally.columns))), np.zeros((len(marks), len(player.notes)))
    users = np.zeros((env.graph.n_users if by_user else 0, 2 + len(player.notes)))
    if env.head_start and not game.played:
        for part, *_ in timed_slices(env.for_tuning(), player, game.seed, env.head_start):
            advance(len(part.users))
    for part, arms, notes, spent in timed_slices(env, player, game.seed, int(marks[-1]), game.played):
        totals, each = np.empty((len(arms) + 1, len(tally.columns))), np.empty(len(arms))
        totals[0] = game.totals
        tally.add(part, arms, game.played, totals, each)
        reached = int(marks.searchsorted(game.played + len(arms), side="right"))
        rows = marks[logged:reached] - game.played
        curve[logged:reached], noted[logged:reached] = totals[rows], notes[rows - 1]
        if by_user:
            np.add.at(users, part.users, np.column_stack([np.ones(len(arms)), each, notes]))
        game.totals, logged = totals[-1], reached
        game.played += len(arms)
        game.seconds += spent
        advance(len(arms))
    player.pause()
    arrays = {"curve": curve, "notes": noted, "users": users, **tally.kept()}
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise NumericalError("a total is not finite: scale the features and rewards down.")
    return Entry(arrays, {"seconds": game.seconds, "notes": list(player.notes)})
