"""Tables with typed cells: xlsx and Parquet."""

import io
import warnings
from typing import Any

from ..cells import cell_text
from ..source import Rows, Source

UNDIRECTED = b"semigraph.undirected"  # marks the table of a graph that was handed over in Python


def _sheet_cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) >= 1e15:
            return f"{value:.16e}"  # digits were lost, and the check on ids knows this form
        if set(cell.number_format) == {"0"} and float(value).is_integer():
            return cell_text(value).zfill(len(cell.number_format))
    return cell_text(value)


def sheet_rows(source: Source, content: bytes) -> Rows:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size
    names = [sheet.title for sheet in book.worksheets]
    if source.options.sheet is None:
        names = [name for name in names if any(map(any, book[name].values))] or names[:1]
    for line, row in enumerate(book[source.choose("sheet", names, "sheets")].iter_rows(min_row=1), 1):
        if line > source.options.skip:
            yield line, [_sheet_cell(cell) for cell in row]


def parquet_rows(source: Source, content: bytes) -> Rows:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    groups = [file.metadata.row_group(group) for group in range(file.metadata.num_row_groups)]
    # A column that repeats itself is stored in next to no bytes, so its cells count too.
    source.check_size(sum(max(group.total_byte_size, 2 * group.num_rows * group.num_columns) for group in groups))
    source.named_columns, source.undirected = True, UNDIRECTED in (file.schema_arrow.metadata or {})
    names = file.schema_arrow.names
    # pandas stores an index last, where a CSV has it first.
    index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(len(names)), key=lambda column: names[column] not in index)
    yield 1, ["" if names[column].startswith("__index_level_") else names[column] for column in order]
    line = 1
    for batch in file.iter_batches():
        for row in zip(*(map(cell_text, batch.column(column).to_pylist()) for column in order), strict=True):
            line += 1
            yield line, list(row)
