"""Columns that would change what a log's rows mean. They are judged by their names and their first rows."""

from collections import defaultdict

import numpy as np

from ...config.schemas import LogConfig
from ..names import AVAILABILITY, IMPRESSIONS, SAMPLING, WEIGHTS, names_cost, plain
from ..source import Source
from ..tables.cells import rough_numbers
from ..tables.header import column_of
from ..tables.layout import Layout
from ..tables.values import says_no, says_yes_or_no

_ENOUGH = 30  # rows that all show one item, before it is no chance
_ROWS = 500  # that are looked at for numbers
_ROUNDING = 0.011  # by which two roundings of one propensity may differ


def _numbers(layout: Layout, column: int) -> np.ndarray:
    cells = column_of(layout.top.body[:_ROWS], column)
    return np.array([next(iter(rough_numbers([cell])), np.nan) for cell in cells])


def _named(layout: Layout, columns: list[int], names: list[str]) -> list[int]:
    return [column for column in columns if layout.top.names and plain(layout.top.names[column]) in names]


def _or_ignore(column: int) -> str:
    return f"If it means something else, set env.ignore=[{column + 1}]."


def check_cost(source: Source, layout: Layout, roles: dict[str, int], config: LogConfig) -> None:
    is_cost = bool(layout.top.names) and names_cost(layout.top.names[roles["reward"]])
    if is_cost and not (config.minimise or config.maximise):
        problem = f"the reward is {layout.name(roles['reward'])}, and policies would seek the most of it."
        raise source.error(
            layout.top.line, f"{problem} Set env.minimise=true, or if more is better, env.maximise=true."
        )


def check_constant(source: Source, layout: Layout, roles: dict[str, int]) -> None:
    """Warn if env.shares=true overrules propensities that differ between the rows of one item."""
    items, logged = column_of(layout.top.body[:_ROWS], roles["item"]), defaultdict(list)
    for item, propensity in zip(items, _numbers(layout, roles["propensity"]), strict=True):
        if 0 < propensity < 1:
            logged[item].append(propensity)
    if any(max(its) - min(its) > _ROUNDING for its in logged.values()):
        problem = (
            f"env.shares=true overrules {layout.name(roles['propensity'])}, which varies among the rows of an item."
        )
        source.warn(f"{problem} If the probabilities really varied, the values are confounded: remove the key.")


def check_counts(source: Source, layout: Layout, roles: dict[str, int], spare: list[int]) -> None:
    """Refuse rows that each sum up many choices, with a count or a rate of successes for a reward."""
    for column in _named(layout, spare, IMPRESSIONS):
        rewards, counts = _numbers(layout, roles["reward"]), _numbers(layout, column)
        successes = rewards if (rewards > 1).any() else (rewards * counts).round(6)
        is_whole = (counts % 1 == 0) & (successes % 1 == 0) & (successes >= 0) & (successes <= counts)
        if is_whole.all() and not np.isin(rewards, [0, 1]).all():
            problem = f"each row seems to sum up as many choices as {layout.name(column)} counts, and we need each."
            advice = "Write a row for each choice, in the order in which they were made."
            raise source.error(layout.top.line, f"{problem} {advice} {_or_ignore(column)}")


def _follows(values: np.ndarray, others: np.ndarray) -> bool:
    """Return whether the others split the rows into two kinds, each with a value of its own."""
    return len(set(zip(values, others, strict=True))) == len(set(values)) == 2 < len(values) / 2


def check_weights(source: Source, layout: Layout, roles: dict[str, int], unused: list[int]) -> None:
    """Refuse sampling weights. A column called weight counts only if it follows the reward, and 1/p is harmless."""
    for column in _named(layout, unused, [*SAMPLING, *WEIGHTS]):
        weights = _numbers(layout, column)
        if not np.isfinite(weights).all() or len(set(weights)) < 2:
            continue
        if "propensity" in roles and np.allclose(weights * _numbers(layout, roles["propensity"]), 1, atol=0.05):
            continue
        if _named(layout, [column], SAMPLING) or _follows(weights, _numbers(layout, roles["reward"]) != 0):
            problem = (
                f"{layout.name(column)} says that rows stand for unequal numbers of others, and we count each once."
            )
            advice = (
                "Bring the whole log, or keep each row with a chance in proportion to its weight, and drop the column."
            )
            raise source.error(layout.top.line, f"{problem} {advice} {_or_ignore(column)}")


def forcing_columns(layout: Layout, roles: dict[str, int], spare: list[int]) -> dict[str, bool]:
    """Return the yes-or-no columns under whose no one item is shown, and whether each is named for availability."""
    found, items = {}, column_of(layout.top.body, roles["item"])
    for column in spare if "candidates" not in roles and "available" not in roles else []:
        cells, shown = column_of(layout.top.body, column), defaultdict(list)
        if len(set(cells)) != 2 or not says_yes_or_no([*set(cells)]):
            continue
        for cell, item in zip(cells, items, strict=True):
            shown[says_no([cell])].append(item)
        if len(shown[True]) >= _ENOUGH and len(set(shown[True])) == 1 < len(set(shown[False])):
            name = layout.top.names[column] if layout.top.names else str(column + 1)
            found[name] = plain(name) in AVAILABILITY
    return found
