"""A task is one grid point on one stream of rounds: the unit of work that is cached and run in parallel."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..files import digest
from .cache import Entry

Point = dict[str, Any]  # a value for each hyperparameter
TUNING, EVALUATION, LOGGING, BUILDING = range(4)  # the phases, each of which has its own random streams


class Task(NamedTuple):
    point: Point
    phase: int
    seed: int
    rounds: int
    log_every: int
    by_user: bool = False  # whether each user's totals are kept

    @property
    def checkpoints(self) -> np.ndarray:
        """The rounds at which the totals are recorded."""
        return np.append(np.arange(self.log_every, self.rounds, self.log_every), self.rounds)


@dataclass(eq=False)
class Trial:
    """How far one grid point got on one seed's tuning rounds, and its loss there."""

    point: Point
    seed: int
    rounds: int = 0
    loss: float = float("nan")
    error: str = ""  # if it failed


@dataclass
class Outcome:
    """The results of a run's tasks."""

    trials: dict[int, list[Trial]]  # by the seed of the tuning rounds; with nothing to tune, one that was not played
    chosen: dict[int, Point]  # by seed
    checkpoints: np.ndarray
    seeds: dict[int, Entry]  # each seed's evaluation
    repeat_first_seed: Callable[[str, Any], Entry]  # (progress label, a variant of the evaluator)

    @property
    def usual_choice(self) -> Point:
        """The point that most seeds chose. A tie goes to the earliest seed's."""
        points = list(self.chosen.values())
        return max(points, key=points.count)

    def mean(self, array: str) -> np.ndarray:
        """Return the mean over seeds of one of their arrays."""
        return np.mean([entry.arrays[array] for entry in self.seeds.values()], axis=0)


class StreamSeeds(NamedTuple):
    rounds: int
    policy: int


def fingerprint(*arrays: np.ndarray) -> list[int]:
    """Return checksums of arrays of integers. Computed floats would not do, since they differ between machines."""
    return [zlib.crc32(np.ascontiguousarray(array, "<i8").data) for array in arrays]


def stream_key(facts: dict[str, Any]) -> tuple[int, ...]:
    """Return a word for each of the facts that set an environment apart."""
    return tuple(int(digest(fact)[:8], 16) for fact in sorted(facts.items()))


def stream_seeds(seed: int, phase: int, key: tuple[int, ...] = ()) -> StreamSeeds:
    """Return seeds for the rounds and for the policy's own random numbers.

    They depend on no algorithm, so all meet the same rounds. They depend on the environment's key, so runs in two
    environments are independent replications even if they have the same seed.
    """
    return StreamSeeds(*np.random.SeedSequence([seed, phase, *key]).generate_state(2).tolist())
