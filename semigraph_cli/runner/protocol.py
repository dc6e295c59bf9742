"""The protocol: tune on rounds of their own, then evaluate the best grid point on fresh rounds for each seed.

Tuning is successive halving, of which the paper's grid search is the case of a single stage.
"""

import itertools
import math
import threading
from typing import NamedTuple

from ..cache import Entry
from ..config.schemas import ProtocolConfig, RunConfig
from ..envs.base import EVALUATION, TUNING
from ..errors import SemigraphError
from .evaluator import Evaluator, Outcome, Point, Task, Trial
from .tasks import Paused, Runner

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
    paused: dict[Trial, Paused],
    survivors: int,
    spare: int,
    by_seed: dict[int, list[Trial]],
) -> None:
    """Bring the trials to this round. They continue the `paused` episodes, which the survivors' then replace."""
    episodes = {place: paused[trial] for place, trial in enumerate(trials) if trial in paused}
    paused.clear()
    lock, loss, hold = threading.Lock(), runner.evaluator.loss, min(survivors, spare)

    def pause(place: int, episode: Paused) -> None:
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
    # Seeds are tuned side by side, so that the last stage has work for every core.
    together = max(1, min(runner.at_once, spare // going_on[0])) if going_on[0] else len(seeds)
    trials = {seed: [Trial(point, seed) for point in points] for seed in seeds}
    for first in range(0, len(seeds), together):
        group = seeds[first : first + together]
        active = [trial for seed in group for trial in trials[seed]]
        paused: dict[Trial, Paused] = {}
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


def planned_rounds(config: RunConfig) -> int:
    """Return how many rounds a job plays from an empty cache."""
    protocol, points = config.protocol, math.prod(map(len, config.algo.axes.values()))
    tuning = reached = 0
    for stage in stages(protocol, points) if points > 1 else []:
        tuning, reached = tuning + stage.points * (stage.rounds - reached), stage.rounds
    return tuning * (protocol.seeds if protocol.retune else 1) + protocol.T * protocol.seeds


def tuned(runner: Runner, seeds: range, spare: int) -> dict[int, list[Trial]]:
    """Return each seed's trials of the grid. There is memory for `spare` policies besides those being played."""
    axes = runner.config.algo.axes
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    return tune(runner, points, seeds, spare) if len(points) > 1 else {seeds[0]: [Trial(points[0], seeds[0])]}


def tune_and_evaluate(runner: Runner, spare: int) -> Outcome:
    protocol = runner.config.protocol
    seeds = range(protocol.seed, protocol.seed + protocol.seeds)
    trials = tuned(runner, seeds if protocol.retune else seeds[:1], spare)
    chosen = {seed: winner(trials.get(seed, trials[protocol.seed])).point for seed in seeds}
    tasks = [
        Task(chosen[seed], EVALUATION, seed, protocol.T, protocol.log_every, protocol.diagnostics) for seed in seeds
    ]
    entries = dict(zip(seeds, runner.run("evaluating", tasks, spare), strict=True))

    def repeat_first_seed(label: str, evaluator: Evaluator) -> Entry:
        return runner.using(evaluator).run(label, tasks[:1], 0)[0]

    return Outcome(trials, chosen, tasks[0].checkpoints, entries, repeat_first_seed)
