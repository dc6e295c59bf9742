"""The kinds of table, and what the reader may expect of each."""

from typing import NamedTuple

from .names import LOG_COLUMNS, OUTCOMES, RATINGS, SIGNS, WEIGHTS


class Kind(NamedTuple):
    telling: frozenset[str]  # names of columns that could change what a row means
    is_pairs: bool = False  # its rows join two ids, so it may come as lists, or with a column for each pair
    may_be_matrix: bool = True
    has_lists_below: bool = False  # cells may be full of other separators, so the header shows the true one
    is_long: bool = False  # its text and its rows may not fit in memory together


_MEASURES = frozenset([*OUTCOMES, *RATINGS, *WEIGHTS, *SIGNS])
_OF_LOG = frozenset(name + ending for names in LOG_COLUMNS.values() for name in names for ending in ("", "id"))
KINDS = {
    "graph": Kind(_MEASURES, is_pairs=True),
    "interactions": Kind(_MEASURES, is_pairs=True),
    "tags": Kind(_MEASURES, is_pairs=True),
    "items": Kind(_MEASURES),
    "users": Kind(frozenset(), may_be_matrix=False),
    "log": Kind(_OF_LOG, may_be_matrix=False, has_lists_below=True, is_long=True),
}
