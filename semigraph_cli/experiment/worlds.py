"""From an environment's config to the environment, and to the identity of its rounds."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

from ..config.parse import env_settings
from ..config.plugins import argument_digests, code_digest, is_builtin, load_target
from ..config.schemas import EMPTY, TABLES, UNSET, EnvConfig, LogConfig, PluginEnvConfig, RunConfig, SyntheticConfig
from ..data.logs.log import Log
from ..data.records.dataset import Dataset, load_graph
from ..data.source import Source
from ..data.tables.reader import read_table
from ..envs.base import Environment
from ..envs.catalog import Catalog
from ..envs.log import Replay
from ..envs.plugin import PluginEnvironment
from ..envs.rewire import rewired, why_fixed
from ..envs.shuffle import shuffled
from ..envs.synthetic import Synthetic
from ..errors import InputError
from .cache import Cache
from .datasets import Tabled, cached_join, sources_of
from .memory import check_world_fits

_TUNING_SHARE = 5  # one row of a log in so many is for tuning
_MARKS = 500


class World(NamedTuple):
    env: Environment
    digests: dict[str, Any]  # of its tables by kind; or of a plug-in's files by path, and its code if that is known
    identity: Any  # equal for equal rounds, wherever the files lie
    inputs: dict[str, str]  # the digests of its tables, by path; a plug-in's files may be its own logs


def open_world(config: EnvConfig, cache: Cache, given: dict[str, bytes]) -> World:
    if isinstance(config, PluginEnvConfig):
        digests: dict[str, Any] = {"code": code_digest("env", config.target), **argument_digests(config.arguments)}
        return World(PluginEnvironment(config), digests, [env_settings(config), digests], {})
    return world_from(config, cache, sources_of(config, given))


def world_from(config: SyntheticConfig | Tabled, cache: Cache, sources: dict[str, Source]) -> World:
    settings = env_settings(config)
    digests = {kind: source.digest() for kind, source in sources.items()}
    env: Environment
    if isinstance(config, SyntheticConfig):
        graph, account = load_graph(read_table(sources["graph"]), config) if sources else (None, None)
        check_world_fits(config, graph)
        env = Synthetic(config, graph, account)
    elif isinstance(config, LogConfig):
        env = Replay(cached_join(Log, config, sources, digests, cache), config)
    else:
        env = Catalog(
            cached_join(Dataset, config, sources, digests, cache), config.n_arms, config.scale, config.repeats
        )
    inputs = {config.tables().get(kind, str(source.path)): digests[kind] for kind, source in sources.items()}
    return World(env, digests, [settings | {f"env.{kind}": None for kind in TABLES}, digests], inputs)


def _split_log(config: RunConfig, world: World, env: Replay) -> tuple[RunConfig, World]:
    """Settle which rows are for tuning and which for evaluation."""
    protocol = config.protocol
    start = -(-env.rows // _TUNING_SHARE) if protocol.t0 == UNSET else protocol.t0
    if start >= env.rows:
        raise InputError(f"t0={start}: the log has {env.rows:,} rows, so none is left to evaluate on. Lower t0.")
    count = env.rows - start if protocol.T == UNSET else min(protocol.T, env.rows - start)
    every = -(-count // _MARKS) if protocol.log_every == UNSET else protocol.log_every
    config = replace(config, protocol=replace(protocol, t0=start, T=count, log_every=every))
    return config, world._replace(env=env.after(start, count), identity=[world.identity, start])


def _once_through(config: RunConfig, world: World, env: Catalog) -> tuple[RunConfig, World]:
    """Play no more rounds than there are interactions."""
    protocol, most = config.protocol, len(env.playable)
    if most < protocol.T:
        env = copy.copy(env)
        note = f"With env.repeats=false there are only {most:,} rounds, so those are played in place of T={protocol.T}."
        env.account = env.account | {"notes": [*env.account["notes"], note]}
    config = replace(config, protocol=replace(protocol, t0=min(protocol.t0, most), T=min(protocol.T, most)))
    return config, world._replace(env=env)


def split_for(config: RunConfig, world: World) -> tuple[RunConfig, World]:
    """Fit t0 and T to a world whose rounds come to an end."""
    if isinstance(world.env, Replay):
        return _split_log(config, world, world.env)
    if isinstance(world.env, Catalog) and not world.env.repeats:
        return _once_through(config, world, world.env)
    return config, world


def seen_with(world: World, config: RunConfig) -> World:
    """The same rounds, with the graph and the unit of rewards that the config shows to its policy."""
    env = copy.copy(world.env)
    if config.rewire == EMPTY:
        env.graph = env.graph.without_edges()
    elif config.rewire is not None:
        if reason := why_fixed(env.graph):
            problem = f"the graph cannot be rewired, since {reason}"
            raise InputError(f"env.rewire={config.rewire}: {problem}. Set env.rewire=null.")
        env.graph = rewired(env.graph, int(config.rewire))
    if config.shuffle is not None:
        env.graph = shuffled(env.graph, world.env.activity(), config.shuffle)
    if config.protocol.rescale and is_builtin(load_target("algo", config.algo.target)):  # a plug-in may count on clicks
        env.shown_unit = world.env.standard_unit()
    return world._replace(env=env, identity=[world.identity, config.rewire, config.shuffle, env.shown_unit])
