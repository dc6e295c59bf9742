"""The decision store: one SQLite file that the workers of a machine share. See docs/reference/formats.md.

Nothing but `sqlite3` may open the file in a process that serves from it. Closing any other handle would drop the
process's POSIX locks, and SQLite would then lose what it writes.
`files.is_database` guards our other readers and writers.
"""

import errno
import json
import os
import sqlite3
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from ..files import PRIVATE
from ..policies.saving import too_new
from .ledger import Entry, Row

FORMAT = 2
_APPLICATION = 0x53474453  # "SGDS", in the file's header
_SCHEMA = [
    "CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE snapshot (part INTEGER PRIMARY KEY, content BLOB NOT NULL)",
    "CREATE TABLE events (position INTEGER PRIMARY KEY, time INTEGER NOT NULL, change TEXT NOT NULL, arguments TEXT,"
    " checksum INTEGER NOT NULL)",
    "CREATE TABLE decisions (time INTEGER PRIMARY KEY, entry TEXT NOT NULL, reward REAL, taken INTEGER NOT NULL)",
    "CREATE INDEX untaken ON decisions (time) WHERE NOT taken",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
]
_LONG_LOG = 2**22  # bytes of the write-ahead log, from which it is moved into the file
_SETTINGS = [
    "PRAGMA synchronous = NORMAL",  # a commit survives the death of any process; only a checkpoint waits for the disk
    "PRAGMA wal_autocheckpoint = 0",  # see `_checkpoint`
    f"PRAGMA journal_size_limit = {_LONG_LOG}",  # the first commit after a checkpoint cuts the log's file back
]
_NETWORK = {"nfs", "nfs4", "cifs", "smb3", "smbfs", "afs", "afpfs", "ceph", "lustre", "gpfs", "beegfs"}
_NETWORK |= {"fuse.sshfs", "fuse.glusterfs", "fuse.s3fs", "fuse.gcsfuse"}
_PATIENCE, _RETRY = 30.0, 0.0005  # seconds for which a locked store is waited for, and between two tries
_FOR_READERS = 2.0  # seconds for which pruning waits to empty the write-ahead log
BATCH = 2000  # events that are read at once, or rows that are deleted in one transaction
_PART = 2**24  # bytes of a snapshot in one row
_creating = threading.Lock()


class Event(NamedTuple):
    position: int  # from 1, without gaps
    time: int
    change: str
    arguments: list[Any]


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _entry(fields: list[Any]) -> Entry:
    return Entry(*fields)


def _checksum(change: str, arguments: str | None) -> int:
    """SQLite does not notice a damaged value, and the kernels do not check the indices in one."""
    return zlib.crc32(f"{change} {arguments}".encode())


def _is_on_network(path: Path) -> bool:
    """SQLite cannot tell: it uses a write-ahead log there too, and two machines would then damage the file."""
    real = path.resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if real.is_relative_to(mount.mountpoint)]
    mounts.sort(key=lambda mount: len(mount.mountpoint))  # the last is the innermost, and of those the latest
    return bool(mounts) and mounts[-1].fstype in _NETWORK


class Store:
    """The SQL of a store. Its connection is opened when it is needed, and the caller keeps threads apart."""

    def __init__(self, path: Path) -> None:
        self.path = self._real = path.absolute()
        self._connection: sqlite3.Connection | None = None
        self._is_set_up = False

    def _new_connection(self, options: str = "mode=rw") -> sqlite3.Connection:
        address = f"{self._real.as_uri()}?{options}"
        return sqlite3.connect(address, timeout=0, isolation_level=None, check_same_thread=False, uri=True)

    def connect(self, options: str = "mode=rw") -> None:
        self._real = self.path.resolve()
        self._connection, self._is_set_up = self._new_connection(options), False
        self._status = self._real.stat()

    @property
    def is_connected(self) -> bool:
        return self._connection is not None

    def disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def __del__(self) -> None:
        self.disconnect()

    def damaged(self, problem: str) -> ValueError:
        return ValueError(f"{self.path} is damaged: {problem}. Restore it, or give a saved recommender a new store")

    def _parsed(self, text: str, build: Callable[[Any], Any] = lambda value: value) -> Any:
        try:
            return build(json.loads(text))
        except (ValueError, TypeError):
            raise self.damaged("one of its values cannot be read") from None

    def _failure(self, error: sqlite3.Error) -> Exception:
        if _code(error) == sqlite3.SQLITE_BUSY:
            return TimeoutError(
                f"{self.path} has been locked for {_PATIENCE:g} s. End the process that holds a transaction on it"
            )
        if _code(error) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            number = errno.ENOSPC if _code(error) == sqlite3.SQLITE_FULL else errno.EIO
            problem = f"cannot write to the store ({error}). Free some disk space. All earlier calls are kept"
            return OSError(number, problem, str(self.path))
        if _code(error) in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
            problem = f"cannot open the store ({error}). It must be a file that you may write, in such a folder"
            return OSError(errno.EACCES, problem, str(self.path))
        if _code(error) in (sqlite3.SQLITE_NOMEM, sqlite3.SQLITE_PROTOCOL, sqlite3.SQLITE_LOCKED):
            return OSError(errno.EAGAIN, f"cannot use the store just now ({error}). Try again", str(self.path))
        return ValueError(f"{self.path} is not a decision store, or is damaged: {error}")

    def _run(self, sql: str, *values: Any, meanwhile: Callable[[], None] | None = None) -> list[Any]:
        """Run a statement and return its rows. While the store is locked, do `meanwhile` and try again.

        SQLite's own waiting backs off to a tenth of a second, in which busy workers would starve the one that waits.
        """
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                if self._connection is None:
                    self.connect()
                assert self._connection is not None
                if not self._is_set_up:
                    for setting in _SETTINGS:
                        self._connection.execute(setting)
                    self._is_set_up = True
                return self._connection.execute(sql, values).fetchall()
            except sqlite3.Error as error:
                if _code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise self._failure(error) from error
            time.sleep(_RETRY)
            if meanwhile:
                meanwhile()

    @contextmanager
    def _transaction(self, begin: str, meanwhile: Callable[[], None] | None = None) -> Iterator[None]:
        try:
            self._run(begin, meanwhile=meanwhile)
            yield
            self._run("COMMIT")
        finally:
            if self._connection and self._connection.in_transaction:
                self._run("ROLLBACK")

    @contextmanager
    def writing(self, meanwhile: Callable[[], None] | None = None) -> Iterator[None]:
        """Hold the write lock, and keep all that is written in the block or none of it."""
        if self._log_size() > _LONG_LOG:
            self._checkpoint(meanwhile)
        with self._transaction("BEGIN IMMEDIATE", meanwhile):
            self._check_in_place()
            yield

    @contextmanager
    def reading(self) -> Iterator[None]:
        """See the store as it is at one moment."""
        if self._connection and self._connection.in_transaction:
            yield
        else:
            with self._transaction("BEGIN"):
                yield

    # The file

    def _check_in_place(self) -> None:
        """SQLite would go on writing to a file that has been deleted or replaced, where nobody can find it."""
        with suppress(FileNotFoundError):
            if os.path.samestat(self._status, self._real.stat()):
                return
        problem = "the store was moved, deleted or replaced while it was open. Put it back, or restart the workers"
        raise OSError(errno.ENOENT, problem, str(self.path))

    def _log_size(self) -> int:
        try:
            return os.stat(f"{self._real}-wal").st_size
        except FileNotFoundError:
            return 0

    def _checkpoint(self, meanwhile: Callable[[], None] | None = None) -> bool:
        """Move the write-ahead log into the file, as far as readers allow. Return whether that was all of it.

        Before SQLite 3.51.3, a checkpoint can damage the file if another connection commits at the same moment. So
        this connection holds the write lock, while a second one makes the checkpoint.
        """
        with self._transaction("BEGIN IMMEDIATE", meanwhile):
            self._check_in_place()
            try:
                with closing(self._new_connection()) as second:
                    is_busy, frames, moved = second.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
            except sqlite3.Error as error:
                if _code(error) == sqlite3.SQLITE_BUSY:
                    return False
                raise self._failure(error) from error
        return not is_busy and moved == frames

    def has_our_mark(self) -> bool:
        return self._run("PRAGMA application_id") == [(_APPLICATION,)]

    def check_format(self) -> int:
        ((number,),) = self._run("PRAGMA user_version")
        if number > FORMAT:
            raise too_new(self.path, {"format": number}, FORMAT)
        return number

    def _check_disk(self) -> None:
        if _is_on_network(self.path):
            raise ValueError(f"{self.path} is on a network file system. Put the store on a local disk")

    def _use_log(self) -> None:
        if self._run("PRAGMA journal_mode = WAL") != [("wal",)]:
            raise ValueError(f"{self.path} is on a file system without shared memory. Put the store on a local disk")

    def prepare(self) -> None:
        """Make an existing store fit to serve from. A copy from VACUUM INTO has no write-ahead log."""
        self._check_disk()
        number = self.check_format()
        self._use_log()
        if number < FORMAT:  # its decisions lack `ahead`, which has a default
            with self.writing():
                self._run(f"PRAGMA user_version = {FORMAT}")

    def create(self, fill: Callable[[], None]) -> None:
        """Make the store and `fill` it, unless it exists. Of workers that start together, one does so."""
        self._check_disk()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with _creating, suppress(FileExistsError):  # no other thread may lock the new file before it is closed
            self.path.resolve().touch(PRIVATE, exist_ok=False)
        with self.reading():
            if self.has_our_mark():
                self.check_format()
                return
            if self._run("SELECT 1 FROM sqlite_master"):
                raise ValueError(f"{self.path} is another program's database. Give the store a file of its own")
        self._run("PRAGMA auto_vacuum = FULL")  # so that pruning shrinks the file
        self._use_log()
        with self.writing():
            if not self.has_our_mark():
                for statement in _SCHEMA:
                    self._run(statement)
                fill()

    def fact(self, name: str) -> Any:
        if not (rows := self._run("SELECT value FROM facts WHERE name = ?", name)):
            raise self.damaged(f"it lacks its {name}")
        return self._parsed(rows[0][0])

    def set_facts(self, **facts: Any) -> None:
        for name, value in facts.items():
            self._run("REPLACE INTO facts VALUES (?, ?)", name, json.dumps(value))

    def snapshot(self) -> bytes:
        return b"".join(content for (content,) in self._run("SELECT content FROM snapshot ORDER BY part"))

    def set_snapshot(self, content: bytes, last: list[int]) -> None:
        """Replace the snapshot, and record the position and time of the last event that it has."""
        self.set_facts(snapshot=last)
        self._run("DELETE FROM snapshot")
        for start in range(0, len(content), _PART):
            self._run("INSERT INTO snapshot (content) VALUES (?)", content[start : start + _PART])

    # Events. One that opens a decision has that decision's time, and its row for an argument.

    def append(self, event: Event) -> None:
        position, time, change, arguments = event
        text = json.dumps(arguments)
        row = position, time, change, None if change == "open" else text, _checksum(change, text)
        self._run("INSERT INTO events VALUES (?, ?, ?, ?, ?)", *row)

    def events_after(self, position: int) -> list[Event]:
        """Return the next few events."""
        rows = self._run(
            "SELECT position, time, change, coalesce(arguments, (SELECT '[' || entry || ']' FROM decisions"
            " WHERE decisions.time = events.time)), checksum FROM events WHERE position > ? ORDER BY position LIMIT ?",
            position,
            BATCH,
        )
        return [self._event(*row) for row in rows]

    def _event(self, position: int, time: int, change: str, arguments: str, checksum: int) -> Event:
        if checksum != _checksum(change, arguments):
            raise self.damaged(f"its event {position} has been changed")
        return Event(position, time, change, json.loads(arguments))

    def standing(self, position: int) -> tuple[str, int | None, int]:
        """Return the store's id, the time of the event at this position if it has that, and its last position."""
        ((id, time, last),) = self._run(
            "SELECT (SELECT value FROM facts WHERE name = 'id'), (SELECT time FROM events WHERE position = ?),"
            " (SELECT max(position) FROM events)",
            position,
        )
        return self._parsed(id), time, last

    # Decisions

    def add_decision(self, entry: Entry, reward: float | None = None) -> None:
        self._run("INSERT INTO decisions VALUES (?, ?, ?, 0)", entry.time, json.dumps(entry), reward)

    def set_rewards(self, entries: Iterable[Entry], reward: float) -> None:
        for entry in entries:
            self._run("UPDATE decisions SET reward = ? WHERE time = ?", reward, entry.time)

    def closed(self, before: int, untaken: bool = False) -> list[Row]:
        """Return the closed decisions that were made before this time."""
        wanted = "time < ? AND reward IS NOT NULL" + (" AND NOT taken" if untaken else "")
        rows = self._run(f"SELECT entry, reward FROM decisions WHERE {wanted}", before)
        return [(self._parsed(entry, _entry), reward) for entry, reward in rows]

    def mark_taken(self, before: int) -> None:
        self._run("UPDATE decisions SET taken = 1 WHERE time < ? AND reward IS NOT NULL AND NOT taken", before)

    def open_decisions(self) -> list[Entry]:
        rows = self._run("SELECT entry FROM decisions WHERE reward IS NULL ORDER BY time")
        return [self._parsed(entry, _entry) for (entry,) in rows]

    def decisions_after(self, time: int) -> Iterator[Entry]:
        while rows := self._run("SELECT time, entry FROM decisions WHERE time > ? ORDER BY time LIMIT ?", time, BATCH):
            yield from (self._parsed(entry, _entry) for _, entry in rows)
            time = rows[-1][0]

    # Pruning, in short transactions between which the workers go on

    def _delete(self, table: str, wanted: str, limit: int) -> int:
        total = 0
        while True:
            with self.writing():
                chosen = f"SELECT rowid FROM {table} WHERE {wanted} ORDER BY rowid LIMIT {BATCH}"
                self._run(f"DELETE FROM {table} WHERE rowid IN ({chosen})", limit)
                ((count,),) = self._run("SELECT changes()")
            total += count
            if count < BATCH:
                return total
            time.sleep(2 * _RETRY)

    def delete_events(self, before: int) -> None:
        self._delete("events", "position < ?", before)

    def delete_closed(self, before: int) -> int:
        return self._delete("decisions", "time < ? AND reward IS NOT NULL", before)

    def shrink(self) -> None:
        """Empty the write-ahead log. If a reader holds on to it for long, that is left to a later write."""
        deadline = time.monotonic() + _FOR_READERS
        self._run("PRAGMA journal_size_limit = 0")
        while time.monotonic() < deadline:
            size = self._log_size()
            if self._checkpoint():
                with self.writing():
                    self._run(f"PRAGMA user_version = {FORMAT}")  # any commit would do
                if self._log_size() <= min(size, _LONG_LOG):
                    break
            time.sleep(2 * _RETRY)
        self._run(f"PRAGMA journal_size_limit = {_LONG_LOG}")
