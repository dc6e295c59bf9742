"""From a file to an Arrow table, in batches. The content decides the format, and not the file's name."""

import re
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from ..source import Source
from . import arrays, graphs, records, text, typed
from .archives import unpacked
from .batches import Batches, in_batches

Reader = Callable[[Source, Any], Batches]  # it takes an `Opener` if the format is binary, and otherwise a `Text`

# Each format's name, how it begins, and its reader
_BINARY: list[tuple[str, bytes, Reader]] = [
    ("Parquet", rb"PAR1.*\x00", typed.read_parquet),
    ("Stata", rb"<stata_dta>|[qrs][\x01\x02]\x01\x00", typed.read_stata),
    ("npz", rb"PK\x03\x04.{26}[^\x00]*\.npy", arrays.read_npz),
    ("xlsx", rb"PK\x03\x04", typed.read_xlsx),
    ("npy", rb"\x93NUMPY", arrays.read_npy),
    ("MATLAB", rb".{124}(\x00\x01IM|\x01\x00MI)", arrays.read_matlab),
]
_TEXT: list[tuple[str, bytes, Reader]] = [
    ("GraphML", rb"(?s)(<[?!].*)?<graphml[\s>]", graphs.read_graphml),
    ("MatrixMarket", rb"(?i)%%? ?MatrixMarket\s+matrix", arrays.read_market),
    ("GML", rb"((Creator|Version)\s+(\"[^\"]*\"|[\d.]+)\s+)*graph\s*\[", graphs.read_gml),
    ("Pajek", rb"(?i)(\*network[^\n]*\s+(%[^\n]*\s+)*)?\*vertices\s+\d", graphs.read_pajek),
    ("JSON", rb"""\{\s*["'}]|\[\s*[\[{\]]|\[\s*("[^"\n]*"|[\d.]+)\s*,""", records.read_json),
    ("a NetworkX edge list", rb"[^\n{]+[ \t,;][^\n{ ]+[ \t,;]\{(\}|'\w+': .*\}) *\n", graphs.read_edge_list),
]
_PREAMBLE = re.compile(rb"(\s|(?!%%? ?MatrixMarket)([#%]|//|/\*|```).*)*+", re.IGNORECASE)  # comments in any style
_PICKLE = re.compile(rb"\x80[\x02-\x05]|\((dp|lp)[01]\n|c(copy_reg|pandas\.|numpy\.|networkx\.)[\w.]*\n")
# Text whose lines would pass for rows: markup, Graphviz, ARFF, UCINET, GDF, and Yahoo's R6 logs
_NO_TABLE = re.compile(
    rb"(?i)<(\?xml|!doctype|html|table|gexf)|(strict )?(di)?graph\b[^,\n]*\{|@relation|dl\W+n\w?\s*=|nodedef>"
    rb"|\d+ \S+ [01] \|user "
)


def find_format(source: Source) -> tuple[str, Reader, Any]:
    """Return the name of a table's format, its reader, and what that reads."""
    if isinstance(source.content, pa.Table):
        return "a table in memory", in_batches, source.content
    if source.is_folder:
        return "a folder of Parquet files", typed.read_folder, source.path
    opener = unpacked(source)
    with opener() as file:
        start = file.read(text.START)
    for name, mark, reader in _BINARY:
        if re.match(mark, start, re.DOTALL):
            return name, reader, opener
    if _PICKLE.match(start):
        advice = "If you trust it, load it yourself and save the table as CSV."
        raise source.error(None, f"this is a Python pickle, which can run any code, so we never open one. {advice}")
    if start.startswith(b"version https://git-lfs"):
        raise source.error(None, "this is a Git LFS pointer. Fetch the file itself with `git lfs pull`.")
    with source.reading("text"):
        content = text.Text(source, opener, source.options.encoding, source.options.skip)
    start = _PREAMBLE.sub(b"", content.start, count=1)
    for name, mark, reader in _TEXT if source.options.separator is None else ():
        if re.match(mark, start) and (reader is not graphs.read_edge_list or source.is_pairs):
            return name, reader, content
    if _NO_TABLE.match(start) and source.options.separator is None:
        raise source.unknown_format()
    return "text", text.read_delimited, content


def read_format(source: Source, name: str, reader: Reader, content: Any) -> Batches:
    source.forms.append(name)
    with source.reading(name):
        yield from reader(source, content)
    source.check_unchanged()


def read_batches(source: Source) -> Batches:
    return read_format(source, *find_format(source))
