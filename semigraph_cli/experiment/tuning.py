"""Choose a grid point by a race in stages. The paper's tuning is a race of one stage."""

import math
import threading
from dataclasses import dataclass
from typing import NamedTuple

from ..config.schemas import ProtocolConfig
from .play import Game
from .totals import tally_for
from .units import TUNING, Point, Unit, Workshop

FINALISTS = 3


class Stage(NamedTuple):
    rounds: int  # counted from the start
    runners: int


@dataclass(eq=False)
class Trial:
    """How far one grid point got on one seed's tuning rounds."""

    point: Point
    seed: int
    rounds: int = 0
    loss: float = math.nan  # the regret; on a log, the total cost, or minus the total score


def winner(trials: list[Trial]) -> Trial:
    """Of equals, the first in the grid wins."""
    return min(trials, key=lambda trial: (-trial.rounds, trial.loss))


def stages(protocol: ProtocolConfig, points: int) -> list[Stage]:
    """The best third go on for three times as long, until the last few reach the horizon."""
    found, rounds = [], protocol.first_stage
    while rounds < protocol.tuning_horizon and points > FINALISTS:
        found.append(Stage(rounds, points))
        rounds, points = 3 * rounds, max(FINALISTS, math.ceil(points / 3))
    return [*found, Stage(protocol.tuning_horizon, points)]


def _best(trials: list[Trial], count: int) -> list[Trial]:
    """The best of each seed, in their present order."""
    kept: set[Trial] = set()
    for seed in {trial.seed for trial in trials}:
        kept.update(sorted((trial for trial in trials if trial.seed == seed), key=lambda trial: trial.loss)[:count])
    return [trial for trial in trials if trial in kept]


def _play_stage(
    workshop: Workshop,
    what: str,
    runners: list[Trial],
    rounds: int,
    paused: dict[Trial, Game],
    survivors: int,
    spare: int,
) -> None:
    """Bring the runners to this round. `paused` gives up its games, and gets those of each seed's survivors."""
    games = {place: paused[trial] for place, trial in enumerate(runners) if trial in paused}
    paused.clear()
    env = workshop.world.env
    lock, sign, hold = threading.Lock(), tally_for(env).loss_sign(env), min(survivors, spare)

    def pause(place: int, game: Game) -> None:
        if not hold:
            return
        with lock:
            runners[place].loss, paused[runners[place]] = sign * float(game.totals[0]), game
            for behind in paused.keys() - _best([trial for trial in runners if trial in paused], hold):
                del paused[behind]

    units = [Unit(trial.point, TUNING, trial.seed, rounds, rounds, False) for trial in runners]
    for trial, entry in zip(runners, workshop.run(what, units, 0 if hold else spare, games, pause), strict=True):
        trial.rounds, trial.loss = rounds, sign * float(entry.arrays["curve"][-1, 0])


def tune(workshop: Workshop, points: list[Point], seeds: range, spare: int) -> dict[int, list[Trial]]:
    """Each seed's trials, in the order of the points.

    There is memory for `spare` games to wait between stages. A survivor whose game was not held, or whose earlier
    stage came from the cache, plays its rounds again from the first, to the same result.
    """
    protocol = workshop.config.protocol
    plan = stages(protocol, len(points))
    going_on = [stage.runners for stage in plan[1:]] + [0]
    # Seeds race side by side, so that the last stage has work for every thread.
    together = max(1, min(workshop.threads, spare // going_on[0])) if going_on[0] else len(seeds)
    trials = {seed: [Trial(point, seed) for point in points] for seed in seeds}
    for first in range(0, len(seeds), together):
        group = seeds[first : first + together]
        runners = [trial for seed in group for trial in trials[seed]]
        paused: dict[Trial, Game] = {}
        whose = f"seed {group[0]}" if len(group) == 1 else f"seeds {group[0]} to {group[-1]}"
        for stage, survivors in zip(plan, going_on, strict=True):
            what = f"racing {stage.runners} to round {stage.rounds:,}" if protocol.tuning == "race" else "tuning"
            if protocol.retune:
                what += f" ({whose})"
            _play_stage(workshop, what, runners, stage.rounds, paused, survivors, spare)
            runners = _best(runners, survivors)
    return trials
