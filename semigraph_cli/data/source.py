"""A table's file, with its kind and the config keys that say how to read it."""

import hashlib
import io
import reprlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import IO, Any, NamedTuple

from ..config.schemas import TableConfig
from ..errors import InputError
from ..files import digest, file_digest, is_database, table_files
from .names import LOG_COLUMNS, OUTCOMES, RATINGS, SIGNS, WEIGHTS

Rows = Iterator[tuple[int, list[str]]]  # each row's line in the file, and its cells
Head = Sequence[tuple[int, list[str]]]  # the first rows that are not blank, with their cells stripped
HEAD = 2000  # rows that a table's layout is worked out from
MAX_BYTES = 4 * 2**30  # of a table or an archive, once unpacked

_short = reprlib.Repr()
_short.maxstring, _short.maxlist = 60, 8
show = _short.repr


class Kind(NamedTuple):
    telling: frozenset[str]  # names of columns that could change what a row means
    is_pairs: bool = False  # its rows join two ids, so it may come as lists, or with a column for each pair
    may_be_matrix: bool = True
    has_lists_below: bool = False  # cells may be full of other separators, so the header shows the true one
    is_long: bool = False  # its text and its rows may not fit in memory together


_MEASURES = frozenset([*OUTCOMES, *RATINGS, *WEIGHTS, *SIGNS])
_OF_LOG = frozenset(name + ending for names in LOG_COLUMNS.values() for name in names for ending in ("", "id"))
KINDS = {
    "graph": Kind(_MEASURES, is_pairs=True),
    "interactions": Kind(_MEASURES, is_pairs=True),
    "tags": Kind(_MEASURES, is_pairs=True),
    "items": Kind(_MEASURES),
    "users": Kind(frozenset(), may_be_matrix=False),
    "log": Kind(_OF_LOG, may_be_matrix=False, has_lists_below=True, is_long=True),
}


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


def _is_parquet(path: Path) -> bool:
    if is_database(path):
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


@dataclass
class Source:
    path: Path
    kind: str  # graph, interactions, items, tags, log or users
    options: TableConfig = field(default_factory=TableConfig)
    content: bytes | None = None  # of a member of an archive; otherwise `path` is read
    min_rating: Any = None  # env.min_rating. Unless it is None, any ratings must be sound
    categories: bool | list[str | int] = False  # env.categories
    shares_categories: bool = False  # some of those may be another table's columns
    needed: list[str] = field(default_factory=list)  # names of columns that keys ask for
    # What the reader finds out
    sha256: str = ""  # of a file that can be read again
    _file: IO[bytes] | None = None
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
    def traits(self) -> Kind:
        return KINDS[self.kind]

    @property
    def needs_rating(self) -> bool:
        return isinstance(self.min_rating, int | float)

    @property
    def is_folder(self) -> bool:
        return self.content is None and self.path.is_dir()

    def files(self) -> list[Path]:
        """Return the files of a folder that is one table, having checked that they are Parquet."""
        with self._opening():
            files = table_files(self.path)
            for path in files:
                if not _is_parquet(path):
                    problem = f"it is a folder, and {path.relative_to(self.path)} in it is not Parquet."
                    raise self.error(None, f"{problem} Set env.{self.kind} to a file, or to a folder of Parquet.")
            self.check_size(sum(path.stat().st_size for path in files))
        return files

    def key(self, option: str) -> str:
        return f"env.read.{self.kind}.{option}"

    def error(self, line: int | None, problem: str) -> InputError:
        return InputError(f"{self.path}{f', {self.unit} {line}' if line else ''}: {problem}")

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
        self.forms.append(form)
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
        raise self.error(None, f"its {what} are {show(names)}. Name one, as in {self.key(option)}={names[0]}.")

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

    def digest(self) -> str:
        """Return a digest of the content that is parsed. A file is not kept for this, since the cache may have it."""
        if self.is_folder:
            return digest({path.relative_to(self.path).as_posix(): file_digest(path) for path in self.files()})
        if self.content is None and self.path.is_file():
            with self._opening():
                self.sha256 = file_digest(self.path)
            return self.sha256
        return hashlib.sha256(self.load()).hexdigest()

    def _check_unchanged(self, sha256: str) -> None:
        if sha256 != self.sha256:
            raise self.error(None, "it changed while it was being read. Run again, on a copy if it keeps changing.")

    def load(self) -> bytes:
        if self.content is None:
            with self._opening():
                self.content = self.path.read_bytes()
            if self.sha256:
                self._check_unchanged(hashlib.sha256(self.content).hexdigest())
        return self.content

    def stream(self, content: bytes) -> IO[bytes]:
        """Open the content for its last pass. A long table is read from its file again, to make room for its rows."""
        if not self.traits.is_long or content is not self.content or not self.sha256:
            return io.BytesIO(content)
        with self._opening():
            self.content, self._file = None, self.path.open("rb")
        return self._file

    def release(self) -> None:
        """Free the bytes, or the file, of a table that has been parsed."""
        self.content = None
        if self._file:
            self._file.close()
            with self._opening():
                self._check_unchanged(file_digest(self.path))
