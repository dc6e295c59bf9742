"""Take off a file's compression, or the zip around it."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

import pyarrow as pa

from ..source import Source

Opener = Callable[[], IO[bytes]]  # each call opens the same content at its start

_CODECS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "Zstandard": (rb"\x28\xb5\x2f\xfd|[P-_]\*M\x18", partial(pa.CompressedInputStream, compression="zstd")),
}
_NO_TABLE = re.compile(r"(\.|readme|licen[cs]e|thumbs\.db|desktop\.ini)", re.IGNORECASE)
_LAYERS = 3
CHUNK = 2**22


def _decompressed(source: Source, opener: Opener, codec: Callable[[IO[bytes]], Any]) -> bytes:
    """Measure the content and then read it, so that one over the limit costs no memory."""
    size = 0
    with opener() as packed, codec(packed) as file:
        while chunk := file.read(CHUNK):
            size += len(chunk)
            source.check_size(size)
    with opener() as packed, codec(packed) as file:
        return file.read(size)


def _member(source: Source, archive: zipfile.ZipFile) -> bytes | None:
    """Return the table in a zip, or None if the zip is a workbook or an npz file."""
    names = [name for name in archive.namelist() if not name.endswith("/")]
    if "xl/workbook.xml" in names or (names and all(name.endswith(".npy") for name in names)):
        source.check_size(sum(member.file_size for member in archive.infolist()))
        return None
    if "mimetype" in names or "[Content_Types].xml" in names:  # another office document
        raise source.unknown_format()
    pickles = [name for name in names if name.endswith("/data.pkl")]  # as PyTorch saves
    tables = pickles or [name for name in names if not _NO_TABLE.match(PurePosixPath(name).name)]
    member = archive.getinfo(source.choose("member", tables, "tables"))
    source.check_size(member.file_size)
    source.forms.append("zip")
    with archive.open(member) as file:
        return file.read(member.file_size)


def _inner(source: Source, opener: Opener) -> bytes | None:
    with opener() as file:
        start = file.read(10)
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with source.reading("zip"), zipfile.ZipFile(file) as archive:
                return _member(source, archive)
    for name, (mark, codec) in _CODECS.items():
        if re.match(mark, start):
            source.forms.append(name)
            with source.reading(name):
                return _decompressed(source, opener, codec)
    return None


def unpacked(source: Source) -> Opener:
    opener: Opener = source.open
    for _ in range(_LAYERS + 1):
        if (inner := _inner(source, opener)) is None:
            return opener
        opener = partial(io.BytesIO, inner)
    raise source.error(None, f"it is packed more than {_LAYERS} times over. Unpack it, and name the table inside.")
