"""Archives and arrays of numbers."""

import bz2
import gzip
import io
import lzma
import math
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from ..names import ROLES
from ..source import Rows, Source, cell_text

_CODECS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "Zstandard": (rb"\x28\xb5\x2f\xfd|[P-_]\*M\x18", partial(pa.CompressedInputStream, compression="zstd")),
}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_NO_TABLE = re.compile(r"(\.|readme|licen[cs]e|thumbs\.db|desktop\.ini)", re.IGNORECASE)
_DOCUMENT = re.compile(r"mimetype|\[Content_Types\]\.xml|.*data\.pkl")  # members of the zips that `foreign` names
_LAYERS = 3
_ON_TRUST = 2**27  # bytes that are kept before the whole size is known
CHUNK = 2**22

_WIDEST_TABLE = 16  # an array with more columns, and more rows, than this is a matrix
_BATCH = 2**12
_FREE_FEATURES, _FREE_CELLS = 1000, 2 * 10**6  # that a table of items may have with no entry at all
_SPARSEST = 10_000  # further cells for each of its entries


# Take off a file's compression, or the zip around it.


def _expanded(source: Source, opened: Callable[[], Any]) -> bytes:
    """Decompress a file. A large one is first only measured, so that one over the limit costs no memory."""
    chunks, size = [], 0
    with opened() as file:
        while chunk := file.read(CHUNK):
            size += len(chunk)
            source.check_size(size)
            if size <= _ON_TRUST:
                chunks.append(chunk)
    if size <= _ON_TRUST:
        return b"".join(chunks)
    chunks.clear()
    with opened() as file:
        return file.read(size)


def zip_kind(source: Source, content: bytes) -> str | None:
    """Return `xlsx` or `npz` for the formats that are zips themselves, and otherwise None."""
    if not content.startswith(_ZIP):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        is_npz = bool(names) and all(name.endswith(".npy") for name in names)
        kind = "xlsx" if "xl/workbook.xml" in names else "npz" if is_npz else None
        if kind:
            source.check_size(sum(member.file_size for member in archive.infolist()))
    return kind


def _member(source: Source, content: bytes) -> bytes | None:
    """Return the table in a zip archive, or None if the zip is a format in itself."""
    with source.reading("zip"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if zip_kind(source, content) or any(map(_DOCUMENT.fullmatch, archive.namelist())):
            source.forms.pop()
            return None
        files = [name for name in archive.namelist() if not name.endswith("/")]
        name = source.choose("member", [f for f in files if not _NO_TABLE.match(PurePosixPath(f).name)], "tables")
        source.check_size(archive.getinfo(name).file_size)
        return _expanded(source, partial(archive.open, name))


def _inner(source: Source, content: bytes) -> bytes | None:
    for name, (mark, opened) in _CODECS.items():
        if re.match(mark, content):
            with source.reading(name):
                return _expanded(source, lambda: opened(io.BytesIO(content)))  # noqa: B023
    return _member(source, content) if content.startswith(_ZIP) else None


def unpacked(source: Source) -> bytes:
    content = source.load()
    for _ in range(_LAYERS + 1):
        if (inner := _inner(source, content)) is None:
            return content
        content = inner
    raise source.error(None, f"it is packed more than {_LAYERS} times over. Unpack it, and name the table inside.")


# Arrays of numbers: npy, npz, MATLAB and MatrixMarket. Each holds either a table's rows or a matrix.


def _listed(*columns: np.ndarray) -> Rows:
    for start in range(0, len(columns[0]), _BATCH):
        parts = [map(cell_text, column[start : start + _BATCH].tolist()) for column in columns]
        yield from enumerate(map(list, zip(*parts, strict=True)), start + 1)


def _named(source: Source, columns: dict[str, np.ndarray]) -> Rows:
    source.named_columns = True
    yield 0, list(columns)
    yield from _listed(*columns.values())


def _check_shape(source: Source, rows: int, cols: int, entries: int) -> None:
    """Refuse a shape that would take too much memory. A graph costs its users, and a table of items all its cells."""
    if source.kind == "graph":
        source.check_counted(rows, entries, "users")
    elif source.kind == "items":
        source.check_size(8 * rows * cols)
        source.check_counted(rows, entries, "items")
        source.check_counted(cols, entries, "features", free=_FREE_FEATURES)
        if rows * cols > _FREE_CELLS + _SPARSEST * entries:
            source.check_counted(rows * cols, entries, "cells")


def _matrix_rows(source: Source, matrix: Any) -> Rows:
    """Yield a matrix's entries, with the places of its rows and columns for ids."""
    if not source.traits.may_be_matrix:
        raise source.error(None, f"it holds a matrix, and a {source.kind} is a table of rows. Check env.{source.kind}.")
    rows, cols = source.counts = matrix.shape
    _check_shape(source, rows, cols, matrix.nnz if sparse.issparse(matrix) else matrix.size)
    source.notes.append(f"read as a {rows:,} × {cols:,} matrix")
    if source.kind == "items":
        dense = matrix.toarray() if sparse.issparse(matrix) else matrix
        features = {f"feature {place}": column for place, column in enumerate(dense.T, 1)}
        return _named(source, {"item": np.arange(rows)} | features)
    if source.kind == "graph" and rows != cols:
        raise source.error(None, f"it is {rows:,} × {cols:,}, and an adjacency matrix is square. Check env.graph.")
    entries, source.unit = sparse.coo_array(matrix), "entry"
    filled = (entries.data != 0) & ~(np.isnan(entries.data) & (source.kind != "graph"))  # NaN is "not rated"
    names = [*ROLES[source.kind], "weight" if source.kind == "graph" else "value"]
    return _named(source, dict(zip(names, (each[filled] for each in (*entries.coords, entries.data)), strict=True)))


def _is_matrix(source: Source, array: np.ndarray) -> bool:
    """Return whether an array is a matrix. A narrow one is left to the rules for text, which also detect matrices."""
    if not source.traits.may_be_matrix:
        return False
    if source.options.matrix is not None or source.options.columns or array.dtype.kind not in "iuf":
        return bool(source.options.matrix) and array.dtype.kind in "iuf"
    if source.kind == "items":  # unless its first column could be their ids
        return bool((array[:, 0] % 1 != 0).any()) or len(np.unique(array[:, 0])) < len(array)
    return min(array.shape) > _WIDEST_TABLE


def _array_rows(source: Source, array: Any) -> Rows:
    source.unit = "row"
    if array.dtype.kind in "cO":
        raise source.error(None, "it holds neither real numbers nor text. Save a plain array, or a CSV.")
    array = array.astype(np.int8) if array.dtype == bool else array
    if sparse.issparse(array):
        getattr(array, "check_format", lambda: None)()  # SciPy trusts the indices otherwise
        return _matrix_rows(source, array)
    if array.dtype.names:
        return _named(source, {name: array[name].ravel() for name in array.dtype.names})
    if array.ndim != 2 or array.size == 0:
        raise source.error(None, f"its array has the shape {array.shape}. Save one with rows and columns.")
    if _is_matrix(source, array):
        return _matrix_rows(source, array.astype(float) if array.dtype == np.float16 else array)
    if source.traits.is_pairs and len(array) == 2 and array.shape[1] > 3:  # as PyTorch Geometric keeps edges
        array = array.T
        source.notes.append("each column is read as a pair")
    source.headless = array.dtype.kind in "iuf"
    return _listed(*array.T)


def _check_npy(source: Source, file: IO[bytes], length: int) -> None:
    """Check a header against the file's length, since NumPy allocates whatever it asks for."""
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    if dtype.hasobject:
        problem = "its array holds pickled objects, and opening those can run any code. Save plain numbers, or a CSV."
        raise source.error(None, problem)
    size = math.prod(shape) * max(dtype.itemsize, 1)
    source.check_size(size)
    if size > length:
        raise EOFError("it ends too soon")


def npy_rows(source: Source, content: bytes) -> Rows:
    _check_npy(source, io.BytesIO(content), len(content))
    return _array_rows(source, np.load(io.BytesIO(content), allow_pickle=False))


def _variable_rows(source: Source, variables: dict[str, Any]) -> Rows:
    """Return the rows of the only two-dimensional array, or else of vectors of one length as a table's columns."""
    tables = [name for name, array in variables.items() if array.ndim == 2 or array.dtype.names]
    vectors = {name: array for name, array in variables.items() if array.ndim == 1 and array.dtype.kind != "O"}
    if not tables and len(vectors) > 1 and len(set(map(len, vectors.values()))) == 1:
        source.unit = "row"
        return _named(source, vectors)
    name = source.choose("variable", tables, "arrays with rows and columns")
    if len(tables) > 1:
        source.notes.append(f"the array {name}")
    return _array_rows(source, variables[name])


def npz_rows(source: Source, content: bytes) -> Rows:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            with archive.open(name) as file:
                _check_npy(source, file, archive.getinfo(name).file_size)
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        if {"format", "shape", "data"} <= arrays.keys():
            return _array_rows(source, sparse.load_npz(io.BytesIO(content)))
        return _variable_rows(source, dict(arrays))


def _check_matlab(source: Source, content: bytes) -> None:
    """Measure the separately compressed arrays of a MATLAB file, without keeping them."""
    place, size, order = 128, 0, "<" if content[126:128] == b"IM" else ">"
    while place + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, place)
        waiting, stream = content[place + 8 : place + 8 + length], zlib.decompressobj()
        if len(waiting) < length:
            raise EOFError("it ends too soon")
        while kind == 15 and (chunk := stream.decompress(waiting, CHUNK)):  # miCOMPRESSED
            size, waiting = size + len(chunk), stream.unconsumed_tail
            source.check_size(size)
        place += 8 + length


def _flattened(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, dict):  # a struct, as in the SuiteSparse collection
            yield from _flattened(value, f"{prefix}{name}.")
        elif hasattr(value, "ndim") and not name.startswith("__"):
            yield prefix + name, value


def matlab_rows(source: Source, content: bytes) -> Rows:
    import scipy.io

    _check_matlab(source, content)
    source.first_id = 1
    with warnings.catch_warnings(action="ignore"):
        arrays = scipy.io.whosmat(io.BytesIO(content))
        source.check_size(sum(8 * math.prod(shape) for _, shape, kind in arrays if kind not in ("sparse", "logical")))
        return _variable_rows(source, dict(_flattened(scipy.io.loadmat(io.BytesIO(content), simplify_cells=True))))


def market_rows(source: Source, content: bytes) -> Rows:
    import scipy.io

    # Network Repository's files begin with one % where the standard has two.
    content = re.sub(rb"(?is)\A.*?%+ ?MatrixMarket", b"%%MatrixMarket", content, count=1).rstrip() + b"\n"
    content = re.sub(rb"\r\n?", b"\n", content)
    entries = scipy.io.mminfo(io.BytesIO(content))[2]
    source.check_size(16 * entries)
    if entries > len(content):  # SciPy sets aside the memory that the header asks for
        raise EOFError("it ends too soon")
    source.first_id = 1
    with warnings.catch_warnings(action="ignore"):  # about the kind of sparse array that it returns
        return _array_rows(source, scipy.io.mmread(io.BytesIO(content)))
