"""From bytes to lines of text, whatever their encoding and line ends."""

import codecs
import io
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO, Any

from ..source import Source
from .comments import MARKS, Comments

_CHUNK = 2**20
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def _encodings(source: Source, content: bytes) -> list[str]:
    if source.options.encoding:
        return [source.options.encoding]
    for mark, encoding in _BOMS.items():
        if content.startswith(mark):
            return [encoding]
    head = content[:4096]
    if head.count(0) > len(head) // 8:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _is_plain_utf8(content: bytes) -> bool:
    chunks = (content[start : start + _CHUNK] for start in range(0, len(content), _CHUNK))
    try:
        deque(codecs.iterdecode(chunks, "utf-8"), 0)
    except UnicodeError:
        return False
    return b"\0" not in content and not content.endswith(b"\x1a")


def as_utf8(source: Source, content: bytes) -> bytes:
    encodings = _encodings(source, content)
    if encodings[0] == "utf-8" and _is_plain_utf8(content):
        return content  # a large file has no room for copies
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            continue
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            break
        if encoding == "cp1252" and not source.options.encoding:
            if not content.decode(errors="ignore").isascii():  # the rest is UTF-8, and its ids would be garbled
                encoding = "utf-8"
                break
            source.notes.append("not UTF-8, so read as Windows-1252")
        return text.rstrip("\x1a").encode()
    if b"\0" in content and not source.options.encoding:
        raise source.error(line, "this is neither sound text nor a format that we know. Save it as CSV, in UTF-8.")
    raise source.error(line, f"this is not {encoding} text. Save it as UTF-8, or set {source.key('encoding')}.")


def lines_of(content: bytes | IO[bytes]) -> Iterator[str]:
    stream: Any = io.BytesIO(content) if isinstance(content, bytes) else content
    return io.TextIOWrapper(stream, encoding="utf-8", errors="replace", newline=None)


def numbered_lines(source: Source, content: bytes | IO[bytes]) -> Iterator[tuple[int, str]]:
    lines = enumerate(lines_of(content), 1)
    # Joined files carry a byte-order mark in the middle.
    return ((number, line.lstrip("\ufeff")) for number, line in islice(lines, source.options.skip, None))


def filled_lines(
    source: Source, content: bytes, is_row: Callable[[str], bool] = lambda line: False
) -> Iterator[tuple[int, str]]:
    """Yield stripped lines without blanks and comments. `is_row` is for formats whose rows may begin as comments do."""
    comments = Comments(source)
    for number, line in numbered_lines(source, content):
        text = line.strip()
        if text.startswith(MARKS) and comments.pass_over(number, text, is_row(text)):
            continue
        if text:
            comments.begun = True
            yield number, text
