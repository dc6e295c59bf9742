"""From an environment's config to the environment, and to the identity of its rounds."""

import copy
import hashlib
from dataclasses import asdict
from typing import Any, NamedTuple

from ..config.parse import env_settings
from ..config.plugins import argument_digests, code_digest
from ..config.schemas import (
    EMPTY,
    TABLES,
    CustomConfig,
    EnvConfig,
    LastFMConfig,
    PluginEnvConfig,
    SyntheticConfig,
    stand_in,
)
from ..data.dataset import Dataset, from_arrays, load_dataset, load_graph, to_arrays
from ..data.features import dwarfing
from ..data.lastfm import lastfm_sources
from ..data.source import Source
from ..data.tables import Table, read_table
from ..envs.base import Environment
from ..envs.catalog import Catalog
from ..envs.plugin import PluginEnvironment
from ..envs.rewire import rewired, why_fixed
from ..envs.synthetic import Synthetic
from ..errors import InputError
from ..files import user_path
from .cache import Cache, Entry
from .memory import check_world_fits


class World(NamedTuple):
    env: Environment
    digests: dict[str, Any]  # of its tables by kind; or of a plug-in's files by path, and its code if that is known
    identity: Any  # equal for equal rounds, wherever the files lie
    inputs: dict[str, str]  # the digests of its tables, by path; a plug-in's files may be its own logs


def sources_of(config: SyntheticConfig | CustomConfig | LastFMConfig, given: dict[str, bytes]) -> dict[str, Source]:
    if isinstance(config, LastFMConfig):
        return lastfm_sources(config)
    paths = {kind: getattr(config, kind, None) for kind in TABLES}
    return {
        kind: Source(
            user_path(path),
            kind,
            getattr(config.read, kind),
            given.get(kind) if path == stand_in(kind) else None,
            rated=getattr(config, "min_rating", None) is not None,
        )
        for kind, path in paths.items()
        if path is not None
    }


def dataset_of(config: CustomConfig | LastFMConfig, tables: dict[str, Table]) -> Dataset:
    return load_dataset(tables, config if isinstance(config, CustomConfig) else CustomConfig(dim=config.dim))


def account_of(config: CustomConfig | LastFMConfig, dataset: Dataset) -> dict[str, Any]:
    """With the warnings that depend on the scale, which the cached data set does not."""
    is_given = getattr(config, "items", None) is not None and config.scale != "standard"
    dwarfed = dwarfing(dataset.features, dataset.feature_names) if is_given else []
    return dataset.account | {"warnings": dataset.account["warnings"] + dwarfed}


def _catalog(
    config: CustomConfig | LastFMConfig, sources: dict[str, Source], digests: dict[str, str], cache: Cache
) -> Catalog:
    joining = [getattr(config, key, None) for key in ("dim", "merge_weights", "negative_ties", "min_rating")]
    key = ["dataset", digests, [asdict(source.options) for source in sources.values()], joining]
    if entry := cache.get(key):
        dataset = from_arrays(*entry)
    else:
        dataset = dataset_of(config, {kind: read_table(source) for kind, source in sources.items()})
        cache.put(key, Entry(*to_arrays(dataset)))
    return Catalog(dataset._replace(account=account_of(config, dataset)), config.n_arms, config.scale)


def open_world(config: EnvConfig, cache: Cache, given: dict[str, bytes]) -> World:
    settings = env_settings(config)
    if isinstance(config, PluginEnvConfig):
        digests: dict[str, Any] = {"code": code_digest("env", config.target), **argument_digests(config.arguments)}
        return World(PluginEnvironment(config), digests, [settings, digests], {})
    sources = sources_of(config, given)
    digests = {kind: hashlib.sha256(source.load()).hexdigest() for kind, source in sources.items()}
    env: Environment
    if isinstance(config, SyntheticConfig):
        graph, account = load_graph(read_table(sources["graph"]), config) if sources else (None, None)
        check_world_fits(config, graph)
        env = Synthetic(config, graph, account)
    else:
        env = _catalog(config, sources, digests, cache)
    inputs = {getattr(config, kind, None) or str(source.path): digests[kind] for kind, source in sources.items()}
    return World(env, digests, [settings | {f"env.{kind}": None for kind in TABLES}, digests], inputs)


def seen_with(world: World, rewire: int | str | None) -> World:
    """The same rounds, with the graph that `env.rewire` shows to policies."""
    if rewire is None:
        return world
    env = copy.copy(world.env)
    if rewire == EMPTY:
        env.graph = env.graph.without_edges()
    elif reason := why_fixed(env.graph):
        raise InputError(f"env.rewire={rewire}: the graph cannot be rewired, since {reason}. Set env.rewire=null.")
    else:
        env.graph = rewired(env.graph, int(rewire))
    return world._replace(env=env, identity=[world.identity, rewire])
