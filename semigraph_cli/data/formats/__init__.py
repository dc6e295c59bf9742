"""From a file to rows of text. The content decides the format, not the name."""

import re
from collections.abc import Callable

from ..source import Rows, Source
from . import arrays, objects, typed, vowpal
from .arrays import unpacked, zip_kind
from .text import after_preamble, as_utf8, delimited_rows

Reader = Callable[[Source, bytes], Rows]

# Each format's name, how it begins, and its reader.
_BINARY: list[tuple[str, bytes, Reader]] = [
    ("Parquet", rb"PAR1.*\x00", typed.parquet_rows),
    ("Stata", rb"<stata_dta>|[qrs][\x01\x02]\x01\x00", typed.stata_rows),
    ("npy", rb"\x93NUMPY", arrays.npy_rows),
    ("MATLAB", rb".{124}(\x00\x01IM|\x01\x00MI)", arrays.matlab_rows),
]
_ZIPPED: dict[str, Reader] = {"xlsx": typed.sheet_rows, "npz": arrays.npz_rows}
_TEXT: list[tuple[str, bytes, Reader]] = [
    ("GraphML", rb"(?s)(<[?!].*)?<graphml[\s>]", objects.graphml_rows),
    ("MatrixMarket", rb"(?i)%%? ?MatrixMarket\s+matrix", arrays.market_rows),
    ("GML", rb"((Creator|Version)\s+(\"[^\"]*\"|[\d.]+)\s+)*graph\s*\[", objects.gml_rows),
    ("Pajek", rb"(?i)(\*network[^\n]*\s+(%[^\n]*\s+)*)?\*vertices\s+\d", objects.pajek_rows),
    ("JSON", rb"""\{\s*["'}]|\[\s*[\[{\]]|\[\s*("[^"\n]*"|[\d.]+)\s*,""", objects.json_rows),
    (
        "a NetworkX edge list",
        rb"[^\n{]+[ \t,;][^\n{ ]+[ \t,;]\{(\}|'\w+': [^\n]*\})[ \r]*(\n|\Z)",
        objects.edge_list_rows,
    ),
]
_START = 2**16  # bytes in which a format shows itself

_EXPORT = "Export the table as CSV or Parquet."
_UNPACK = "Unpack it, and name the table inside."
_GRAPH = "Export the graph as GraphML, or as a CSV of edges."
_PICKLE = "Opening one can run any code, so we never do. If you trust it, load it yourself and save it as CSV."
# Formats that we know and do not read: how each begins, its name, and the cure.
_FOREIGN = [
    (rb"\x80[\x02-\x05]|\((dp|lp)[01]\n|c(copy_reg|pandas\.|numpy\.|networkx\.)[\w.]*\n", "a Python pickle", _PICKLE),
    (rb"PK\x03\x04.{26}[^\x00]*data\.pkl", "a PyTorch pickle", _PICKLE),
    (rb"PK\x03\x04.{26}mimetype", "an OpenDocument file", "Save it as xlsx or CSV."),
    (rb"PK\x03\x04", "an Office file, but no xlsx workbook", "Save the table as xlsx or CSV."),
    (rb"\xd0\xcf\x11\xe0", "an old Excel (.xls) or protected file", "Save it as xlsx or CSV."),
    (rb"MATLAB 7\.3", "a MATLAB 7.3 (HDF5) file", "Save it from MATLAB with the option -v7."),
    (rb"\x89HDF\r\n", "an HDF5 file", _EXPORT),
    (rb"SQLite format 3\x00", "an SQLite database", f"{_EXPORT} A decision store is read by env.log, where it lies."),
    (rb".{8}DUCK.\x00", "a DuckDB database", _EXPORT),
    (rb"ARROW1\x00|FEA1.*\x00|\xff\xff\xff\xff..\x00\x00", "an Arrow or Feather file", _EXPORT),
    (rb"ORC[\x00-\x08\x0b-\x1f]|ORC\n[\x00-\x1f]", "an ORC file", _EXPORT),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb"RD[ABX]\d\n|X\n\x00\x00\x00", "an R data file (RDS or RData)", _EXPORT),
    (rb"\$FL[23]@", "an SPSS file", _EXPORT),
    (rb"\x00{12}\xc2\xea\x81\x60", "a SAS file", _EXPORT),
    (rb"(?i)(%[^\n]*\n|\s)*+@relation\s", "a Weka ARFF file", _EXPORT),
    (rb".\x00{7}\d+\.\d+\.\d+\x00c", "a cache of Vowpal Wabbit", "Give the text that it was made from."),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff", "a PNG or JPEG picture", _EXPORT),
    (rb".{257}ustar( {2})?\x00", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb"\x04\x22\x4d\x18", "an LZ4 file", _UNPACK),
    (rb"\x1f\x9d", "a Unix compress (.Z) file", _UNPACK),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the file itself with `git lfs pull`."),
    (rb"(?i)\W*<(!doctype html|html[\s>]|table[\s>])", "an HTML page", "Download the table itself."),
    (rb"\W*(<\?xml.*)?<gexf[\s>]", "a GEXF file", _GRAPH),
    (rb"\W*<\?xml(?!.*<graphml)", "an XML file, but not GraphML", _EXPORT),
    (rb"(?i)\s*(strict\s+)?(di)?graph(\s+(\w+|\"[^\"]*\"))?\s*\{", "a Graphviz DOT file", _GRAPH),
    (rb">>(di)?(graph|sparse)6<<", "a graph6 file", _GRAPH),
    (rb"(?i)dl[\s,]+n[rcm]?\s*=", "a UCINET DL file", _GRAPH),
    (rb"nodedef>", "a GDF file", _GRAPH),
    (rb"LEDA\.GRAPH", "a LEDA file", _GRAPH),
]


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
        if re.match(mark, start) and (reader is not objects.edge_list_rows or source.kind in objects.PAIRED):
            return name, reader, content
    return "", delimited_rows, content


def _guarded(source: Source, name: str, reader: Reader, content: bytes) -> Rows:
    with source.reading(name):
        yield from reader(source, content)


def _rows(source: Source, name: str, reader: Reader, content: bytes) -> Rows:
    return _guarded(source, name, reader, content) if name else reader(source, content)


def read_rows(source: Source) -> Rows:
    if source.is_folder:
        return typed.folder_rows(source)
    return _rows(source, *_reader(source, unpacked(source)))


def read_rows_or_examples(source: Source) -> Rows | vowpal.Examples:
    """Return a table's rows, or the examples of a Vowpal Wabbit log, which is not a table."""
    if source.is_folder:
        return typed.folder_rows(source)
    name, reader, content = _reader(source, unpacked(source))
    if reader in (objects.json_rows, delimited_rows) and source.options.separator is None:
        if vowpal.is_dsjson(content[:_START]):
            return vowpal.dsjson_examples(source, content)
        if reader is delimited_rows and vowpal.is_vowpal(content[:_START]):
            return vowpal.text_examples(source, content)
    return _rows(source, name, reader, content)


def refuse_foreign(source: Source, start: bytes) -> None:
    for mark, name, advice in _FOREIGN:
        if re.match(mark, start, re.DOTALL):
            raise source.error(None, f"this is {name}, which we do not read. {advice}")
