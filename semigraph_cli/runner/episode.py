"""An episode takes one policy through one stream of rounds, and accumulates its totals."""

import copy
import math
import reprlib
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..cache import Entry
from ..config.plugins import Plugin, Scope, failure_text, is_builtin
from ..errors import NumericalError, PolicyError
from ..graph import UserGraph
from ..machine import fine_clock
from ..policies.base import NOT_FINITE, checked_arm, checked_probs
from ..policies.choice import stated_probs

Played = tuple[Any, dict[str, np.ndarray]]  # the output for the accumulator, and any diagnostics of each round
Play = Callable[[Any, int], Played]  # (batch, position of its first round in the stream)
Probe = Callable[[], dict[str, float]]  # returns the present value of some series, by name

_SLICE_SECONDS = 0.1  # about how often an episode reports progress, and can be stopped
_SHARED_BYTES = 2**26  # of the rounds that are kept for the next grid point


# A player takes a policy through a batch of rounds, whether it is built in or a plug-in in plain Python.


class Player(NamedTuple):
    play: Play
    probes: tuple[Probe, ...] = ()  # that an evaluation calls at each checkpoint


class PolicySpec(NamedTuple):
    """What is needed to build a policy."""

    name: str  # for error messages
    plugin: Plugin
    arguments: dict[str, Any]

    @property
    def is_builtin(self) -> bool:
        return is_builtin(self.plugin.target)

    def build(self, graph: UserGraph, dim: int) -> Any:
        """Return a built-in `Policy`, or a plug-in as a `CheckedPolicy`."""
        if self.is_builtin:
            return self.plugin.target(graph, dim, **self.arguments)
        scope, networkx = Scope(self.plugin.own_reads, self.arguments["seed"]), graph.networkx
        try:
            with scope():
                return CheckedPolicy(
                    self.name, self.plugin.target(networkx, dim, **copy.deepcopy(self.arguments)), scope
                )
        except (Exception, SystemExit) as error:
            raise PolicyError(failure_text(self.name, "in __init__", error)) from error


def check_finished(name: str, played: int, due: int, position: int) -> None:
    """Raise if a compiled loop stopped short, which it does before a round whose scores are not finite."""
    if played < due:
        raise NumericalError(f"{name} stopped in round {position + played + 1}: {NOT_FINITE}.")


class CheckedPolicy:
    """A policy called through its Python methods, with its answers checked and its errors given the round.

    Call those of a round within `scope()`.
    """

    def __init__(self, name: str, policy: Any, scope: Callable[[], AbstractContextManager[None]] = nullcontext) -> None:
        self.name, self.policy, self.scope, self.round = name, policy, scope, 0
        self.needs_all_probabilities = bool(getattr(policy, "needs_all_probabilities", False))

    def _failure(self, where: str, error: BaseException) -> PolicyError:
        return PolicyError(failure_text(self.name, f"in round {self.round}, in {where}", error))

    def choose(self, user: int, contexts: np.ndarray) -> tuple[Any, int]:
        """Return the policy's choice, and the arm in it."""
        try:
            choice = self.policy.choose(user, contexts)
            arm, probs = getattr(choice, "arm", choice), stated_probs(choice)
        except (Exception, SystemExit) as error:
            raise self._failure("choose", error) from error
        try:
            arm = checked_arm(arm, len(contexts))
        except ValueError as error:
            raise PolicyError(f"{self.name} chose an invalid arm in round {self.round}: {error}.") from None
        if probs is not None:
            self._checked(probs, arm, len(contexts))
        return choice, arm

    def _checked(self, probs: Any, arm: int, arms: int) -> np.ndarray:
        try:
            return checked_probs(probs, arm, arms)
        except (TypeError, ValueError) as error:
            raise PolicyError(f"{self.name} gave invalid probs in round {self.round}: {error}.") from None

    def probabilities(self, choice: Any, arm: int, arms: int) -> np.ndarray:
        """Return a choice's probabilities, which are one-hot if it has none."""
        try:
            probs = getattr(choice, "probs", None)
        except Exception as error:
            raise self._failure("its choice's probs", error) from error
        probs = np.eye(1, arms, arm)[0] if probs is None else self._checked(probs, arm, arms)
        return probs / probs.sum()

    def update(self, user: int, contexts: np.ndarray, choice: Any, reward: float) -> None:
        try:
            self.policy.update(user, contexts, choice, float(reward))
        except (Exception, SystemExit) as error:
            raise self._failure("update", error) from error

    def statistics(self) -> dict[str, float]:
        try:
            with self.scope():
                values = self.policy.statistics()
        except (Exception, SystemExit) as error:
            raise self._failure("statistics", error) from error
        try:
            return {str(name): math.nan if value is None else float(value) for name, value in values.items()}
        except (AttributeError, TypeError, ValueError, OverflowError):
            problem = f"{self.name} gave invalid statistics in round {self.round}: {reprlib.repr(values)}"
            raise PolicyError(f"{problem}. Return a dict with one number for each name.") from None

    def estimates(self, n_users: int, dim: int) -> np.ndarray:
        """Return each user's estimate of its preferences."""
        try:
            with self.scope():
                rows = [np.array(self.policy.estimate(user), float) for user in range(n_users)]
        except (Exception, SystemExit) as error:
            raise self._failure("estimate", error) from error
        if shapes := {row.shape for row in rows} - {(dim,)}:
            problem = f"{self.name} gave an estimate of shape {min(shapes)} in round {self.round}"
            raise PolicyError(f"{problem}. Return {dim} numbers, one for each feature, without any intercept.")
        return np.array(rows)


def has_method(policy: Any, name: str) -> bool:
    """Return whether a built-in or a checked policy has one of the optional methods."""
    return callable(getattr(policy.policy if isinstance(policy, CheckedPolicy) else policy, name, None))


def own_probes(policy: Any) -> tuple[Probe, ...]:
    return (policy.statistics,) if has_method(policy, "statistics") else ()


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


def _bytes_of(batch: Any) -> int:
    return batch.nbytes if isinstance(batch, np.ndarray) else sum(map(_bytes_of, batch))


def _recorded(batches: Iterator[Any], rounds: int) -> list[Any] | None:
    """Return copies of the batches that hold a stream's first rounds, or None if they would take too much memory."""
    kept, count = [], 0
    for batch in batches:
        if _bytes_of(batch) * rounds > _SHARED_BYTES * len(batch.users):
            return None
        kept.append(copy.deepcopy(batch))
        count += len(batch.users)
        if count >= rounds:
            break
    return kept


class SharedRounds:
    """The latest seed's tuning rounds, which are generated once for all the grid points that play them."""

    def __init__(self) -> None:
        self._lock, self._key = threading.Lock(), (-1, 0)
        self._batches: list[Any] | None = None

    def of(self, seed: int, rounds: int, stream: Callable[[], Iterator[Any]]) -> list[Any] | None:
        with self._lock:
            if self._key != (seed, rounds):
                self._batches, self._key = _recorded(stream(), rounds), (seed, rounds)
            return self._batches


def timed_slices(
    batches: Iterable[Any], player: Player, first: int, last: int, pauses: Sequence[int] = ()
) -> Iterator[tuple[Any, Any, dict[str, np.ndarray], float]]:
    """Play rounds `first` to `last` − 1 of a stream, in slices that each take a bounded time.

    Yield each slice with the player's output, its diagnostics and the seconds that it took. A slice ends at each of the
    `pauses`. Earlier rounds are generated and skipped, since a plug-in environment may not support two open streams.
    """
    to_skip, position, size, clock = first, first, 1, fine_clock()
    stops = iter(pauses)
    stop = next(stops, last)
    for batch in batches:
        start = min(to_skip, len(batch.users))
        to_skip -= start
        while start < len(batch.users):
            part = sliced(batch, slice(start, start + min(size, stop - position)))
            count = len(part.users)
            began = clock()
            output, diagnostics = player.play(part, position)
            seconds = clock() - began
            yield part, output, diagnostics, seconds
            start, position = start + count, position + count
            if position == last:
                return
            if position == stop:
                stop = next(stops, last)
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
    seconds: float = 0.0  # of those rounds
    is_probed: bool = True  # whether the policy's series are recorded, which they are not in tuning
    totals: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.totals = np.zeros(len(self.accumulator.columns))

    def play(
        self, checkpoints: np.ndarray, by_user: bool, advance: Callable[[int], None], shared: list[Any] | None = None
    ) -> Entry:
        """Play on to the last checkpoint. `shared` holds the stream's batches up to there, if they are at hand.

        In the result, `curve` has the totals and `series` what the probes gave at each checkpoint. `users` has each
        user's visits, regret or gain, and sums of diagnostics, over the rounds of this call.
        """
        player, recorded = self.player, 0
        curve, probed = np.zeros((len(checkpoints), len(self.totals))), []
        users: defaultdict[str, np.ndarray] = defaultdict(lambda: np.zeros(self.n_users))
        if self.warms_up and not self.played:
            position = 0
            for part, *_ in timed_slices(self.batches(), player, 0, self.start):
                if self.companion:
                    self.companion.play(part, position)
                position += len(part.users)
                advance(len(part.users))
        first, last = self.start + self.played, self.start + int(checkpoints[-1])
        probes = player.probes if self.is_probed else ()
        pauses = (self.start + checkpoints).tolist() if probes else []
        for part, output, diagnostics, seconds in timed_slices(shared or self.batches(), player, first, last, pauses):
            count = len(part.users)
            totals = np.empty((count + 1, len(self.totals)))
            totals[0] = self.totals
            by_round = self.accumulator.add(part, output, self.played, totals)
            reached = int(checkpoints.searchsorted(self.played + count, side="right"))
            curve[recorded:reached] = totals[checkpoints[recorded:reached] - self.played]
            if probes and reached > recorded:
                probed.append({name: value for probe in probes for name, value in probe().items()})
            if by_user:
                for name, values in {"visits": np.ones(count), "total": by_round, **diagnostics}.items():
                    np.add.at(users[name], part.users, values)
            self.totals, recorded = totals[-1], reached
            if self.played == 1:  # the first round may have compiled a plug-in, so it counts as one of the next
                self.seconds = seconds / count
            self.played += count
            self.seconds += seconds
            advance(count)
        arrays = {"curve": curve, "users": np.array(list(users.values())), **self.accumulator.arrays()}
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise NumericalError("a total is not finite: scale the features and rewards down.")
        names = list(dict.fromkeys(name for values in probed for name in values))
        arrays["series"] = np.array([[values.get(name, math.nan) for values in probed] for name in names])
        return Entry(arrays, {"seconds": self.seconds, "series": names, "users": list(users)})
