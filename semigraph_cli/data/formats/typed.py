"""The formats whose cells have types: Parquet, DataFrames, Stata and Excel."""

import io
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from ...errors import InputError
from ...files import natural_order
from ...graph import UserGraph
from ..names import ROLES, columns_named
from ..source import KINDS, Rows, Source, cell_text, encodable, show
from .text import Comments

UNDIRECTED = b"semigraph.undirected"  # marks the table of a graph that was handed over in Python
CATEGORIES = "semigraph.categories"  # among a DataFrame's attrs, the names of text columns that are categories
_BATCH_BYTES, _BATCH_ROWS = 2**25, 2**16
# Text may unpack to so many bytes: in any file, for each byte of the file, and for each row.
_FREE, _A_BYTE, _A_ROW = 2**26, 100, 2000

_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}  # these keep the files of deleted rows too

_MOST_ROWS = 2**20
_FREE_CELLS, _CELLS_A_BYTE = 5 * 10**6, 20  # that a workbook may have, the empty ones included


# Parquet. A value that repeats is stored once, so a file is measured before it is unpacked.


def _chunks(metadata: Any, leaf: int) -> list[Any]:
    return [metadata.row_group(group).column(leaf) for group in range(metadata.num_row_groups)]


def _text_bytes(array: pa.Array) -> int:
    """Return an array's size once its dictionary is decoded."""
    if pa.types.is_dictionary(array.type):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if pa.types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    if pa.types.is_map(array.type):
        return _text_bytes(array.values)
    return _text_bytes(array.flatten()) if pa.types.is_nested(array.type) else array.nbytes


def _measured(source: Source, content: bytes, metadata: Any) -> int:
    """Return the bytes that a file unpacks to, and refuse it as soon as they are too many."""
    import pyarrow.parquet

    size, most = 0, _FREE + _A_BYTE * len(content) + _A_ROW * metadata.num_rows
    for leaf in range(metadata.num_columns):
        column, chunks = metadata.schema.column(leaf), _chunks(metadata, leaf)
        sizes: Any = [max(2, column.length) * sum(chunk.num_values for chunk in chunks)]
        if column.physical_type == "BYTE_ARRAY":
            source.check_size(size + sizes[0])
            coded = [column.path] if all(chunk.has_dictionary_page for chunk in chunks) else None
            file = pyarrow.parquet.ParquetFile(io.BytesIO(content), read_dictionary=coded)
            batches = file.iter_batches(_BATCH_ROWS if coded else 256, columns=[column.path], use_threads=False)
            sizes = (_text_bytes(array) for batch in batches for array in batch.columns)
        for part in sizes:
            size += part
            if size > most:
                problem = f"its column {show(column.path)} unpacks to far more than a table's cells would"
                raise source.error(None, f"{problem}, and is beyond the limit. Save the file without it.")
            source.check_size(size)
    return size


def _categorical(schema: pa.Schema) -> set[str]:
    """Return the names of the categorical columns. Where the categories are numbers, only pandas's metadata says so."""
    described = (schema.pandas_metadata or {}).get("columns", [])
    from_pandas = {column["field_name"] for column in described if column["pandas_type"] == "categorical"}
    attrs = json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", b"{}"))
    from_pandas.update(attrs.get(CATEGORIES, ()))
    return from_pandas | {field.name for field in schema if pa.types.is_dictionary(field.type)}


def parquet_rows(source: Source, content: bytes) -> Rows:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    groups = [file.metadata.row_group(group) for group in range(file.metadata.num_row_groups)]
    source.check_size(sum(group.total_byte_size for group in groups))
    row_bytes = 1 + _measured(source, content, file.metadata) // max(1, file.metadata.num_rows)
    source.named_columns, source.undirected = True, UNDIRECTED in (file.schema_arrow.metadata or {})
    names = file.schema_arrow.names
    # pandas stores an index last, where a CSV has it first.
    index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    source.categorical |= _categorical(file.schema_arrow)
    order = sorted(range(len(names)), key=lambda column: names[column] not in index)
    yield 1, ["" if names[column].startswith("__index_level_") else names[column] for column in order]
    line = 1
    for batch in file.iter_batches(min(_BATCH_ROWS, 1 + _BATCH_BYTES // row_bytes), use_threads=False):
        for row in zip(*(map(cell_text, batch.column(column).to_pylist()) for column in order), strict=True):
            line += 1
            yield line, list(row)


# A folder of Parquet files as one table, as pandas, Spark and DuckDB write it. pyarrow finds the partitions.


def _partition(folder: Path, file: Path) -> dict[str, str]:
    """Return the columns that a file's folders give, as in day=2. They are text, so that 007 stays 007."""
    import pyarrow.dataset

    path = file.relative_to(folder)
    names = [part.partition("=")[0] for part in path.parts[:-1] if "=" in part]
    partitioning = pyarrow.dataset.HivePartitioning(pa.schema([(name, pa.string()) for name in names]))
    values = pyarrow.dataset.get_partition_keys(partitioning.parse(path.as_posix()))
    return {name: cell_text(values.get(name)) for name in names}


def folder_rows(source: Source) -> Rows:
    """Yield the header, and then the rows of every file, in the natural order of the files' paths."""
    for mark, name in _VERSIONED.items():
        if (source.path / mark).exists():
            raise source.error(None, f"this is a {name} table, which we do not read. Export it as plain Parquet.")
    header: list[str] = []
    line = 1
    with source.reading("a folder of Parquet files"):
        for file in sorted(source.files(), key=lambda file: natural_order(file.as_posix())):
            partition, rows = _partition(source.path, file), parquet_rows(source, file.read_bytes())
            stored = next(rows)[1]
            added = {name: value for name, value in partition.items() if name not in stored}
            names = [*stored, *added]
            if not header:
                header = names
                yield line, header
            if sorted(names) != sorted(header):
                problem = f"{file.relative_to(source.path)} has the columns {show(names)}, and not {show(header)}."
                raise source.error(None, f"{problem} Move it out of the folder.")
            order = range(len(names)) if names == header else [names.index(name) for name in header]
            for _, cells in rows:
                line += 1
                cells += added.values()
                yield line, [cells[place] for place in order]


# DataFrames and graphs in memory. They become Parquet, so that the one reader checks them as it checks files.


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


# Stata's .dta files, which pandas reads.


def stata_rows(source: Source, content: bytes) -> Rows:
    """Read a variable as its value labels if all of its values have one, and otherwise as the numbers."""
    with warnings.catch_warnings(action="ignore"):  # about encodings and labels that pandas handles itself
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        labelled = pd.read_stata(io.BytesIO(content))
    for name, column in labelled.items():
        if column.dtype == "category" and all(isinstance(label, str) for label in column.cat.categories):
            frame[name] = column
    return parquet_rows(source, parquet_bytes(frame_table(frame)))


# Excel's workbooks.


def _sheet_cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) >= 1e15:
            return f"{value:.16e}"  # digits were lost, and the check on ids knows this form
        if set(cell.number_format) == {"0"} and float(value).is_integer():
            return cell_text(value).zfill(len(cell.number_format))
    return cell_text(value)


def _bounded(source: Source, sheet: Any, size: int) -> Iterator[tuple[int, Any]]:
    """Yield a sheet's rows up to a limit, since openpyxl makes up every empty row and cell before the last one."""
    cells = 0
    for line, row in enumerate(sheet.iter_rows(min_row=1), 1):
        cells += len(row)
        if line > _MOST_ROWS:
            raise source.error(None, f"it has a row beyond a sheet's last, {_MOST_ROWS:,}. Save it again, or as CSV.")
        if cells > _FREE_CELLS + _CELLS_A_BYTE * size:
            raise source.error(
                line, "nearly all cells are empty. Delete the stray columns at the right, or save as CSV."
            )
        if row:
            yield line, row


def _is_filled(source: Source, sheet: Any, size: int) -> bool:
    return any(cell.value for _, row in _bounded(source, sheet, size) for cell in row)


def sheet_rows(source: Source, content: bytes) -> Rows:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size
    names = [sheet.title for sheet in book.worksheets]
    if source.options.sheet is None:
        names = [name for name in names if _is_filled(source, book[name], len(content))] or names[:1]
    comments = Comments(source)
    for line, row in _bounded(source, book[source.choose("sheet", names, "sheets")], len(content)):
        cells = ["" if cell.value is None else _sheet_cell(cell) for cell in row]
        if line > source.options.skip and not comments.pass_over_cells(line, cells):
            comments.begun = comments.begun or any(cells)
            yield line, cells
