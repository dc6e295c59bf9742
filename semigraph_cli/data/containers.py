"""From a file to rows of text: gzip, xlsx and Parquet. The content decides the format, not the name."""

import gzip
import io
import warnings
import zipfile
import zlib
from typing import Any

from ..errors import InputError
from .delimited import delimited_rows
from .source import MAX_BYTES, Rows, Source, show

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old Excel (.xls) or protected",
    b"\xfd7zXZ": "an xz",
    b"\x28\xb5\x2f\xfd": "a zstd",
}


def _content(source: Source) -> bytes:
    content = source.load()
    if not content.startswith(b"\x1f\x8b"):
        return content
    unpacked = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(content)) as file:
            while chunk := file.read(2**24):
                unpacked.write(chunk)
                if unpacked.tell() > MAX_BYTES:
                    raise source.too_large()
    except (OSError, EOFError, zlib.error) as error:
        raise source.error(None, f"the gzip file is damaged ({error}). Copy or compress it again.") from error
    return unpacked.getvalue()


def cell_text(value: Any) -> str:
    """A typed cell as it would be typed: an id stored as 7.0 is 7."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)


def _sheet_cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) >= 1e15:
            return f"{value:.16e}"  # digits were lost, and the check on ids knows this form
        if set(cell.number_format) == {"0"} and float(value).is_integer():
            return cell_text(value).zfill(len(cell.number_format))
    return cell_text(value)


def _sheet_rows(source: Source, content: bytes) -> Rows:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise source.error(None, "this zip archive is no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise source.too_large()
    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size
    if source.options.sheet is None:
        sheets = [sheet for sheet in book.worksheets if any(map(any, sheet.values))] or book.worksheets[:1]
    else:
        sheets = [sheet for sheet in book.worksheets if sheet.title == source.options.sheet]
    if len(sheets) != 1:
        raise source.error(None, f"its sheets are {show(book.sheetnames)}. Name one with {source.key('sheet')}.")
    for line, row in enumerate(sheets[0].iter_rows(min_row=1), 1):
        if line > source.options.skip:
            yield line, [_sheet_cell(cell) for cell in row]


def _parquet_rows(source: Source, content: bytes) -> Rows:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    source.named_columns = True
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


def _guarded(source: Source, rows: Rows, kind: str) -> Rows:
    try:
        yield from rows
    except (InputError, MemoryError):
        raise
    except Exception as error:  # these libraries raise many kinds of error on a damaged file
        raise source.error(None, f"cannot read it as {kind} ({error}). Save it again.") from error


def read_rows(source: Source) -> Rows:
    content = _content(source)
    if content.startswith(b"PK\x03\x04"):
        return _guarded(source, _sheet_rows(source, content), "xlsx")
    if content.startswith(b"PAR1") and b"\0" in content:
        return _guarded(source, _parquet_rows(source, content), "Parquet")
    for magic, kind in _FOREIGN.items():
        if content.startswith(magic):
            raise source.error(None, f"this is {kind} file. Save it as CSV, gzip, xlsx or Parquet.")
    return delimited_rows(source, content)
