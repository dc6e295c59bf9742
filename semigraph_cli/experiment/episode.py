"""An episode takes one policy through one stream of rounds, and accumulates its totals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..errors import NumericalError
from .cache import Entry
from .machine import fine_clock
from .players import Player

_SLICE_SECONDS = 0.1  # about how often an episode reports progress, and can be stopped


class Accumulator(Protocol):
    """Adds up an episode's results. Totals are summed round by round, so the size of a batch cannot change them."""

    columns: tuple[str, ...]

    def add(self, batch: Any, output: Any, before: int, totals: np.ndarray) -> np.ndarray:
        """Fill row t + 1 of `totals` with row t plus round t, and return each round's regret or gain.

        `output` is the player's, and `before` counts the rounds that were added earlier.
        """

    def arrays(self) -> dict[str, np.ndarray]:
        """Return whatever else the evaluator needs from the episode."""


def sliced(batch: Any, rounds: slice) -> Any:
    """Return some rounds of a batch, which is a named tuple of arrays or of further batches."""
    return batch[rounds] if isinstance(batch, np.ndarray) else type(batch)(*(sliced(part, rounds) for part in batch))


def timed_slices(
    batches: Iterator[Any], player: Player, first: int, last: int
) -> Iterator[tuple[Any, Any, np.ndarray, float]]:
    """Play rounds `first` to `last` − 1 of a stream, in slices that each take a bounded time.

    Yield each slice with the player's output, its tracked statistics and the seconds that it took. Earlier rounds are
    generated and skipped, since a plug-in environment may not support two open streams.
    """
    to_skip, position, size, clock = first, first, 1, fine_clock()
    for batch in batches:
        start = min(to_skip, len(batch.users))
        to_skip -= start
        while start < len(batch.users):
            part = sliced(batch, slice(start, start + min(size, last - position)))
            count = len(part.users)
            began = clock()
            output, tracked = player.play(part, position)
            seconds = clock() - began
            yield part, output, np.column_stack([np.empty((count, 0)), *tracked.values()]), seconds
            start, position = start + count, position + count
            if position == last:
                return
            size = max(1, min(8 * size, len(batch.users), int(count * _SLICE_SECONDS / max(seconds, 1e-6))))


@dataclass
class Episode:
    """A policy on a stream of rounds. It can pause, and go on later."""

    batches: Callable[[], Iterator[Any]]  # opens the stream at its first round
    player: Player
    accumulator: Accumulator
    n_users: int
    start: int = 0  # the first round that is measured
    warms_up: bool = False  # whether the policy plays the rounds before that one
    companion: Player | None = None  # one that the accumulator plays, and that must warm up on the same rounds
    played: int = 0  # measured rounds
    seconds: float = 0.0
    totals: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.totals = np.zeros(len(self.accumulator.columns))

    def play(self, checkpoints: np.ndarray, by_user: bool, advance: Callable[[int], None]) -> Entry:
        """Play on to the last checkpoint.

        In the result, `curve` has the totals and `tracked` the policy's statistics at each checkpoint. `users` has each
        user's visits, regret or gain, and sums of those statistics, over the rounds of this call.
        """
        player, recorded = self.player, 0
        curve = np.zeros((len(checkpoints), len(self.totals)))
        statistics = np.zeros((len(checkpoints), len(player.tracked)))
        users = np.zeros((self.n_users if by_user else 0, 2 + len(player.tracked)))
        if self.warms_up and not self.played:
            position = 0
            for part, *_ in timed_slices(self.batches(), player, 0, self.start):
                if self.companion:
                    self.companion.play(part, position)
                position += len(part.users)
                advance(len(part.users))
        first, last = self.start + self.played, self.start + int(checkpoints[-1])
        for part, output, tracked, seconds in timed_slices(self.batches(), player, first, last):
            count = len(part.users)
            totals = np.empty((count + 1, len(self.totals)))
            totals[0] = self.totals
            by_round = self.accumulator.add(part, output, self.played, totals)
            reached = int(checkpoints.searchsorted(self.played + count, side="right"))
            rows = checkpoints[recorded:reached] - self.played
            curve[recorded:reached], statistics[recorded:reached] = totals[rows], tracked[rows - 1]
            if by_user:
                np.add.at(users, part.users, np.column_stack([np.ones(count), by_round, tracked]))
            self.totals, recorded = totals[-1], reached
            self.played += count
            self.seconds += seconds
            advance(count)
        arrays = {"curve": curve, "tracked": statistics, "users": users, **self.accumulator.arrays()}
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise NumericalError("a total is not finite: scale the features and rewards down.")
        return Entry(arrays, {"seconds": self.seconds, "tracked": list(player.tracked)})
