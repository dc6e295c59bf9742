"""Find the tables that a config names, and cache the result of joining them."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from scipy import sparse

from ..cache import Cache, Entry
from ..config.schemas import TABLES, EnvConfig, stand_in
from ..files import PRIVATE, user_path
from ..graph import UserGraph
from .features import coded_warnings, dwarfing, looks_coded
from .source import Source

# These keys say where the files are, or what is done with them once they are joined.
_NOT_JOINING = {*TABLES, *"name data url scale n_arms repeats quantile sample reward_model learn".split()}
Joined = TypeVar("Joined")


def _to_arrays(joined: Any) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Convert a data set or a log to arrays and JSON, for the cache."""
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


def live_key(path: str) -> str:
    """Return the key among the `given` tables of one that a sweep has read ahead of its jobs."""
    return f"file:{path}"


def table_sources(config: Any, given: dict[str, pa.Table]) -> dict[str, Source]:
    """Return a source for each table that the config names. `given` holds the tables that were passed in Python."""
    options = vars(config.read)
    return {
        kind: Source(user_path(path), kind, options[kind], given.get(kind) if path == stand_in(kind) else None)
        for kind, path in config.tables().items()
    }


def with_scale_warnings(config: Any, joined: Any) -> Any:
    """Add the warnings about the items' features. They depend on env.scale, which the cached data does not."""
    if "items" not in config.tables():
        return joined
    named = zip(joined.feature_names, joined.features.T, strict=True)
    codes = [name for name, values in named if looks_coded(name, values)]
    warnings = [f"env.items: {warning}" for warning in coded_warnings(codes, config.categories)]
    if config.scale != "standard":
        warnings += dwarfing(joined.features, joined.feature_names)
    return joined._replace(account=joined.account | {"warnings": joined.account["warnings"] + warnings})


def cached_join(
    kind: Callable[..., Joined], join: Callable[[], Joined], config: Any, digests: dict[str, str], cache: Cache
) -> Joined:
    """Return the result of `join`, which is of this `kind`, from the cache if the tables' digests are found there."""
    key = ["dataset", digests, {name: value for name, value in asdict(config).items() if name not in _NOT_JOINING}]
    if entry := cache.get(key):
        return with_scale_warnings(config, _from_arrays(kind, *entry))
    joined = join()
    cache.put(key, Entry(*_to_arrays(joined)), mode=PRIVATE)  # it holds the users' ids and rows
    return with_scale_warnings(config, joined)


class Inputs(NamedTuple):
    """Digests of what an evaluator has read."""

    digests: dict[str, Any]  # of its tables by kind; or of a plug-in's files by path, and its code if that is known
    identity: Any  # equal for equal rounds, wherever the files lie
    by_path: dict[str, str]  # of its tables only, since a plug-in's files may be its own output

    @classmethod
    def of(cls, config: EnvConfig, sources: dict[str, Source]) -> "Inputs":
        digests = {kind: source.digest() for kind, source in sources.items()}
        by_path = {config.tables().get(kind, str(source.path)): digests[kind] for kind, source in sources.items()}
        return cls(digests, [config.settings() | {f"env.{kind}": None for kind in TABLES}, digests], by_path)
