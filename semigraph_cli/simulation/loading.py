"""From a config to its environment."""

from collections.abc import Mapping
from typing import Any

from ..config.parse import env_settings
from ..config.plugins import argument_digests, code_digest, load_target
from ..config.schemas import CustomConfig, LastFMConfig, PluginEnvConfig, SyntheticConfig
from ..data.records.dataset import Dataset, load_dataset, load_graph
from ..data.records.lastfm import lastfm_sources
from ..data.source import Source
from ..data.tables.reader import Table, read_table
from ..envs.base import Environment
from ..envs.catalog import Catalog
from ..envs.plugin import PluginEnvironment
from ..envs.synthetic import Synthetic
from ..experiment.cache import Cache
from ..experiment.datasets import cached_join, table_sources
from ..experiment.evaluator import Inputs
from ..experiment.memory import check_fits
from ..graph import UserGraph


def is_maximised(env: Mapping[str, Any], has_direction: bool) -> bool | None:
    """Return whether a higher metric is better, from the raw `env` config, or None if only a job can tell."""
    if "_target_" in env:
        return getattr(load_target("env", str(env["_target_"])), "positive_rewards", None) is True or None
    return env.get("kind") != SyntheticConfig.kind


def sources_of(config: Any, given: dict[str, bytes]) -> dict[str, Source]:
    if isinstance(config, PluginEnvConfig):
        return {}
    if isinstance(config, LastFMConfig):
        return lastfm_sources(config)
    sources = table_sources(config, given)
    if isinstance(config, CustomConfig):
        sources["interactions"].rated = config.min_rating is not None
        if "items" in sources:
            sources["items"].categories = config.categories
    return sources


def join(config: CustomConfig | LastFMConfig, tables: dict[str, Table]) -> Dataset:
    return load_dataset(tables, config if isinstance(config, CustomConfig) else CustomConfig(dim=config.dim))


def check_synthetic_fits(config: SyntheticConfig, graph: UserGraph | None) -> None:
    users = graph.n_users if graph else config.n_users
    edges = graph.weights.nnz / 2 if graph else config.edge_prob * users * (users - 1) / 2
    edge_bytes = 110 if graph or config.graph_model in ("erdos_renyi", "blocks") else 500  # NetworkX draws the others
    keys = "env.dim" if graph else "env.n_users, env.edge_prob or env.dim"
    check_fits("this environment", edge_bytes * edges + 8 * users * (6 * config.dim + 8), keys)


def open_environment(config: Any, cache: Cache, given: dict[str, bytes]) -> tuple[Environment, Inputs]:
    if isinstance(config, PluginEnvConfig):
        digests: dict[str, Any] = {"code": code_digest("env", config.target), **argument_digests(config.arguments)}
        return PluginEnvironment(config), Inputs(digests, [env_settings(config), digests], {})
    sources = sources_of(config, given)
    inputs = Inputs.of(config, sources)
    if isinstance(config, SyntheticConfig):
        graph, account = load_graph(read_table(sources["graph"]), config) if sources else (None, None)
        check_synthetic_fits(config, graph)
        return Synthetic(config, graph, account), inputs

    def read_and_join() -> Dataset:
        return join(config, {kind: read_table(source) for kind, source in sources.items()})

    dataset = cached_join(Dataset, read_and_join, config, inputs.digests, cache)
    return Catalog(dataset, config.n_arms, config.scale, config.repeats), inputs
