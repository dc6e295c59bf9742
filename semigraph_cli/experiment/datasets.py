"""From an environment's config to its data set or its log, by way of the cache."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ..config.schemas import TABLES, CustomConfig, EnvConfig, LastFMConfig, LogConfig, PluginEnvConfig, stand_in
from ..data.logs.log import Log, load_log
from ..data.logs.reader import read_log
from ..data.logs.users import read_users
from ..data.records.dataset import Dataset, load_dataset
from ..data.records.features import coded_warnings, dwarfing, looks_coded
from ..data.records.lastfm import lastfm_sources
from ..data.source import Source
from ..data.tables.reader import read_table
from ..files import user_path
from ..graph import UserGraph
from .cache import Cache, Entry

Tabled = CustomConfig | LastFMConfig | LogConfig
# These keys say where the files are, or what is done with them once they are joined.
_NOT_JOINING: tuple[str, ...] = (
    *TABLES,
    "name",
    "data",
    "url",
    "scale",
    "n_arms",
    "repeats",
    "quantile",
    "sample",
    "reward_model",
)
_NOT_JOINING += ("learn",)
Joined = TypeVar("Joined")


def _to_arrays(joined: Any) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """A data set or a log as arrays and JSON, for the cache."""
    fields = joined._asdict()
    graph = fields.pop("graph")
    arrays = {name: fields.pop(name) for name in list(fields) if isinstance(fields[name], np.ndarray)}
    arrays |= {"weight": graph.weights.data, "friend": graph.weights.indices, "start": graph.weights.indptr}
    return arrays, fields | {"labels": graph.labels}


def _from_arrays(kind: Callable[..., Joined], arrays: dict[str, np.ndarray], facts: dict[str, Any]) -> Joined:
    labels = facts.pop("labels")
    weights = sparse.csr_array(
        (arrays.pop("weight"), arrays.pop("friend"), arrays.pop("start")), (len(labels), len(labels))
    )
    return kind(graph=UserGraph(weights, labels), **arrays, **facts)


def sources_of(config: EnvConfig, given: dict[str, bytes]) -> dict[str, Source]:
    if isinstance(config, PluginEnvConfig):
        return {}
    if isinstance(config, LastFMConfig):
        return lastfm_sources(config)
    sources, options = {}, vars(config.read)
    for kind, path in config.tables().items():
        sources[kind] = Source(
            user_path(path), kind, options[kind], given.get(kind) if path == stand_in(kind) else None
        )
    if isinstance(config, CustomConfig):
        sources["interactions"].rated = config.min_rating is not None
    if isinstance(config, CustomConfig | LogConfig) and "items" in sources:
        sources["items"].categories = config.categories
    if isinstance(config, LogConfig):
        sources["log"].needed = [str(name) for name in (*(config.context or []), config.available, config.own_column)]
        if "items" in sources:
            sources["items"].shares_categories = True
    return sources


def read(config: EnvConfig, source: Source) -> Any:
    if isinstance(config, LogConfig) and source.kind == "log":
        return read_log(source, config)
    if isinstance(config, LogConfig) and source.kind == "users":
        return read_users(source, config)
    return read_table(source)


def join(config: Tabled, tables: dict[str, Any]) -> Dataset | Log:
    if isinstance(config, LogConfig):
        return load_log(tables["log"], tables.get("items"), tables.get("graph"), tables.get("users"), config)
    return load_dataset(tables, config if isinstance(config, CustomConfig) else CustomConfig(dim=config.dim))


def with_scale_warnings(config: Tabled, joined: Any) -> Any:
    """Of the items' features. They depend on the scale, which the cached data set does not."""
    if isinstance(config, LastFMConfig) or config.items is None:
        return joined
    named = zip(joined.feature_names, joined.features.T, strict=True)
    codes = [name for name, values in named if looks_coded(name, values)]
    warnings = [f"env.items: {warning}" for warning in coded_warnings(codes, config.categories)]
    if config.scale != "standard":
        warnings += dwarfing(joined.features, joined.feature_names)
    return joined._replace(account=joined.account | {"warnings": joined.account["warnings"] + warnings})


def cached_join(
    kind: Callable[..., Any], config: Tabled, sources: dict[str, Source], digests: dict[str, str], cache: Cache
) -> Any:
    key = ["dataset", digests, {name: value for name, value in asdict(config).items() if name not in _NOT_JOINING}]
    if entry := cache.get(key):
        return with_scale_warnings(config, _from_arrays(kind, *entry))
    joined = join(config, {name: read(config, source) for name, source in sources.items()})
    cache.put(key, Entry(*_to_arrays(joined)))
    return with_scale_warnings(config, joined)
