"""From a config to its log."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..config.schemas import LogConfig, TableConfig, stand_in
from ..data.logs.log import Log, load_log
from ..data.logs.reader import holds_costs, read_log
from ..data.logs.users import read_users
from ..data.source import Source
from ..data.tables.reader import read_table
from ..experiment.cache import Cache
from ..experiment.datasets import cached_join, live_key, table_sources
from ..experiment.evaluator import Inputs
from ..files import user_path
from ..serving.store_log import is_store, store_as_parquet, use_store


def is_maximised(env: Mapping[str, Any], has_direction: bool) -> bool | None:
    """Return whether a higher value is better, from the raw `env` config, or None if only a job can tell.

    Vowpal Wabbit's formats hold costs, so the file is looked at unless a key settles the matter. Swept files and pipes
    cannot be looked at, and are taken to hold rewards unless the user gives the sweeper a direction.
    """
    if env.get("minimise") or env.get("maximise"):
        return not env.get("minimise")
    if env.get("log") is not None and (path := user_path(str(env["log"]))).is_file():
        if is_store(path):  # one of costs is refused without env.minimise
            return True
        with suppress(TypeError, ValueError, LookupError):  # a wrong env.read key, which the jobs' checks will name
            return not holds_costs(Source(path, "log", TableConfig(**env["read"]["log"])))
    return None if has_direction else True


def live_tables(config: Any, given: dict[str, bytes]) -> dict[str, bytes]:
    """Return a store's log by its path, unless `given` has it. A sweep reads it once, since it grows all the time."""
    path = config.tables()["log"]
    if path == stand_in("log"):
        return {}
    content = given.get(live_key(path)) or store_as_parquet(user_path(path))
    return {} if content is None else {path: content}


def sources_of(config: LogConfig, given: dict[str, bytes]) -> dict[str, Source]:
    sources = table_sources(config, given)
    for content in live_tables(config, given).values():
        use_store(sources["log"], content)
    sources["log"].needed = [str(name) for name in (*(config.context or []), config.available, config.own_column)]
    if "items" in sources:
        sources["items"].categories, sources["items"].shares_categories = config.categories, True
    return sources


def read(config: LogConfig, source: Source) -> Any:
    if source.kind == "log":
        return read_log(source, config)
    return read_users(source, config) if source.kind == "users" else read_table(source)


def join(config: LogConfig, tables: dict[str, Any]) -> Log:
    return load_log(tables["log"], tables.get("items"), tables.get("graph"), tables.get("users"), config)


def open_log(config: LogConfig, sources: dict[str, Source], cache: Cache) -> tuple[Log, Inputs]:
    def read_and_join() -> Log:
        return join(config, {kind: read(config, source) for kind, source in sources.items()})

    inputs = Inputs.of(config, sources)
    return cached_join(Log, read_and_join, config, inputs.digests, cache), inputs
