"""From a run on a log to a recommender: the policy that was evaluated, once it has learnt every row."""

import copy
import math
from typing import NamedTuple

import numpy as np

from ..config.schemas import LogConfig, RunConfig
from ..data.dataset import blank_account, graph_on, people_of
from ..data.loading import Inputs
from ..data.logs.columns import Trait, tags_in
from ..data.logs.context import MOST_FEATURES
from ..data.logs.log import EVERYONE, Log
from ..data.logs.rows import item_place
from ..data.source import Source
from ..data.tables.reader import Table
from ..envs.base import EVALUATION, TUNING, RewardScale
from ..errors import InputError, UnfitError
from ..runner.episode import timed_slices
from ..runner.evaluator import Point, Task, policies_that_fit
from ..runner.tasks import Progress, Runner
from ..serving.context import Context, Sample, lacks_scale
from ..serving.items import Items
from ..serving.model import UNSEEN_USER, Model, OnlineModel, ServedAdditive
from ..serving.recommender import Recommender
from ..serving.state import Rewards, State, Users
from ..serving.values import Value
from .evaluator import OffPolicyEvaluator
from .loading import read

_RETURNING = 0.1  # the least share of the rows whose user has come before
_AFFORDABLE = 1e10  # rows × features², which take `auto` about a minute and a half


def _raw(trait: Trait) -> list[Value]:
    values, levels = trait.values.tolist(), trait.levels
    if levels and trait.separator:
        return [None if math.isnan(each) else tags_in(levels[int(each)], trait.separator) for each in values]
    return [None if math.isnan(each) else levels[int(each)] if levels else each for each in values]


def _waiting_ties(table: Table, log: Log, config: LogConfig) -> dict[str, dict[str, float]]:
    people = sorted(people_of(table))
    weights = graph_on(table, people, config.merge_weights, config.negative_ties, blank_account()).weights
    ties = {}
    for place, person in enumerate(people):
        if person not in log.graph:
            held = slice(weights.indptr[place], weights.indptr[place + 1])
            friends = [people[friend] for friend in weights.indices[held]]
            ties[person] = dict(zip(friends, weights.data[held].tolist(), strict=True))
    return ties


def users_sources(sources: dict[str, Source]) -> dict[str, Source]:
    """Return unread copies of the tables that name users. They share the content, since a pipe is read once."""
    found = {}
    for kind in sources.keys() & {"users", "graph"}:
        sources[kind].digest()
        found[kind] = copy.deepcopy(sources[kind])
    return found


def users_of(log: Log, config: LogConfig, sources: dict[str, Source]) -> Users:
    """Read the tables again for the users who are in them and not in the log, since those may yet come."""
    users = Users(as_one=log.graph.labels == [EVERYONE])
    if "users" in sources:
        table = read(config, sources["users"])
        rows = zip(*map(_raw, table.traits), strict=True)
        users.traits = dict(zip(table.labels, map(list, rows), strict=True))
    if "graph" in sources:
        users.ties = _waiting_ties(read(config, sources["graph"]), log, config)
    return users


def _trained(runner: Runner, evaluator: OffPolicyEvaluator, point: Point) -> Model:
    """Train a policy on every row. It has the first seed, and so repeats the steps that were scored."""
    seed, rows = runner.config.protocol.seed, len(evaluator.log.rewards)
    spec, of_rows = runner.policy_at(point, seed, EVALUATION), evaluator.stream_seeds(seed, EVALUATION).rounds
    with runner.progress("learning from every row", rows) as advance:
        if evaluator.is_additive:
            model = evaluator.refits_for(of_rows).model_before(rows)
            if model is None:
                raise InputError("env.sample leaves no row to learn from. Remove the key.")
            advance(rows)
            return ServedAdditive.starting(model, spec.arguments.get("explore", 0.0), spec.arguments["seed"])
        policy = spec.build(evaluator.graph, evaluator.dim)
        for part, *_ in timed_slices(evaluator.batches(), evaluator.player(spec.name, policy, of_rows, rows), 0, rows):
            advance(len(part.users))
    policy.add_user(UNSEEN_USER)
    return OnlineModel(policy)


def recommender_for(runner: Runner, point: Point, users: Users) -> Recommender:
    evaluator, config = runner.evaluator, runner.config.env
    assert isinstance(evaluator, OffPolicyEvaluator)
    assert isinstance(config, LogConfig)
    log, model = evaluator.log, _trained(runner, evaluator, point)
    names = log.feature_names if log.has_item_features else []
    items = Items(list(log.item_names), log.features, names, config.scale, len(log.item_names))
    samples = {field.name: Sample() for field in log.context_columns if lacks_scale(field)}
    context = Context(log.context_columns, log.n_traits, samples)
    costs = {
        log.item_names[item_place("env.item_costs", item, log.item_names)]: cost
        for item, cost in (config.item_costs or {}).items()
    }
    # The additive policy does not depend on the rewards' unit, and a recommender is given what the log had.
    scale = RewardScale(*map(log.as_logged, RewardScale() if evaluator.is_additive else evaluator.reward_scale))
    return Recommender.of(State(model, items, context, users, Rewards(scale, costs)))


# Choose the algorithm of a fit that names none: `additive`, or `auto` where it does better on the tuning rows.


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
