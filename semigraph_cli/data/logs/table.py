"""A log and its users' traits as they were read, before they are joined with anything."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...config.schemas import LogConfig
from ..features import Features
from ..formats import read_batches
from ..names import INDEX, ROLES, columns_named, names_id, plain
from ..source import Source, show
from ..tables.cells import Ids, filled, to_ids
from ..tables.header import Top, column_of, find_top
from ..tables.layout import Layout, asked_columns, holds_titles, is_time
from ..tables.reader import Column, describe
from ..tables.rows import collect, open_sheet
from .columns import Lists, Trait, TraitColumn, tag_separator
from .strata import Stratum


class LogTable(NamedTuple):
    source: Source
    ids: dict[str, Ids]  # the item; and where the log has them, the user, the policy, and all rows' candidates in turn
    numbers: dict[str, np.ndarray]  # the reward; and where the log has them, the propensity, time and availability
    counts: np.ndarray | None  # of each row's candidates
    lines: np.ndarray
    columns: list[Column]
    context: list[Trait]
    forcing: dict[str, bool]  # as `forcing_columns` finds them
    dropped: dict[str, int]  # the number of rows that the reader left out, by reason
    strata: tuple[Stratum, ...] = ()  # the other columns, where the items' shares are to be checked against them
    has_costs: bool = False  # its format says so
    features: Features | None = None  # of the items, if its format gives them
    features_vary: bool = False  # those features seem to change from row to row, as prices do
    probabilities: Lists | None = None  # of each row's candidates, in their order

    @property
    def rows(self) -> int:
        return len(self.lines)


def is_listed(name: str, names: Iterable[object]) -> bool:
    return any(plain(name) == plain(each) for each in names if isinstance(each, str))


def is_category(name: str, config: LogConfig) -> bool | None:
    """Return what env.categories says of this column, or None if the column's content is to decide."""
    if config.categories == []:
        return False
    return True if isinstance(config.categories, list) and is_listed(name, config.categories) else None


# Read the table of users' traits.


class UserTable(NamedTuple):
    source: Source
    labels: list[str]
    traits: list[Trait]  # with a value for each label
    columns: list[Column]
    rows: int
    lines: np.ndarray  # where each label first stands


def _name(top: Top, column: int) -> str:
    return top.header[column] if top.header and top.header[column] else f"column {column + 1}"


def _why_no_trait(top: Top, column: int, config: LogConfig) -> str | None:
    cells = filled(column_of(top.body, column))
    if is_category(_name(top, column), config):
        return None
    if is_time(top, column):
        return "a time"
    if names_id(_name(top, column)) or (top.header and plain(top.header[column]) in INDEX):
        return "an id"
    return "a name" if holds_titles(top, column) and not tag_separator(cells) else None


def _layout(source: Source, top: Top, config: LogConfig) -> Layout:
    asked = asked_columns(source, top, source.key("columns"), source.options.columns or [])
    if not asked and not columns_named(top.names, ROLES["users"]["user"]) and top.names:
        advice = f"Name a column user, or give it first in {source.key('columns')}."
        raise source.error(top.line, f"no column is known to be the user, among {show(top.names)}. {advice}")
    user = (asked or columns_named(top.names, ROLES["users"]["user"]) or [0])[0]
    if asked[1:]:
        return Layout(top, [user], dict.fromkeys(asked[1:], "trait"), True, {})
    reasons = {column: _why_no_trait(top, column, config) for column in range(top.width) if column != user}
    left_out = {column: reason for column, reason in reasons.items() if reason}
    return Layout(top, [user], {column: "trait" for column in reasons if column not in left_out}, False, left_out)


def read_users(source: Source, config: LogConfig) -> UserTable:
    sheet = open_sheet(source, read_batches(source))
    layout = _layout(source, find_top(source, sheet.head), config)
    cells, lines = collect(source, sheet, layout.top, layout.ids, list(layout.values))
    if not len(lines) or not layout.values:
        raise source.error(layout.top.line, f"it gives no user's traits. Check env.users and {source.key('columns')}.")
    labels, codes = to_ids(source, "user", cells[layout.ids[0]], lines)
    first_rows, traits = np.unique(codes, return_index=True)[1], []
    for place in layout.values:
        name = _name(layout.top, place)
        column = TraitColumn(source, name, is_category(name, config), f"leave it out of {source.key('columns')}")
        column.add(cells[place], lines)
        every = column.trait()
        traits.append(every._replace(values=every.values[first_rows]))
        if not (same := np.isclose(traits[-1].values[codes], every.values, 0, 0, equal_nan=True)).all():
            problem = f"user {show(labels[codes[same.argmin()]])} has another {show(name)} further up."
            advice = "Keep one row for each user. What changes belongs in the log, and in env.context."
            raise source.error(int(lines[same.argmin()]), f"{problem} {advice}")
    columns = describe(source, layout, {layout.ids[0]: "user"} | layout.values)
    return UserTable(source, labels, traits, columns, len(lines), lines[first_rows])
