"""The formats whose cells have types: Parquet, Stata and Excel."""

import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...files import is_database, natural_order
from ..frames import CATEGORIES, TEXT, frame_table
from ..source import Source, cell_text, show
from .archives import Opener
from .batches import ROWS, Batch, Batches, in_batches, typed_batch
from .text import read_rows

_BATCH_BYTES, _SHORT = 2**24, 256  # a batch of values this short fits in those bytes
# Text may unpack to so many bytes: in any file, for each byte of the file, and for each row.
_FREE, _A_BYTE, _A_ROW = 2**26, 100, 2000
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}  # these keep the files of deleted rows too
_MOST_ROWS = 2**20
_FREE_CELLS, _CELLS_A_BYTE = 5 * 10**6, 20  # that a workbook may have, the empty ones included


def _text_bytes(array: pa.Array) -> int:
    """Return an array's size once its dictionary is decoded."""
    if pa.types.is_dictionary(array.type):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if pa.types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    return _text_bytes(array.values) if pa.types.is_nested(array.type) else array.nbytes


def _text_sizes(file: IO[bytes], metadata: Any, path: str, is_coded: bool) -> Iterator[int]:
    """Yield the bytes of a column's text, in parts. Long values that may repeat are counted without decoding them."""
    import pyarrow.parquet

    plain = pyarrow.parquet.ParquetFile(file, metadata=metadata)
    coded = pyarrow.parquet.ParquetFile(file, metadata=metadata, read_dictionary=[path]) if is_coded else plain
    for group in range(metadata.num_row_groups):
        first = next(coded.iter_batches(1, [group], [path], use_threads=False), [None])[0]
        lengths = pc.binary_length(first.dictionary) if isinstance(first, pa.DictionaryArray) else None
        parquet = plain if lengths is not None and lengths.to_numpy().max(initial=0) <= _SHORT else coded
        batches = parquet.iter_batches(ROWS if is_coded else 256, [group], [path], use_threads=False)
        yield from (_text_bytes(array) for batch in batches for array in batch.columns)


def _measured(source: Source, file: IO[bytes], metadata: Any) -> int:
    """Return the bytes that a Parquet file unpacks to. It stores a value that repeats once, so they may be many."""
    groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
    source.check_size(sum(group.total_byte_size for group in groups))
    size, most = 0, _FREE + _A_BYTE * file.seek(0, 2) + _A_ROW * metadata.num_rows
    for leaf in range(metadata.num_columns):
        column, chunks = metadata.schema.column(leaf), [group.column(leaf) for group in groups]
        sizes: Any = [max(2, column.length) * sum(chunk.num_values for chunk in chunks)]
        if column.physical_type == "BYTE_ARRAY":
            source.check_size(size + sizes[0])
            sizes = _text_sizes(file, metadata, column.path, all(chunk.has_dictionary_page for chunk in chunks))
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
    names = {column["field_name"] for column in described if column["pandas_type"] == "categorical"}
    names.update(json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", b"{}")).get(CATEGORIES, ()))
    return names | {field.name for field in schema if pa.types.is_dictionary(field.type)}


def read_parquet(source: Source, opener: Opener, line: int = 2) -> Batches:
    import pyarrow.parquet

    with opener() as file:
        parquet = pyarrow.parquet.ParquetFile(file, pre_buffer=False)
        schema, count = parquet.schema_arrow, parquet.metadata.num_rows
        row_bytes = 1 + _measured(source, file, parquet.metadata) // max(1, count)
        source.categorical |= _categorical(schema)
        # pandas stores an index last, where a CSV has it first.
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        order = sorted(range(len(schema)), key=lambda column: schema.field(column).name not in index)
        names = [re.sub(r"^__index_level_.*", "", schema.field(column).name) for column in order]
        tables = parquet.iter_batches(min(ROWS, 1 + _BATCH_BYTES // row_bytes), use_threads=False)
        for table in tables if count else [schema.empty_table()]:
            yield typed_batch(table.select(order), np.arange(len(table)) + line)._replace(names=names)
            line += len(table)


def _partition(path: Path) -> dict[str, str]:
    """Return the columns that a file's folders give, as in day=2. They are text, so that 007 stays 007."""
    import pyarrow.dataset

    names = [part.partition("=")[0] for part in path.parts[:-1] if "=" in part]
    partitioning = pyarrow.dataset.HivePartitioning(pa.schema([(name, pa.string()) for name in names]))
    values = pyarrow.dataset.get_partition_keys(partitioning.parse(path.as_posix()))
    return {name: cell_text(values.get(name)) for name in names}


def _is_parquet(path: Path) -> bool:
    if is_database(path):
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def read_folder(source: Source, folder: Path) -> Batches:
    """Read the files that pandas, Spark and DuckDB write for one table, in the natural order of their paths."""
    for mark, name in _VERSIONED.items():
        if (folder / mark).exists():
            raise source.error(None, f"this is a {name} table, which we do not read. Export it as plain Parquet.")
    header: list[str] = []
    line = 2
    for file in sorted(source.files(), key=lambda file: natural_order(file.as_posix())):
        path = file.relative_to(folder)
        if not _is_parquet(file):
            problem = f"it is a folder, and {path} in it is not Parquet."
            raise source.error(None, f"{problem} Set env.{source.kind} to a file, or to a folder of Parquet.")
        partition = _partition(path)
        for names, columns, lines, _ in read_parquet(source, Source(file, source.kind).open, line):
            found = dict(zip(names or (), columns, strict=True))
            for name, value in partition.items():
                found.setdefault(name, pa.repeat(pa.scalar(value, TEXT), len(lines)))
            header = header or list(found)
            if found.keys() != set(header):
                problem = f"{path} has the columns {show(list(found))}, and not {show(header)}."
                raise source.error(None, f"{problem} Move it out of the folder.")
            yield Batch(header, [found[name] for name in header], lines, {})
            line += len(lines)


def read_stata(source: Source, opener: Opener) -> Batches:
    """Read a variable as its value labels if all of its values have one, and otherwise as the numbers."""
    with warnings.catch_warnings(action="ignore"), opener() as one, opener() as other:  # about what pandas mends itself
        frame, labelled = pd.read_stata(one, convert_categoricals=False), pd.read_stata(other)
    for name, column in labelled.items():
        if column.dtype == "category" and all(isinstance(label, str) for label in column.cat.categories):
            frame[name] = column
    return in_batches(source, frame_table(frame))


def _sheet_cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) >= 1e15:
            return f"{value:.16e}"  # digits were lost, and the check on ids knows this form
        if set(cell.number_format) == {"0"} and float(value).is_integer():
            return cell_text(value).zfill(len(cell.number_format))
    return cell_text(value)


def _sheet_rows(source: Source, sheet: Any, size: int) -> Iterator[list[str]]:
    """Yield a sheet's rows up to a limit, since openpyxl makes up every empty row and cell before the last one."""
    sheet.reset_dimensions()  # some programs record a wrong size
    cells = 0
    for line, row in enumerate(sheet.iter_rows(min_row=1), 1):
        cells += len(row)
        if line > _MOST_ROWS:
            raise source.error(None, f"it has a row beyond a sheet's last, {_MOST_ROWS:,}. Save it again, or as CSV.")
        if cells > _FREE_CELLS + _CELLS_A_BYTE * size:
            advice = "Delete the stray columns at the right, or save as CSV."
            raise source.error(line, f"nearly all cells are empty. {advice}")
        yield ["" if cell.value is None else _sheet_cell(cell) for cell in row if line > source.options.skip]


def read_xlsx(source: Source, opener: Opener) -> Batches:
    import openpyxl

    with opener() as file, warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        size, book = file.seek(0, 2), openpyxl.load_workbook(file, read_only=True, data_only=True)
        names = [sheet.title for sheet in book.worksheets]
        if source.options.sheet is None:
            names = [name for name in names if any(map(any, _sheet_rows(source, book[name], size)))] or names[:1]
        return read_rows(source, _sheet_rows(source, book[source.choose("sheet", names, "sheets")], size))
