"""DataFrames and graphs in memory. They become Parquet, so that the one reader checks them as it checks files."""

import io
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...errors import InputError
from ...graph import UserGraph
from ..kinds import KINDS
from ..names import ROLES, columns_named
from ..source import cell_text
from .parquet import UNDIRECTED


def _edges(graph: Any) -> pd.DataFrame:
    """A user with no friends is named by a loop, which the reader drops."""
    if not hasattr(graph, "edges"):
        try:
            graph = UserGraph.of(graph).networkx
        except ValueError as error:
            raise InputError(f"{error}.") from None
    names = {user: cell_text(user.item() if isinstance(user, np.generic) else user) for user in graph}
    if len(set(names.values())) < len(names):
        raise InputError("graph has two users that are written alike, such as 1 and '1'. Relabel one.")
    rows = [(names[one], names[other], weight) for one, other, weight in graph.edges(data="weight", default=1.0)]
    rows += [(names[user], names[user], 1.0) for user, degree in graph.degree if degree == 0]
    return pd.DataFrame(rows, columns=["user", "friend", "weight"])


def _with_ids(kind: str, frame: pd.DataFrame) -> pd.DataFrame:
    """An index holds ids if it has a name, or if no column of the items could."""
    if len(frame.columns) and kind in ("items", "users") and frame.index.names == [None]:
        first, ((role, usual),) = frame.iloc[:, 0], ROLES[kind].items()
        could = first.dtype.kind not in "fb" and first.is_unique and frame.index.dtype.kind in "iu"
        if not could and not columns_named([*map(str, frame.columns)], usual):
            frame = frame.rename_axis(role)
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    # Any index but that of ids, such as a time, is left out of a table that is complete without it.
    if KINDS[kind].is_pairs and len(frame.columns) >= 2:
        levels = [name for name in levels if any(columns_named([str(name)], usual) for usual in ROLES[kind].values())]
    return frame.reset_index(levels) if levels else frame


def table_bytes(kind: str, table: Any) -> bytes:
    import pyarrow as pa
    import pyarrow.parquet

    is_graph = hasattr(table, "edges") or sparse.issparse(table) or isinstance(table, np.ndarray)
    marks = {}
    if kind == "graph" and is_graph and not isinstance(table, pd.DataFrame):
        marks = {} if getattr(table, "is_directed", bool)() else {UNDIRECTED: b""}
        table = _edges(table)
    if not isinstance(table, pd.DataFrame):
        others = "a NetworkX graph, an adjacency matrix, " if kind == "graph" else ""
        raise InputError(f"{kind} must be {others}a pandas DataFrame or a path, not {type(table).__name__}.")
    frame, columns = _with_ids(kind, table), []
    for _, column in frame.items():
        try:
            columns.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, TypeError, OverflowError):  # mixed kinds of value
            columns.append(
                pa.array([None if gap else cell_text(cell) for cell, gap in zip(column, column.isna(), strict=True)])
            )
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        raise InputError(f"{kind} has two columns of the same name. Rename one.")
    content = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns, names=names, metadata=marks), content)
    return content.getvalue()
