"""From a config to its log, and the description of that log for `semigraph inspect`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from ..cache import Cache
from ..config.schemas import LogConfig, TableConfig, stand_in
from ..data.describe import FIRST_NUMBERS, FIRST_ROWS, Say, aligned, feature_lines, first_rows, spread_lines, table_text
from ..data.loading import Inputs, cached_join, live_key, table_sources, with_scale_warnings
from ..data.logs.columns import Trait
from ..data.logs.encoder import Field
from ..data.logs.log import Log, load_log
from ..data.logs.reader import holds_costs, read_log
from ..data.logs.table import LogTable, UserTable, read_users
from ..data.source import Source, show
from ..data.tables.reader import read_table
from ..files import user_path
from ..serving.store_log import is_store, store_table, use_store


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


def live_tables(env: Any, given: dict[str, pa.Table]) -> dict[str, pa.Table]:
    """Return a store's log by its path, unless `given` has it. A sweep reads it once, since it grows all the time."""
    path = env.tables()["log"]
    if path == stand_in("log"):
        return {}
    content = given[live_key(path)] if live_key(path) in given else store_table(user_path(path))
    return {} if content is None else {path: content}


def sources_of(config: LogConfig, given: dict[str, pa.Table]) -> dict[str, Source]:
    sources = table_sources(config, given)
    for content in live_tables(config, given).values():
        use_store(sources["log"], content)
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


# Describe a log without evaluating a policy on it.


def _first_values(trait: Trait) -> list[str]:
    return [
        "missing" if np.isnan(value) else f"{value:.6g}" if trait.levels is None else show(trait.levels[int(value)])
        for value in trait.values[:FIRST_ROWS]
    ]


def _first_of_users(table: UserTable) -> list[list[str]]:
    traits = table.traits[:FIRST_NUMBERS]
    rows = zip(map(show, table.labels[:FIRST_ROWS]), *map(_first_values, traits), strict=True)
    return [["user", *(trait.name for trait in traits)], *map(list, rows)]


def _first_of_log(log: LogTable) -> list[list[str]]:
    rows = range(min(FIRST_ROWS, log.rows))
    columns = {role: [show(labels[codes[row]]) for row in rows] for role, (labels, codes) in log.ids.items()}
    columns |= {role: [f"{values[row]:.13g}" for row in rows] for role, values in log.numbers.items()}
    columns |= {show(trait.name): _first_values(trait) for trait in log.context[:FIRST_NUMBERS]}
    if log.counts is not None:
        labels, codes = log.ids["candidates"]
        lists = np.split(codes, np.cumsum(log.counts[: len(rows)]))[:-1]
        columns["candidates"] = [show([labels[code] for code in its]) for its in lists]
    return [[*columns], *map(list, zip(*columns.values(), strict=True))]


def _context_lines(fields: list[Field]) -> list[str]:
    rows = []
    for field in fields:
        how = f"less {field.mean:.6g}, over {field.spread:.6g}" if field.levels is None else "1 or 0"
        if field.limits is not None:
            outside = "missing outside" if field.outliers_missing else "clipped to"
            how += f"; {outside} [{field.limits[0]:.6g}, {field.limits[1]:.6g}]"
        rows += [[name, "1 or 0" if place else how] for place, name in enumerate(field.feature_names)]
    heading = "Features of the context. A policy sees each of an item's features alone, and times each of these"
    return [heading, *aligned(rows), ""] if rows else []


def read_log_aloud(config: LogConfig, say: Say) -> tuple[Log, dict[str, Any]]:
    """Return the log and its tables, and describe each table as soon as it is read."""
    tables = {}
    for kind, source in sources_of(config, {}).items():
        tables[kind] = read(config, source)
        first = _first_of_log if kind == "log" else _first_of_users if kind == "users" else first_rows
        say(table_text(tables[kind], first(tables[kind])))
    return with_scale_warnings(config, join(config, tables)), tables


def log_lines(log: Log, scale: str) -> list[str]:
    lines = feature_lines(log.features, log.feature_names, scale) + _context_lines(log.context_columns)
    lines += spread_lines("Rows of a user", np.bincount(log.users)) + spread_lines("Candidates of a row", log.counts)
    for name, values in [("Rewards", log.as_logged(log.rewards)), ("Propensities", log.propensities)]:
        facts = {"least": values.min(), "median": np.median(values), "mean": values.mean(), "most": values.max()}
        lines.append(f"{name}: {', '.join(f'{what} {fact:.4g}' for what, fact in facts.items())}")
    return lines
