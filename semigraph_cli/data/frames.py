"""DataFrames, graphs and JSON's records as Arrow tables."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from ..errors import InputError
from ..graph import UserGraph
from .names import ROLES, columns_named
from .source import cell_text, encodable

TEXT = pa.large_string()
CATEGORIES = "semigraph.categories"  # among a DataFrame's attrs, the names of text columns that are categories
GRAPH = b"semigraph.graph"  # in a table's metadata: all users of its graph, and whether that is undirected

Tie = tuple[Any, Any, dict[str, Any]]  # two users, and the attributes of their edge


def text_array(values: Iterable[Any]) -> pa.Array:
    return pa.array([encodable(cell_text(value)) for value in values], TEXT)


def _typed_array(values: Any) -> pa.Array:
    """Return a list or a Series as a column of its own type, or as text if its values are of several kinds."""
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError, UnicodeError):
        return text_array(None if pd.isna(value) is True else value for value in values)


def _series_array(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        return pa.DictionaryArray.from_arrays(codes, text_array(column.cat.categories), mask=codes < 0)
    if isinstance(column.dtype, pd.IntervalDtype | pd.PeriodDtype):
        return text_array(column.astype(object).where(column.notna(), None))
    return _typed_array(column)


def frame_table(frame: pd.DataFrame) -> pa.Table:
    marked = frame.attrs.get(CATEGORIES, ())
    arrays = [_series_array(column.astype("category") if name in marked else column) for name, column in frame.items()]
    return pa.table(arrays, names=[str(name) for name in frame.columns])


def record_table(records: list[dict[str, Any]], names: Iterable[str] = ()) -> pa.Table:
    """Return a column for each of these names, and for each other key. A list or an object is written as JSON."""
    columns = {}
    for name in dict.fromkeys([*names, *(key for record in records for key in record)]):
        values = [record.get(name) for record in records]
        if not {list, dict}.isdisjoint(map(type, values)):
            values = [json.dumps(each, ensure_ascii=False) if type(each) in (list, dict) else each for each in values]
        columns[encodable(str(name))] = _typed_array(values)
    return pa.table(columns)


def tie_record(one: Any, other: Any, facts: dict[str, Any]) -> dict[str, Any]:
    """Return an edge as a row. As in NetworkX, its weight is 1 unless given."""
    ends = {"source": one, "target": other}
    return ends | {"weight": 1} | {str(key).casefold(): value for key, value in facts.items()} | ends


def with_users(edges: pa.Table, users: Iterable[Any], undirected: bool) -> pa.Table:
    """Return a table of edges that also names the users who have none."""
    return edges.replace_schema_metadata(
        {GRAPH: json.dumps([[encodable(cell_text(user)) for user in users], undirected])}
    )


def _graph_table(graph: Any) -> pa.Table:
    if not hasattr(graph, "edges"):
        try:
            graph = UserGraph.of(graph).networkx
        except ValueError as error:
            raise InputError(f"{error}.") from None
    names = {user: cell_text(user.item() if isinstance(user, np.generic) else user) for user in graph}
    if len(set(names.values())) < len(names):
        raise InputError("graph has two users that are written alike, such as 1 and '1'. Relabel one.")
    rows = [(names[one], names[other], weight) for one, other, weight in graph.edges(data="weight", default=1.0)]
    edges = frame_table(pd.DataFrame(rows, columns=["user", "friend", "weight"]))
    return with_users(edges, names.values(), not graph.is_directed())


def _with_ids(kind: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Turn the index into a column if it holds ids: if it has a name, or if no column of the items could."""
    if len(frame.columns) and kind in ("items", "users", "preferences") and frame.index.names == [None]:
        first, ((role, usual),) = frame.iloc[:, 0], ROLES[kind].items()
        could = first.dtype.kind not in "fb" and frame.index.dtype.kind in "iu" and first.astype(str).is_unique
        if not could and not columns_named([*map(str, frame.columns)], usual):
            frame = frame.rename_axis(role)
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    # Any index but that of ids, such as a time, is left out of a table that is complete without it.
    if kind in ("graph", "interactions", "tags", "table") and len(frame.columns) >= 2:
        levels = [name for name in levels if any(columns_named([str(name)], usual) for usual in ROLES[kind].values())]
    return frame.reset_index(levels) if levels else frame


def _arrow_table(kind: str, table: Any) -> pa.Table:
    if isinstance(table, pa.Table):
        return table
    if isinstance(table, pd.DataFrame):
        return frame_table(_with_ids(kind, table))
    if type(table).__module__.startswith("polars.") and hasattr(table, "lazy"):  # a DataFrame or a LazyFrame
        return table.lazy().collect().to_arrow()
    if kind == "graph" and (hasattr(table, "edges") or sparse.issparse(table) or isinstance(table, np.ndarray)):
        return _graph_table(table)
    if kind in ("items", "preferences") and isinstance(table, np.ndarray) and table.ndim == 2:
        return frame_table(pd.DataFrame(table).add_prefix("x").rename_axis(next(iter(ROLES[kind]))).reset_index())
    others = "a NetworkX graph, an adjacency matrix, " if kind == "graph" else ""
    raise InputError(f"{kind} must be {others}a pandas or Polars DataFrame, or a path, not {type(table).__name__}.")


def given_table(kind: str, table: Any) -> pa.Table:
    """Return a DataFrame, an Arrow table or a graph that was handed over in Python as an Arrow table."""
    table = _arrow_table(kind, table)
    if len(set(table.column_names)) < table.num_columns:
        raise InputError(f"{kind} has two columns of the same name. Rename one.")
    return table
