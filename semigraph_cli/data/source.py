"""A table's file, with its kind and the config keys that say how to read it."""

import hashlib
import io
import re
import reprlib
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import pyarrow as pa

from ..config.schemas import TableConfig
from ..errors import InputError
from ..files import digest, file_digest, is_database, table_files

MAX_BYTES = 4 * 2**30  # of a table or an archive, once unpacked

_short = reprlib.Repr()
_short.maxstring, _short.maxlist = 60, 8
show = _short.repr


def some(names: list[str]) -> str:
    listed = ", ".join(names[:8])
    return f"{listed} and {len(names) - 8} more" if len(names) > 8 else listed


def encodable(text: str) -> str:
    """Return text that UTF-8 can hold. Half of a surrogate pair, as in an emoji that was cut in two, is escaped."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def cell_text(value: Any) -> str:
    """Return a typed cell as text, so that an id stored as 7.0 is 7."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, Decimal):  # warehouses store ids as decimal(38,9)
        text = f"{value:f}"
        return text.rstrip("0").removesuffix(".") if "." in text else text
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)


def _table_digest(table: pa.Table) -> str:
    sha256 = hashlib.sha256()
    sink = pa.PythonFile(SimpleNamespace(write=sha256.update, closed=False), mode="w")
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table.combine_chunks())
    return sha256.hexdigest()


@dataclass
class Source:
    path: Path
    kind: str  # one of TABLES
    options: TableConfig = field(default_factory=TableConfig)
    content: bytes | pa.Table | None = None  # if it is in memory; otherwise `path` is read
    min_rating: Any = None  # env.min_rating. Unless it is None, any ratings must be sound
    categories: bool | list[str | int] = False  # env.categories
    shares_categories: bool = False  # some of those may be another table's columns
    # What the reader finds out
    sha256: str = ""
    forms: list[str] = field(default_factory=list)  # from the outside in, such as gzip and then JSON
    unit: str = "line"  # what a place in this format is called
    named_columns: bool = False  # the first row is certainly a header
    headless: bool = False  # it certainly is not
    undirected: bool = False  # the format says that each tie is mutual
    categorical: set[str] = field(default_factory=set)  # the columns that the format stores as categories
    isolated_users: list[str] = field(default_factory=list)  # users whom a graph names, with or without a tie
    counts: tuple[int, ...] = ()  # of a matrix that names nothing, the rows and the columns; its ids are places
    first_id: int = 0  # from which this format counts those places
    passed_over: dict[str, set[int]] = field(default_factory=dict)  # the lines that are no data, by what they are
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def is_pairs(self) -> bool:
        """Whether its rows join two ids, so that it may come as lists, or with a column for each pair."""
        return self.kind in ("graph", "interactions", "tags")

    @property
    def is_vectors(self) -> bool:
        """Whether each row is an id and its features."""
        return self.kind in ("items", "preferences")

    @property
    def is_rows(self) -> bool:
        """Whether its columns differ in meaning, so that it cannot come as a matrix."""
        return not (self.is_pairs or self.is_vectors)

    @property
    def needs_rating(self) -> bool:
        return isinstance(self.min_rating, int | float)

    @property
    def is_folder(self) -> bool:
        return self.content is None and self.path.is_dir()

    def key(self, option: str) -> str:
        return f"env.read.{self.kind}.{option}"

    def error(self, line: int | None, problem: str) -> InputError:
        return InputError(f"{self.path}{f', {self.unit} {line}' if line else ''}: {problem}")

    def unknown_format(self, line: int | None = None) -> InputError:
        return self.error(line, "this is no table in a format that we read. Export one as CSV in UTF-8, or as Parquet.")

    def warn(self, text: str) -> None:
        """Record a warning. It names the key and not the path, since copies of a file share their cache entry."""
        self.warnings.append(f"env.{self.kind}: {text}")

    def pass_over(self, what: str, line: int) -> None:
        self.passed_over.setdefault(what, set()).add(line)

    def check_counted(self, count: int, entries: int, what: str, free: int = 500_000) -> None:
        """Refuse a header that counts far more users or items than the file has entries, since each costs memory."""
        if count > free + 10 * entries:
            problem = f"it counts {count:,} {what}, which is beyond the limit for its entries ({entries:,})"
            raise self.error(None, f"{problem}. Mend its header, or give the entries as a table with ids.")

    def check_size(self, size: int) -> None:
        if size > MAX_BYTES:
            raise self.error(None, f"it holds more than the limit of {MAX_BYTES / 2**30:g} GiB. Use a part of it.")

    @contextmanager
    def reading(self, form: str) -> Iterator[None]:
        """Turn the many kinds of error that libraries raise on a damaged file into an InputError."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            reason = " ".join(str(error).split())[:160] or type(error).__name__
            raise self.error(None, f"cannot read it as {form} ({reason}). Copy or save it again.") from error

    def choose(self, option: str, names: list[str], what: str) -> str:
        """Return the only one of a file's parts, or the one that this option names."""
        asked = getattr(self.options, option)
        if asked in names or (asked is None and len(names) == 1):
            return asked or names[0]
        if not names:
            raise self.error(None, f"it holds no {what}. Check env.{self.kind}.")
        is_plain = re.fullmatch(r"[\w./-]+", names[0], re.ASCII)  # or the shell and Hydra each need quotes
        example = f"{self.key(option)}={names[0]}" if is_plain else shlex.quote(f'{self.key(option)}="{names[0]}"')
        raise self.error(None, f"its {what} are {show(names)}. Name one, as in {example}.")

    @contextmanager
    def _opening(self) -> Iterator[None]:
        try:
            self.check_size(self.path.stat().st_size)
            if is_database(self.path):
                advice = "Export its table as CSV. If it is a decision store, only env.log reads it."
                raise self.error(None, f"it is an SQLite database. {advice}")
            yield
        except OSError as error:
            raise self.error(None, f"cannot read it ({error.strerror}). Check env.{self.kind}.") from error

    def files(self) -> list[Path]:
        """Return the files of a folder that is one table."""
        with self._opening():
            files = table_files(self.path)
            self.check_size(sum(path.stat().st_size for path in files))
        return files

    def open(self) -> IO[bytes]:
        """Open the file at its start. A pipe can be read only once, so its content is kept."""
        if self.content is None:
            with self._opening():
                if self.path.is_file():
                    return self.path.open("rb")
                self.content = self.path.read_bytes()
        return io.BytesIO(self.content)

    def _digest(self) -> str:
        if isinstance(self.content, pa.Table):
            return _table_digest(self.content)
        if self.is_folder:
            with self._opening():
                return digest({path.relative_to(self.path).as_posix(): file_digest(path) for path in self.files()})
        with self.open() as file:
            return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]

    def digest(self) -> str:
        self.sha256 = self.sha256 or self._digest()
        return self.sha256

    def check_unchanged(self) -> None:
        """Refuse a file that no longer has the digest under which its rows would be cached."""
        if self.sha256 and self.content is None and self._digest() != self.sha256:
            raise self.error(None, "it changed while it was being read. Run again, on a copy if it keeps changing.")
