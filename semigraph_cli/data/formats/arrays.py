"""Arrays of numbers: npy, npz, MATLAB and MatrixMarket. Each holds either a table's rows or a matrix."""

import csv
import io
import math
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from ..names import ROLES
from ..source import Source
from .archives import CHUNK, Opener
from .batches import Batches, in_batches
from .text import Text, read_rows

_WIDEST_TABLE = 16  # an array with more columns, and more rows, than this is a matrix
_FREE_FEATURES, _FREE_CELLS = 1000, 2 * 10**6  # that a table of items may have with no entry at all
_SPARSEST = 10_000  # further cells for each of its entries


def _columns(source: Source, columns: dict[str, np.ndarray]) -> Batches:
    native = {name: column.astype(column.dtype.newbyteorder("="), copy=False) for name, column in columns.items()}
    return in_batches(source, pa.table(native), first_line=1)


def _matrix(source: Source, matrix: Any) -> Batches:
    """Return a matrix's entries, with the places of its rows and columns for ids."""
    if source.is_rows:
        raise source.error(None, f"it holds a matrix, and not a table of rows. Check env.{source.kind}.")
    rows, cols = source.counts = matrix.shape
    source.notes.append(f"read as a {rows:,} × {cols:,} matrix")
    if source.is_vectors:  # which cost memory for all their cells
        source.check_size(8 * rows * cols)
        source.check_counted(rows, matrix.size, "items")
        source.check_counted(cols, matrix.size, "features", free=_FREE_FEATURES)
        source.check_counted(rows * cols, matrix.size, "cells", free=_FREE_CELLS + _SPARSEST * matrix.size)
        dense = matrix.toarray() if sparse.issparse(matrix) else matrix
        features = {f"feature {place}": column for place, column in enumerate(dense.T, 1)}
        return _columns(source, dict.fromkeys(ROLES[source.kind], np.arange(rows)) | features)
    if source.kind == "graph":
        source.check_counted(rows, matrix.size, "users")
        if rows != cols:
            raise source.error(None, f"it is {rows:,} × {cols:,}, and an adjacency matrix is square. Check env.graph.")
    entries, source.unit = sparse.coo_array(matrix), "entry"
    filled = (entries.data != 0) & ~(np.isnan(entries.data) & (source.kind != "graph"))  # NaN is "not rated"
    names = [*ROLES[source.kind], "weight" if source.kind == "graph" else "value"]
    return _columns(source, dict(zip(names, (each[filled] for each in (*entries.coords, entries.data)), strict=True)))


def _is_matrix(source: Source, array: np.ndarray) -> bool:
    """Return whether an array is a matrix. A narrow one is left to the rules for text, which also detect matrices."""
    if source.is_rows or array.dtype.kind not in "iuf":
        return False
    if source.options.matrix is not None or source.options.columns:
        return bool(source.options.matrix)
    if source.is_vectors:  # unless its first column could be their ids
        return bool((array[:, 0] % 1 != 0).any()) or len(np.unique(array[:, 0])) < len(array)
    return min(array.shape) > _WIDEST_TABLE


def _array(source: Source, array: Any) -> Batches:
    source.unit = "row"
    if array.dtype.kind in "cO":
        raise source.error(None, "it holds neither real numbers nor text. Save a plain array, or a CSV.")
    array = array.astype(np.int8) if array.dtype == bool else array
    if sparse.issparse(array):
        getattr(array, "check_format", lambda: None)()  # SciPy trusts the indices otherwise
        return _matrix(source, array)
    if array.dtype.names:
        return _columns(source, {name: array[name].ravel() for name in array.dtype.names})
    if array.ndim != 2 or array.size == 0:
        raise source.error(None, f"its array has the shape {array.shape}. Save one with rows and columns.")
    if _is_matrix(source, array):
        return _matrix(source, array.astype(float) if array.dtype == np.float16 else array)
    if source.is_pairs and len(array) == 2 and array.shape[1] > 3:  # as PyTorch Geometric keeps edges
        array = array.T
        source.notes.append("each column is read as a pair")
    if array.dtype.kind not in "iuf":  # its first row may be a header
        return read_rows(source, array.tolist(), csv.QUOTE_ALL)
    source.headless = True
    batches = _columns(source, {str(place): column for place, column in enumerate(array.T)})
    return (batch._replace(names=None) for batch in batches)


def _variable(source: Source, variables: dict[str, Any]) -> Batches:
    """Return the only two-dimensional array, or else vectors of one length as a table's columns."""
    tables = [name for name, array in variables.items() if array.ndim == 2 or array.dtype.names]
    vectors = {name: array for name, array in variables.items() if array.ndim == 1 and array.dtype.kind != "O"}
    if not tables and len(vectors) > 1 and len(set(map(len, vectors.values()))) == 1:
        source.unit = "row"
        return _columns(source, vectors)
    name = source.choose("variable", tables, "arrays with rows and columns")
    if len(tables) > 1:
        source.notes.append(f"the array {name}")
    return _array(source, variables[name])


def _load_npy(source: Source, file: IO[bytes], length: int) -> np.ndarray:
    """Check the header against the file's length first, since NumPy allocates whatever it asks for."""
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    if dtype.hasobject:
        problem = "its array holds pickled objects, and opening those can run any code. Save plain numbers, or a CSV."
        raise source.error(None, problem)
    size = math.prod(shape) * max(dtype.itemsize, 1)
    source.check_size(size)
    if size > length:
        raise EOFError("it ends too soon")
    file.seek(0)
    return np.load(file, allow_pickle=False)


def read_npy(source: Source, opener: Opener) -> Batches:
    with opener() as file:
        length = file.seek(0, io.SEEK_END)
        file.seek(0)
        return _array(source, _load_npy(source, file, length))


def read_npz(source: Source, opener: Opener) -> Batches:
    with opener() as file, zipfile.ZipFile(file) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        arrays = {name: _load_npy(source, archive.open(member), member.file_size) for name, member in members.items()}
        file.seek(0)
        if {"format", "shape", "data"} <= arrays.keys():
            return _array(source, sparse.load_npz(file))
    return _variable(source, arrays)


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


def read_matlab(source: Source, opener: Opener) -> Batches:
    import scipy.io

    source.first_id = 1
    with opener() as file, warnings.catch_warnings(action="ignore"):
        _check_matlab(source, file.read())
        arrays = scipy.io.whosmat(file)
        source.check_size(sum(8 * math.prod(shape) for _, shape, kind in arrays if kind not in ("sparse", "logical")))
        return _variable(source, dict(_flattened(scipy.io.loadmat(file, simplify_cells=True))))


def read_market(source: Source, text: Text) -> Batches:
    import scipy.io

    # Network Repository's files begin with one % where the standard has two.
    content = re.sub(rb"(?is)\A.*?%+ ?MatrixMarket", b"%%MatrixMarket", text.whole(), count=1).rstrip() + b"\n"
    entries = scipy.io.mminfo(io.BytesIO(content))[2]
    source.check_size(16 * entries)
    if entries > len(content):  # SciPy sets aside the memory that the header asks for
        raise EOFError("it ends too soon")
    source.first_id = 1
    with warnings.catch_warnings(action="ignore"):  # about the kind of sparse array that it returns
        return _array(source, scipy.io.mmread(io.BytesIO(content)))
