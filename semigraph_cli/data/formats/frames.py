"""DataFrames and graphs in memory. They become Parquet, so that the one reader checks them as it checks files."""

import io
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from ...errors import InputError
from ...graph import UserGraph
from ..kinds import KINDS
from ..names import ROLES, columns_named
from ..source import cell_text, encodable
from .parquet import CATEGORIES, UNDIRECTED


def _edges(graph: Any) -> pd.DataFrame:
    """Return a graph's edges. A user with no friends is listed as a self-loop, which the reader drops."""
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
    """Turn the index into a column if it holds ids: if it has a name, or if no column of the items could."""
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


def _as_text(column: pd.Series) -> pa.Array:
    cells = zip(column, column.isna(), strict=True)
    return pa.array([None if is_missing else encodable(cell_text(cell)) for cell, is_missing in cells], pa.string())


def _array(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.CategoricalDtype):  # Parquet keeps a dictionary only of text
        return _as_text(column).dictionary_encode()
    if isinstance(column.dtype, pd.IntervalDtype | pd.PeriodDtype):
        return _as_text(column)
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError, UnicodeError):  # mixed kinds of value, or broken text
        return _as_text(column)


def frame_table(frame: pd.DataFrame) -> pa.Table:
    marked = frame.attrs.get(CATEGORIES, ())
    arrays = [_array(column.astype("category") if name in marked else column) for name, column in frame.items()]
    return pa.table(arrays, names=[str(name) for name in frame.columns])


def parquet_bytes(table: pa.Table) -> bytes:
    import pyarrow.parquet

    content = io.BytesIO()
    pyarrow.parquet.write_table(table, content)
    return content.getvalue()


def _arrow_table(kind: str, table: Any) -> pa.Table:
    if isinstance(table, pa.Table):
        return table
    if isinstance(table, pd.DataFrame):
        return frame_table(_with_ids(kind, table))
    if type(table).__module__.startswith("polars.") and hasattr(table, "lazy"):  # a DataFrame or a LazyFrame
        return table.lazy().collect().to_arrow()
    if kind == "graph" and (hasattr(table, "edges") or sparse.issparse(table) or isinstance(table, np.ndarray)):
        marks = {} if getattr(table, "is_directed", bool)() else {UNDIRECTED: b""}
        return frame_table(_edges(table)).replace_schema_metadata(marks)
    others = "a NetworkX graph, an adjacency matrix, " if kind == "graph" else ""
    raise InputError(f"{kind} must be {others}a pandas or Polars DataFrame, or a path, not {type(table).__name__}.")


def table_bytes(kind: str, table: Any) -> bytes:
    """Return a DataFrame, an Arrow table or a graph as the content of a Parquet file."""
    table = _arrow_table(kind, table)
    if len(set(table.column_names)) < table.num_columns:
        raise InputError(f"{kind} has two columns of the same name. Rename one.")
    try:
        return parquet_bytes(table)
    except pa.ArrowException as error:
        raise InputError(f"{kind} has a column that Parquet cannot store ({error}). Convert it to text.") from None
