"""From a run on a log to a recommender: the policy that was scored, once it has learnt every row."""

import copy
import math

from ..config.schemas import LogConfig
from ..data.logs.columns import Trait
from ..data.logs.items import item_place, one_hot
from ..data.logs.log import EVERYONE, Log
from ..data.logs.tags import tags_in
from ..data.records.account import blank_account
from ..data.records.ties import graph_on, people_of
from ..data.source import Source
from ..data.tables.reader import Table
from ..envs.log import Replay
from ..policies.base import Policy
from ..serving.context import Context, Value
from ..serving.items import Items
from ..serving.recommender import Recommender
from ..serving.state import STRANGER, Rewards, State, Users
from .datasets import read
from .play import timed_slices
from .players import compiled_player
from .units import EVALUATION, Point, Workshop, stream_seeds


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
    """Unread copies of the tables that name users. A pipe can be read only once, so they share its content."""
    found = {}
    for kind in sources.keys() & {"users", "graph"}:
        sources[kind].digest()
        found[kind] = copy.deepcopy(sources[kind])
    return found


def users_of(log: Log, config: LogConfig, sources: dict[str, Source]) -> Users:
    """The tables are read again, for those who are in them and not in the log: they may yet come."""
    users = Users(as_one=log.graph.labels == [EVERYONE])
    if "users" in sources:
        table = read(config, sources["users"])
        rows = zip(*map(_raw, table.traits), strict=True)
        users.traits = dict(zip(table.labels, map(list, rows), strict=True))
    if "graph" in sources:
        users.ties = _waiting_ties(read(config, sources["graph"]), log, config)
    return users


def _trained(workshop: Workshop, env: Replay, point: Point) -> Policy:
    """With the first seed, it repeats the steps that were scored."""
    rounds_seed, policy_seed = stream_seeds(workshop.config.protocol.seed, EVALUATION)
    policy = workshop.target(env.graph, env.dim, **workshop.arguments_at(point, policy_seed))
    player = compiled_player(f"algo={workshop.config.algo.name}", policy, env, env.rows, False)
    with workshop.progress("learning from every row", env.rows) as advance:
        for part, *_ in timed_slices(env, player, rounds_seed, env.rows):
            advance(len(part.users))
    return policy


def recommender_for(workshop: Workshop, point: Point, users: Users) -> Recommender:
    env, config = workshop.world.env, workshop.config.env
    assert isinstance(env, Replay)
    assert isinstance(config, LogConfig)
    log, policy = env.log, _trained(workshop, env.for_tuning(), point)
    policy.add_user(STRANGER)
    names = [] if log.feature_names == one_hot(log.item_names).names else log.feature_names
    items = Items(list(log.item_names), log.features, names, config.scale, len(log.item_names))
    context = Context(log.context_columns, log.n_traits, {})
    costs = {
        log.item_names[item_place("env.item_costs", item, log.item_names)]: cost
        for item, cost in (config.item_costs or {}).items()
    }
    return Recommender.of(State(policy, items, context, users, Rewards(env.shown_unit, costs)))
