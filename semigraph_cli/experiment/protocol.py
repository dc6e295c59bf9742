"""Tune on rounds of their own, then evaluate the best grid point on fresh rounds for each seed."""

import itertools
import math

from ..config.schemas import RunConfig
from .cache import Entry
from .evaluator import Evaluator
from .runner import Runner
from .tasks import EVALUATION, Outcome, Task, Trial
from .tuning import stages, tune, winner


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
