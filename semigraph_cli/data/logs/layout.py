"""Which column of a log holds what. A wrong guess would be a wrong answer, so columns go by name alone."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...config.schemas import LogConfig
from ..names import (
    AVAILABILITY,
    IMPRESSIONS,
    INDEX,
    LOG_COLUMNS,
    SAMPLING,
    WEIGHTS,
    columns_named,
    names_cost,
    names_date,
    plain,
)
from ..source import Source, show, some
from ..tables.cells import rough_numbers, says_no, says_yes_or_no
from ..tables.header import Top, column_of
from ..tables.layout import Layout, asked_columns, is_time

_REQUIRED = ("item", "reward")
_ROW_IDS = (*INDEX, "decision", "decisionid")
_PLAINLY = 4  # columns that need no header
_AFTER_THE_CHOICE = ("item", "reward", "propensity", "candidates", "probabilities")

_ENOUGH = 30  # rows that all show one item, before it is no chance
_ROWS = 500  # that are looked at for numbers
_ROUNDING = 0.011  # by which two roundings of one propensity may differ


class LogLayout(NamedTuple):
    cells: Layout  # its `values` say what each column is read as
    roles: dict[str, int]  # those of LOG_COLUMNS, and `available` and `policy`
    context: list[int]
    spare: list[int]  # columns that have no role, and that the user did not ask to ignore
    strata: dict[int, str]  # the columns that the items' shares are checked against, with each one's use


def _example(source: Source, found: dict[str, int], role: str, choice: str) -> str:
    """Return the override that keeps the columns found, and gives this role."""
    roles = list(LOG_COLUMNS)[: list(LOG_COLUMNS).index(role)]
    columns = [str(found[each] + 1) if each in found else "null" if each not in _REQUIRED else "…" for each in roles]
    return f"{source.key('columns')}=[{','.join([*columns, choice])}]"


def _by_name(source: Source, top: Top, role: str, found: dict[str, int], claimed: list[int]) -> int | None:
    """Return the one column that has a usual name of this role. The role's own name beats the others.

    A column that another key has `claimed` is taken only for a role that is needed, and that no other can fill.
    """
    dated = [column for column, name in enumerate(top.names) if role == "time" and names_date(name)]
    columns = columns_named(top.names, LOG_COLUMNS[role]) + dated
    if role == "reward" and not columns:
        columns = [column for column, name in enumerate(top.names) if names_cost(name)]
    columns = [column for column in dict.fromkeys(columns) if column not in found.values()]
    unclaimed = [column for column in columns if column not in claimed]
    columns = unclaimed if unclaimed or role in ("candidates", "probabilities") else columns
    own = "timestamp" if role == "time" else role  # beside a date, `time` is only the time of day
    columns = [column for column in columns if plain(top.names[column]) in (own, own + "id")] or columns
    if len(columns) > 1:
        names = " and ".join(show(top.names[column]) for column in columns[:2])
        advice = f"Choose one, as in {_example(source, found, role, str(columns[0] + 1))}."
        raise source.error(top.line, f"both {names} could be the {role}. {advice}")
    return columns[0] if columns else None


def _lacking(source: Source, top: Top, role: str, found: dict[str, int]) -> Exception:
    has = f"among {show(top.names)}" if top.names else "and there is no header"
    advice = f"Name a column {role}, or give its name or position, as in {_example(source, found, role, '…')}."
    if role == "propensity":
        advice += " For uniform choice, set env.uniform=true, and for other constant probabilities, env.shares=true."
    return source.error(top.line, f"no column is known to be the {role}, {has}. {advice}")


def _roles(source: Source, top: Top, claimed: list[int], ignored: list[int]) -> dict[str, int]:
    """Find each role's column. `env.read.log.columns` gives the first of them, with null for none."""
    asked = source.options.columns or []
    given = {role: column for role, column in zip(LOG_COLUMNS, asked, strict=False) if column is not None}
    found = dict(zip(given, asked_columns(source, top, source.key("columns"), [*given.values()]), strict=True))
    if not asked and not top.names and top.width == _PLAINLY:
        found = dict(zip(LOG_COLUMNS, range(_PLAINLY), strict=False))
    named = top._replace(header=["" if column in ignored else name for column, name in enumerate(top.names)])
    for place, role in enumerate(LOG_COLUMNS):
        is_open = place >= len(asked) and role not in found
        if is_open and (column := _by_name(source, named, role, found, claimed)) is not None:
            found[role] = column
        if role not in found and role in _REQUIRED:
            raise _lacking(source, top, role, found)
    return found


def _remark_on_unused(source: Source, layout: LogLayout, config: LogConfig) -> None:
    top, name = layout.cells.top, layout.cells.name
    unused = [column for column in layout.spare if column not in layout.context]
    unused = [column for column in unused if not (top.header and plain(top.header[column]) in _ROW_IDS)]
    if "time" not in layout.roles and len(source.options.columns or []) <= list(LOG_COLUMNS).index("time"):
        column = next((column for column in unused if is_time(top, column)), None)
        if column is not None:
            advice = f"To order the rows by it, set {_example(source, layout.roles, 'time', str(column + 1))}."
            source.warn(f"{name(column)} looks like a time, and is ignored. {advice}")
            unused.remove(column)
    if unused and config.context is None:
        advice = "List those that were known before the choice in env.context, or set env.context=[] for none."
        source.warn(f"no policy sees {some(list(map(name, unused)))}. {advice}")
    elif unused:
        source.notes.append("the context is what env.context lists")


def _strata(
    roles: dict[str, int], context: list[int], spare: list[int], ignored: list[int], config: LogConfig
) -> dict[int, str]:
    """Return the columns against which the items' shares are checked, if a key stands in for logged propensities."""
    unused = {column: "unused" for column in spare if column not in context}
    if config.shares:
        return dict.fromkeys(ignored, "ignored") | dict.fromkeys(context, "context") | unused
    return {} if roles.keys() & {"propensity", "candidates"} else unused


def log_layout(source: Source, top: Top, config: LogConfig) -> LogLayout:
    context = asked_columns(source, top, "env.context", config.context or [])
    ignored = asked_columns(source, top, "env.ignore", config.ignore or [])
    keyed = {"available": ("env.available", config.available), "policy": ("algo.column", config.own_column)}
    extra = {
        role: asked_columns(source, top, key, [name])[0] for role, (key, name) in keyed.items() if name is not None
    }
    roles = _roles(source, top, [*context, *extra.values()], ignored)
    values = dict.fromkeys(context, "context") | {column: role for role, column in (extra | roles).items()}
    spare = [column for column in range(top.width) if column not in (*roles.values(), *extra.values(), *ignored)]
    strata = _strata(roles, context, spare, [column for column in ignored if column not in roles.values()], config)
    cells = Layout(top, [roles["item"], *values], values, True, {})
    for role in _AFTER_THE_CHOICE:
        if roles.get(role) in context:
            problem = f"env.context lists {cells.name(roles[role])}, which is the {role}."
            raise source.error(top.line, f"{problem} Leave it out, or give the roles in {source.key('columns')}.")

    check_counts(source, cells, roles, spare)
    check_weights(source, cells, roles, [column for column in spare if column not in context])
    check_cost(source, cells, roles, config)
    has_propensities = "propensity" in roles or roles.keys() >= {"candidates", "probabilities"}
    if not (has_propensities or config.uniform or config.shares):
        raise _lacking(source, top, "propensity", roles)
    if "propensity" in roles and config.shares:
        check_constant(source, cells, roles)
    layout = LogLayout(cells, roles | extra, context, spare, strata)
    _remark_on_unused(source, layout, config)
    return layout


# Columns that would change what a log's rows mean. They are judged by their names and their first rows.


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
