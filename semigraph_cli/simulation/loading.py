"""From a config to its environment."""

from collections.abc import Mapping
from typing import Any

from ..config.parse import env_settings
from ..config.plugins import argument_digests, load_plugin, load_target
from ..config.schemas import CustomConfig, EnvConfig, LastFMConfig, PluginEnvConfig, SyntheticConfig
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
from ..experiment.tasks import BUILDING, fingerprint, stream_key, stream_seeds
from ..graph import UserGraph

_READING = ("env.read.", "env.merge_weights", "env.negative_ties")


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
        sources["interactions"].min_rating = config.min_rating
        if "items" in sources:
            sources["items"].categories = config.categories
    return sources


def join(config: CustomConfig | LastFMConfig, tables: dict[str, Table]) -> Dataset:
    return load_dataset(
        tables, config if isinstance(config, CustomConfig) else CustomConfig(dim=config.dim, min_rating=None)
    )


def check_synthetic_fits(config: SyntheticConfig, graph: UserGraph | None) -> None:
    users = graph.n_users if graph else config.n_users
    edges = graph.weights.nnz / 2 if graph else config.edge_prob * users * (users - 1) / 2
    edge_bytes = 110 if graph or config.graph_model in ("erdos_renyi", "blocks") else 500  # NetworkX draws the others
    keys = "env.dim" if graph else "env.n_users, env.edge_prob or env.dim"
    check_fits("this environment", edge_bytes * edges + 8 * users * (6 * config.dim + 8), keys)


def _plugin_key(config: PluginEnvConfig) -> tuple[int, ...]:
    """A file counts by its content, so that moving it changes no result."""
    files, settings = argument_digests(config.arguments), env_settings(config)
    return stream_key({key: files.get(str(value), value) for key, value in settings.items()})


def stream_key_of(config: EnvConfig, env: Environment) -> tuple[int, ...]:
    """Return the key of an environment's random streams. It does not depend on where or how its tables are stored."""
    if isinstance(config, PluginEnvConfig):
        return _plugin_key(config)
    edges = fingerprint(env.graph.weights.indptr, env.graph.weights.indices)
    if isinstance(config, SyntheticConfig):
        # Defaults are left out, so that a key which a later release adds changes no result.
        usual, own = env_settings(SyntheticConfig()), env_settings(config)
        facts = {key: value for key, value in own.items() if value != usual.get(key) and not key.startswith(_READING)}
        return stream_key(facts | {"env.graph": edges} if config.graph else facts)
    assert isinstance(env, Catalog)
    assert isinstance(config, CustomConfig | LastFMConfig)
    rounds = [fingerprint(env.record.users, env.record.items), env.n_arms, env.repeats]
    return stream_key({"graph": edges, "rounds": rounds, "features": [env.dim, config.scale]})


def open_environment(config: Any, cache: Cache, given: dict[str, bytes]) -> tuple[Environment, Inputs]:
    if isinstance(config, PluginEnvConfig):
        digests: dict[str, Any] = {
            "code": load_plugin("env", config.target).digest,
            **argument_digests(config.arguments),
        }
        seed = stream_seeds(0, BUILDING, _plugin_key(config)).rounds
        return PluginEnvironment(config, seed), Inputs(digests, [env_settings(config), digests], {})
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
