"""Choose a grid point by successive halving. The paper's grid search is the case of a single stage."""

import math
import threading
from typing import NamedTuple

from ..config.schemas import ProtocolConfig
from ..errors import SemigraphError
from .episode import Episode
from .runner import Runner
from .tasks import TUNING, Point, Task, Trial

FINALISTS = 3


class Stage(NamedTuple):
    rounds: int  # counted from the start
    points: int  # how many take part


def _sound(trials: list[Trial]) -> list[Trial]:
    return [trial for trial in trials if not trial.error]


def winner(trials: list[Trial]) -> Trial:
    """Return the trial with the least loss among those that got furthest. A tie goes to the first in the grid."""
    return min(_sound(trials), key=lambda trial: (-trial.rounds, trial.loss))


def stages(protocol: ProtocolConfig, points: int) -> list[Stage]:
    """Plan the stages: the best third go on for three times as long, until the last few reach the horizon."""
    found, rounds = [], protocol.first_stage
    while rounds < protocol.tuning_horizon and points > FINALISTS:
        found.append(Stage(rounds, points))
        rounds, points = 3 * rounds, max(FINALISTS, math.ceil(points / 3))
    return [*found, Stage(protocol.tuning_horizon, points)]


def _best(trials: list[Trial], count: int) -> list[Trial]:
    """Return the `count` best trials of each seed, in their present order."""
    kept: set[Trial] = set()
    for seed in {trial.seed for trial in trials}:
        own = [trial for trial in _sound(trials) if trial.seed == seed]
        kept.update(sorted(own, key=lambda trial: trial.loss)[:count])
    return [trial for trial in trials if trial in kept]


def _play_stage(
    runner: Runner,
    label: str,
    trials: list[Trial],
    rounds: int,
    paused: dict[Trial, Episode],
    survivors: int,
    spare: int,
    by_seed: dict[int, list[Trial]],
) -> None:
    """Bring the trials to this round. They continue the `paused` episodes, which the survivors' then replace."""
    episodes = {place: paused[trial] for place, trial in enumerate(trials) if trial in paused}
    paused.clear()
    lock, loss, hold = threading.Lock(), runner.evaluator.loss, min(survivors, spare)

    def pause(place: int, episode: Episode) -> None:
        if not hold:
            return
        with lock:
            trials[place].loss, paused[trials[place]] = loss(episode.totals), episode
            for behind in paused.keys() - _best([trial for trial in trials if trial in paused], hold):
                del paused[behind]

    def fail(place: int, error: str) -> None:
        trials[place].error, trials[place].loss = error, math.nan
        if not _sound(rivals := by_seed[trials[place].seed]):
            raise SemigraphError(f"{rivals[0].error}\nEvery other grid point failed too.")

    tasks = [Task(trial.point, TUNING, trial.seed, rounds, rounds) for trial in trials]
    for trial, entry in zip(trials, runner.run(label, tasks, 0 if hold else spare, episodes, pause, fail), strict=True):
        if not trial.error:
            trial.rounds, trial.loss = rounds, loss(entry.arrays["curve"][-1])


def tune(runner: Runner, points: list[Point], seeds: range, spare: int) -> dict[int, list[Trial]]:
    """Return each seed's trials, in the order of the points.

    There is memory for `spare` episodes to wait between stages. A survivor whose episode was not held, or whose earlier
    stage came from the cache, plays its rounds again from the first, to the same result. A point that fails drops
    out, and it is an error only if all of a seed's do.
    """
    protocol = runner.config.protocol
    plan = stages(protocol, len(points))
    going_on = [stage.points for stage in plan[1:]] + [0]
    # Seeds are tuned side by side, so that the last stage has work for every thread.
    together = max(1, min(runner.threads, spare // going_on[0])) if going_on[0] else len(seeds)
    trials = {seed: [Trial(point, seed) for point in points] for seed in seeds}
    for first in range(0, len(seeds), together):
        group = seeds[first : first + together]
        active = [trial for seed in group for trial in trials[seed]]
        paused: dict[Trial, Episode] = {}
        whose = f"seed {group[0]}" if len(group) == 1 else f"seeds {group[0]} to {group[-1]}"
        for stage, survivors in zip(plan, going_on, strict=True):
            label = "tuning"
            if protocol.tuning == "race":
                label += f" {stage.points} points to round {stage.rounds:,}"
            if len(seeds) > 1:
                label += f" ({whose})"
            _play_stage(runner, label, active, stage.rounds, paused, survivors, spare, trials)
            active = _best(active, survivors)
    return trials
