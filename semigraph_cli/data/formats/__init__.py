"""From a file to rows of text. The content decides the format, not the name."""

import re
from collections.abc import Callable

from ..source import Rows, Source
from . import arrays, dsjson, networks, objects, parquet, partitions, sheets, stata, vowpal
from .comments import after_preamble
from .delimited import delimited_rows
from .foreign import refuse_foreign
from .packing import unpacked, zip_kind
from .text import as_utf8

Reader = Callable[[Source, bytes], Rows]

# Each format's name, how it begins, and its reader.
_BINARY: list[tuple[str, bytes, Reader]] = [
    ("Parquet", rb"PAR1.*\x00", parquet.parquet_rows),
    ("Stata", rb"<stata_dta>|[qrs][\x01\x02]\x01\x00", stata.stata_rows),
    ("npy", rb"\x93NUMPY", arrays.npy_rows),
    ("MATLAB", rb".{124}(\x00\x01IM|\x01\x00MI)", arrays.matlab_rows),
]
_ZIPPED: dict[str, Reader] = {"xlsx": sheets.sheet_rows, "npz": arrays.npz_rows}
_TEXT: list[tuple[str, bytes, Reader]] = [
    ("GraphML", rb"(?s)(<[?!].*)?<graphml[\s>]", networks.graphml_rows),
    ("MatrixMarket", rb"(?i)%%? ?MatrixMarket\s+matrix", arrays.market_rows),
    ("GML", rb"((Creator|Version)\s+(\"[^\"]*\"|[\d.]+)\s+)*graph\s*\[", networks.gml_rows),
    ("Pajek", rb"(?i)(\*network[^\n]*\s+(%[^\n]*\s+)*)?\*vertices\s+\d", networks.pajek_rows),
    ("JSON", rb"""\{\s*["'}]|\[\s*[\[{\]]|\[\s*("[^"\n]*"|[\d.]+)\s*,""", objects.json_rows),
    (
        "a NetworkX edge list",
        rb"[^\n{]+[ \t,;][^\n{ ]+[ \t,;]\{(\}|'\w+': [^\n]*\})[ \r]*(\n|\Z)",
        networks.edge_list_rows,
    ),
]
_START = 2**16  # bytes in which a format shows itself


def _reader(source: Source, content: bytes) -> tuple[str, Reader, bytes]:
    if kind := zip_kind(source, content):
        return kind, _ZIPPED[kind], content
    for name, mark, reader in _BINARY:
        if re.match(mark, content[:_START], re.DOTALL):
            return name, reader, content
    refuse_foreign(source, content[:_START])
    content = as_utf8(source, content)
    start = after_preamble(content[:_START])
    for name, mark, reader in _TEXT if source.options.separator is None else ():
        if re.match(mark, start) and (reader is not networks.edge_list_rows or source.kind in networks.PAIRED):
            return name, reader, content
    return "", delimited_rows, content


def _guarded(source: Source, name: str, reader: Reader, content: bytes) -> Rows:
    with source.reading(name):
        yield from reader(source, content)


def _rows(source: Source, name: str, reader: Reader, content: bytes) -> Rows:
    return _guarded(source, name, reader, content) if name else reader(source, content)


def read_rows(source: Source) -> Rows:
    if source.is_folder:
        return partitions.folder_rows(source)
    return _rows(source, *_reader(source, unpacked(source)))


def read_rows_or_examples(source: Source) -> Rows | vowpal.Examples:
    """Return a table's rows, or the examples of a Vowpal Wabbit log, which is not a table."""
    if source.is_folder:
        return partitions.folder_rows(source)
    name, reader, content = _reader(source, unpacked(source))
    if reader in (objects.json_rows, delimited_rows) and source.options.separator is None:
        if dsjson.is_dsjson(content[:_START]):
            return dsjson.examples(source, content)
        if reader is delimited_rows and vowpal.is_vowpal(content[:_START]):
            return vowpal.examples(source, content)
    return _rows(source, name, reader, content)
