"""A log as it was read, before it is joined with anything."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...config.schemas import LogConfig
from ..names import plain
from ..records.features import Features
from ..source import Source
from ..tables.cells import Ids
from ..tables.reader import Column
from .columns import Trait
from .probabilities import Lists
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
