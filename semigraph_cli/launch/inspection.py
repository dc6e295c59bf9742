"""Describe a world without playing it. Each table is shown as soon as it is read, since joining them may fail."""

from typing import Any

import numpy as np

from ..config.compose import choices_of, job_values, one_job, opened
from ..config.parse import parse_run
from ..config.schemas import CustomConfig, LastFMConfig, LogConfig, RunConfig, SyntheticConfig
from ..config.words import as_typed, key_of
from ..data.logs.columns import Trait
from ..data.logs.encoder import Field
from ..data.logs.log import Log
from ..data.logs.table import LogTable
from ..data.logs.users import UserTable
from ..data.names import ROLES
from ..data.records.dataset import Dataset, load_graph
from ..data.records.ties import graph_counts
from ..data.source import show
from ..data.tables.reader import Table
from ..envs.catalog import Catalog
from ..envs.log import Replay
from ..errors import InputError
from ..experiment.cache import Cache
from ..experiment.datasets import join, read, sources_of, with_scale_warnings
from ..experiment.folders import LASTFM_CREDIT
from ..experiment.worlds import World, open_world, split_for
from .given import Given
from .screen import Screen

_FIRST_ROWS, _FIRST_NUMBERS, _MOST_LISTED = 5, 6, 60


def _aligned(rows: list[list[str]], indent: int = 2) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [" " * indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows[:_MOST_LISTED]]
    if len(rows) > _MOST_LISTED:
        lines.append(f"{' ' * indent}and {len(rows) - _MOST_LISTED:,} more")
    return lines


def _first_rows(table: Table) -> list[list[str]]:
    measures = table.measures[:_FIRST_NUMBERS]
    return [[*ROLES[table.source.kind], *(name if role == "feature" else role for name, role in measures)]] + [
        [show(labels[codes[row]]) for labels, codes in table.ids]
        + [f"{number:.6g}" for number in table.numbers[row, :_FIRST_NUMBERS]]
        for row in range(min(_FIRST_ROWS, len(table.lines)))
    ]


def _first_values(trait: Trait) -> list[str]:
    return [
        "missing" if np.isnan(value) else f"{value:.6g}" if trait.levels is None else show(trait.levels[int(value)])
        for value in trait.values[:_FIRST_ROWS]
    ]


def _first_of_users(table: UserTable) -> list[list[str]]:
    traits = table.traits[:_FIRST_NUMBERS]
    rows = zip(map(show, table.labels[:_FIRST_ROWS]), *map(_first_values, traits), strict=True)
    return [["user", *(trait.name for trait in traits)], *map(list, rows)]


def _first_of_log(log: LogTable) -> list[list[str]]:
    rows = range(min(_FIRST_ROWS, log.rows))
    columns = {role: [show(labels[codes[row]]) for row in rows] for role, (labels, codes) in log.ids.items()}
    columns |= {role: [f"{values[row]:.13g}" for row in rows] for role, values in log.numbers.items()}
    columns |= {show(trait.name): _first_values(trait) for trait in log.context[:_FIRST_NUMBERS]}
    if log.counts is not None:
        labels, codes = log.ids["candidates"]
        lists = np.split(codes, np.cumsum(log.counts[: len(rows)]))[:-1]
        columns["candidates"] = [show([labels[code] for code in its]) for its in lists]
    return [[*columns], *map(list, zip(*columns.values(), strict=True))]


def _table_lines(table: Table | LogTable | UserTable) -> list[str]:
    source = table.source
    if isinstance(table, Table):
        first = _first_rows(table)
    else:
        first = _first_of_log(table) if isinstance(table, LogTable) else _first_of_users(table)
    ids = ", with places from 0 for ids" if any(source.counts) else ""
    return [
        f"env.{source.kind}: {source.path}",
        f"  {'; '.join([', '.join(source.forms), f'{table.rows:,} rows', *source.notes[1:]])}",
        "  Columns",
        *_aligned([list(column) for column in table.columns], 4),
        f"  First rows, as understood{ids}",
        *_aligned(first, 4),
        "",
    ]


def _counts(heading: str, counts: dict[str, int]) -> list[str]:
    return [heading, *_aligned([[f"{what}:", f"{count:,}"] for what, count in counts.items()]), ""] if counts else []


def _spread(heading: str, counts: np.ndarray) -> list[str]:
    least, median, most = np.percentile(counts, [0, 50, 100], method="nearest")
    return [f"{heading}: least {least:,}, median {median:,}, mean {counts.mean():,.1f}, most {most:,}"]


def _feature_lines(values: np.ndarray, names: list[str], scale: str) -> list[str]:
    facts = zip(names, values.min(axis=0), values.max(axis=0), values.mean(axis=0), values.std(axis=0), strict=True)
    rows = [[name, *(f"{number:.6g}" for number in numbers)] for name, *numbers in facts]
    return [f"Features, before env.scale={scale}", *_aligned([["name", "least", "greatest", "mean", "sd"], *rows]), ""]


def _context_lines(fields: list[Field]) -> list[str]:
    rows = []
    for field in fields:
        how = f"less {field.mean:.6g}, over {field.spread:.6g}" if field.levels is None else "1 or 0"
        if field.limits is not None:
            outside = "missing outside" if field.outliers_missing else "clipped to"
            how += f"; {outside} [{field.limits[0]:.6g}, {field.limits[1]:.6g}]"
        rows += [[name, "1 or 0" if place else how] for place, name in enumerate(field.feature_names)]
    heading = "Features of the context. A policy sees each of an item's features alone, and times each of these"
    return [heading, *_aligned(rows), ""] if rows else []


def _catalog(run: RunConfig, config: CustomConfig | LastFMConfig, dataset: Dataset) -> tuple[dict[str, Any], list[str]]:
    try:
        env = Catalog(dataset, config.n_arms, config.scale, config.repeats)
        account = split_for(run, World(env, {}, None, {}))[1].env.account
    except InputError as problem:  # a run would stop here, and the description may show why
        account = dataset.account | {"warnings": [*dataset.account["warnings"], str(problem)]}
    account["kept"] = account["kept"] | {what: account["kept"].get(what, 0) for what in ("tags", "tag assignments")}
    lines = _spread("Interactions of a user", np.bincount(dataset.users))
    return account, lines + _spread("Interactions of an item", np.bincount(dataset.items))


def _replay(run: RunConfig, config: LogConfig, log: Log) -> tuple[dict[str, Any], list[str]]:
    try:
        account = split_for(run, World(Replay(log, config), {}, None, {}))[1].env.account
    except InputError as problem:  # a run would stop here, as on a log of one row
        account = log.account | {"doubts": [str(problem)]}
    lines = _context_lines(log.context_columns) + _spread("Rows of a user", np.bincount(log.users))
    lines += _spread("Candidates of a row", log.counts)
    for name, values in [("Rewards", log.rewards), ("Propensities", log.propensities)]:
        facts = {"least": values.min(), "median": np.median(values), "mean": values.mean(), "most": values.max()}
        lines.append(f"{name}: {', '.join(f'{what} {fact:.4g}' for what, fact in facts.items())}")
    return account | {"warnings": account["warnings"] + account["doubts"]}, lines


def _describe(run: RunConfig, screen: Screen) -> None:
    config, tables = run.env, {}
    for kind, source in sources_of(config, {}).items():
        tables[kind] = read(config, source)
        screen.say("\n".join(_table_lines(tables[kind])))
    if isinstance(config, CustomConfig | LastFMConfig | LogConfig):
        joined = with_scale_warnings(config, join(config, tables))
        if isinstance(config, LogConfig):
            account, lines = _replay(run, config, joined)
        else:
            account, lines = _catalog(run, config, joined)
        graph, lines = joined.graph, _feature_lines(joined.features, joined.feature_names, config.scale) + lines
    elif isinstance(config, SyntheticConfig) and tables:
        graph, account = load_graph(tables["graph"], config)
        lines = [f"Preferences are simulated, on {config.dim} features."]
    else:
        env = open_world(config, Cache(None), {}).env
        graph, account = env.graph, {"kept": graph_counts(env.graph)}
        lines = [f"No table is read. A round has {env.n_arms} arms of {env.dim} features."]
    dropped = {what: count for what, count in account.get("dropped", {}).items() if count}
    lines = _counts("Kept", account["kept"]) + _counts("Dropped", dropped) + lines
    lines += _spread("Degrees (friends of a user)", np.diff(graph.weights.indptr))
    if len(weights := graph.weights.data):
        equal = weights.min() == weights.max()
        lines.append("Edges are unweighted." if equal else f"Weights: {weights.min():g} to {weights.max():g}")
    numbering = [f"env.{kind}: {table.source.notes[-1]}." for kind, table in tables.items() if any(table.source.counts)]
    remarks = [f"Note: {note}" for note in numbering + account.get("notes", [])]
    remarks += [f"WARNING: {warning}" for warning in account.get("warnings", [])] or ["No warnings."]
    screen.say("\n".join([*lines, "", *remarks]))


def inspect_world(overrides: list[str], config_dir: str | None) -> None:
    """It takes the words of a graph test too, so that only the command's name needs changing."""
    screen, overrides = Screen(), [as_typed(word) for word in overrides if key_of(word) != "controls"]
    with opened(config_dir, sweeps=False) as hydra, Given().in_use("inspect"):
        master = one_job(hydra, "config", overrides)
        config = parse_run(job_values(master), choices_of(master.hydra))
        if isinstance(config.env, LastFMConfig):
            screen.say(f"{LASTFM_CREDIT}\n")
        _describe(config, screen)
