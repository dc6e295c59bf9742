"""A table's file, with the config keys that say how to read it."""

import reprlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..config.schemas import TableConfig
from ..errors import InputError

Rows = Iterator[tuple[int, list[str]]]  # each row's line in the file, and its cells
MAX_BYTES = 4 * 2**30  # of a table or an archive, once unpacked

_short = reprlib.Repr()
_short.maxstring, _short.maxlist = 60, 8
show = _short.repr


@dataclass
class Source:
    path: Path
    kind: str  # graph, interactions, items or tags
    options: TableConfig = field(default_factory=TableConfig)
    content: bytes | None = None  # of a member of an archive; otherwise `path` is read
    # What the reader finds out
    named_columns: bool = False  # the format always has a header
    notes: list[str] = field(default_factory=list)

    def key(self, option: str) -> str:
        return f"env.read.{self.kind}.{option}"

    def error(self, line: int | None, problem: str) -> InputError:
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {problem}")

    def too_large(self) -> InputError:
        return self.error(None, f"it holds more than the limit of {MAX_BYTES / 2**30:g} GiB. Use a part of it.")

    def load(self) -> bytes:
        """The file's bytes, read once, so that a digest is of the very content that is parsed."""
        if self.content is None:
            try:
                if self.path.stat().st_size > MAX_BYTES:
                    raise self.too_large()
                self.content = self.path.read_bytes()
            except OSError as error:
                raise self.error(None, f"cannot read it ({error.strerror}). Check env.{self.kind}.") from error
        return self.content
