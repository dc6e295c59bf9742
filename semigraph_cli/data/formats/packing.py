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
from typing import Any

import pyarrow as pa

from ..source import Source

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
