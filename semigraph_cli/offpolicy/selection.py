"""Choose the algorithm of a fit that names none: `additive`, or `auto` where it does better on the tuning rows."""

from typing import NamedTuple

import numpy as np

from ..config.schemas import RunConfig
from ..data.logs.context import MOST_FEATURES
from ..errors import UnfitError
from ..experiment.evaluator import Inputs
from ..experiment.memory import policies_that_fit
from ..experiment.runner import Progress, Runner
from ..experiment.tasks import TUNING, Task
from .evaluator import OffPolicyEvaluator

_RETURNING = 0.1  # the least share of the rows whose user has come before
_AFFORDABLE = 1e10  # rows × features², which take `auto` about a minute and a half


class Selection(NamedTuple):
    evaluator: OffPolicyEvaluator
    reason: str


def _later_tuning_value(evaluator: OffPolicyEvaluator, progress: Progress) -> float:
    """Return the mean score on the later half of the tuning rows, so that a slow start counts for little."""
    config = evaluator.config
    rows, point = config.protocol.t0, {name: values[0] for name, values in config.algo.axes.items()}
    first = -(-rows // 2)
    task = Task(point, TUNING, config.protocol.seed, rows, first)
    (entry,) = Runner(evaluator.for_job(config), 1, progress).run(f"trying {config.algo.name}", [task], 0)
    early, whole = map(evaluator.loss, entry.arrays["curve"])
    return (early - whole) / (rows - first)


def select(additive: OffPolicyEvaluator, auto: RunConfig, inputs: Inputs, progress: Progress) -> Selection:
    """Return the evaluator of the better algorithm, and a sentence that says why. `auto` is that algorithm's config."""
    log, rows = additive.log, len(additive.log.rewards)
    users = np.count_nonzero(np.bincount(log.users))
    if not log.graph.weights.nnz and (users == 1 or rows - users < _RETURNING * rows):
        return Selection(
            additive, "The algorithm is additive, since the log has no graph, and few or no returning users."
        )
    untried = "The algorithm is additive. auto, which also learns each user's preferences, was not tried"
    if additive.config.protocol.t0 < 2:
        return Selection(additive, f"{untried}: t0 leaves no rows to compare them on.")
    if (log.fields and additive.dim > MOST_FEATURES) or rows * additive.dim**2 > _AFFORDABLE:
        advice = "To try it, list fewer columns in env.context."
        if not log.fields:
            advice = "To use it anyway, set algo=auto."
        return Selection(
            additive, f"{untried}: {additive.dim:,} features in {rows:,} rows would take it too long. {advice}"
        )
    rival = OffPolicyEvaluator(auto, log, inputs)
    try:
        policies_that_fit(rival.config, rival.size(), 1)
    except UnfitError:
        return Selection(additive, f"{untried}: it would not fit in memory.")
    values = {each: _later_tuning_value(each, progress) for each in (additive, rival)}
    best, other = sorted(values, key=lambda each: -values[each])
    verb = "cost" if log.has_costs else "earned"
    reason = (
        f"The algorithm is {best.config.algo.name}, which {verb} {log.as_logged(values[best]):#.4g} per row on the "
        f"later half of the tuning rows, where {other.config.algo.name} {verb} {log.as_logged(values[other]):#.4g}."
    )
    return Selection(best, reason)
