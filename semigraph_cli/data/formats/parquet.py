"""Parquet. A value that repeats is stored once, so a file is measured before it is unpacked."""

import io
import json
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..source import Rows, Source, cell_text, show

UNDIRECTED = b"semigraph.undirected"  # marks the table of a graph that was handed over in Python
CATEGORIES = "semigraph.categories"  # among a DataFrame's attrs, the names of text columns that are categories
_BATCH_BYTES, _BATCH_ROWS = 2**25, 2**16
# Text may unpack to so many bytes: in any file, for each byte of the file, and for each row.
_FREE, _A_BYTE, _A_ROW = 2**26, 100, 2000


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
