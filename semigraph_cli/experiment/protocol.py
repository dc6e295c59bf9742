"""Tune on rounds of their own, then evaluate the best point on fresh rounds for each seed."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..config.plugins import is_builtin
from ..config.schemas import RunConfig
from ..envs.log import Replay
from ..evaluation.doubts import MOST_SHARED, overlap_of
from .cache import Entry
from .tuning import Trial, stages, tune, winner
from .units import EVALUATION, Point, Unit, Workshop


@dataclass
class Outcome:
    trials: dict[int, list[Trial]]  # by the seed of the tuning rounds; with nothing to tune, one that was not played
    chosen: dict[int, Point]  # by seed
    marks: np.ndarray  # the rounds at which totals were logged
    seeds: dict[int, Entry]
    overlap: float = 0.0  # on a log, of the first rows that seeds learnt from, if the algorithm has no other luck

    @property
    def usual_choice(self) -> Point:
        """The point that most seeds chose; of equals, the earliest seed's."""
        points = list(self.chosen.values())
        return max(points, key=points.count)


def planned_rounds(config: RunConfig) -> int:
    """How many rounds a job plays from an empty cache."""
    protocol, points = config.protocol, math.prod(map(len, config.algo.axes.values()))
    tuning = reached = 0
    for stage in stages(protocol, points) if points > 1 else []:
        tuning, reached = tuning + stage.runners * (stage.rounds - reached), stage.rounds
    return tuning * (protocol.seeds if protocol.retune else 1) + protocol.T * protocol.seeds


def tuned(workshop: Workshop, seeds: range, spare: int) -> dict[int, list[Trial]]:
    """There is memory for `spare` policies besides those that the threads are playing."""
    axes = workshop.config.algo.axes
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    return tune(workshop, points, seeds, spare) if len(points) > 1 else {seeds[0]: [Trial(points[0], seeds[0])]}


def _overlap(workshop: Workshop, first: Unit, entries: list[Entry]) -> float:
    """It is 0 for a random algorithm, and for a fixed rule, which scores the same whatever rewards it is told."""
    if any(entry.arrays["is_random"] for entry in entries):
        return 0.0
    overlap = overlap_of([entry.arrays["first_learnt"] for entry in entries])
    if overlap > MOST_SHARED and not is_builtin(workshop.target):
        (misled,) = workshop.run("checking whether it learns", [first._replace(upside_down=True)], 0)
        if np.array_equal(misled.arrays["gains"], entries[0].arrays["gains"]):
            return 0.0
    return overlap


def tune_and_evaluate(workshop: Workshop, spare: int) -> Outcome:
    protocol = workshop.config.protocol
    seeds = range(protocol.seed, protocol.seed + protocol.seeds)
    trials = tuned(workshop, seeds if protocol.retune else seeds[:1], spare)
    chosen = {seed: winner(trials.get(seed, trials[protocol.seed])).point for seed in seeds}
    units = [
        Unit(chosen[seed], EVALUATION, seed, protocol.T, protocol.log_every, protocol.diagnostics) for seed in seeds
    ]
    entries = workshop.run("evaluating", units, spare)
    env = workshop.world.env
    overlap = _overlap(workshop, units[0], entries) if isinstance(env, Replay) and env.rejection_rate else 0.0
    return Outcome(trials, chosen, units[0].marks, dict(zip(seeds, entries, strict=True)), overlap)
