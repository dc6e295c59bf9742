"""Describe a log without evaluating a policy on it."""

import numpy as np

from ..config.schemas import LogConfig, RunConfig
from ..data.logs.columns import Trait
from ..data.logs.encoder import Field
from ..data.logs.table import LogTable
from ..data.logs.users import UserTable
from ..data.source import show
from ..errors import InputError
from ..experiment.datasets import with_scale_warnings
from ..experiment.evaluator import Inputs
from ..experiment.inspection import (
    FIRST_NUMBERS,
    FIRST_ROWS,
    Say,
    aligned,
    feature_lines,
    first_rows,
    spread_lines,
    summary_text,
    table_text,
)
from .evaluator import OffPolicyEvaluator
from .loading import join, read, sources_of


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


def describe(run: RunConfig, say: Say) -> None:
    config, tables = run.env, {}
    assert isinstance(config, LogConfig)
    for kind, source in sources_of(config, {}).items():
        tables[kind] = read(config, source)
        first = _first_of_log if kind == "log" else _first_of_users if kind == "users" else first_rows
        say(table_text(tables[kind], first(tables[kind])))
    log = with_scale_warnings(config, join(config, tables))
    try:
        evaluator = OffPolicyEvaluator(run, log, Inputs({}, None, {}))
        account, warnings = evaluator.account, evaluator.evaluated.validity_warnings
    except InputError as problem:  # a run would stop here, as on a log of one row
        account, warnings = log.account, [str(problem)]
    lines = feature_lines(log.features, log.feature_names, config.scale) + _context_lines(log.context_columns)
    lines += spread_lines("Rows of a user", np.bincount(log.users)) + spread_lines("Candidates of a row", log.counts)
    for name, values in [("Rewards", log.as_logged(log.rewards)), ("Propensities", log.propensities)]:
        facts = {"least": values.min(), "median": np.median(values), "mean": values.mean(), "most": values.max()}
        lines.append(f"{name}: {', '.join(f'{what} {fact:.4g}' for what, fact in facts.items())}")
    say(summary_text(account | {"warnings": account["warnings"] + warnings}, lines, log.graph, tables))
