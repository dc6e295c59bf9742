"""Atomic writes, digests, and the folders that the package uses."""

import errno
import hashlib
import json
import os
import re
import secrets
import sqlite3
import stat
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import platformdirs

from .release import PACKAGE

# A wheel carries conf/ inside the package; a checkout keeps it at the top.
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"
PUBLIC, PRIVATE = 0o666, 0o600  # modes of a new file, before the umask
_LEAST_PAGE = 512  # bytes of an SQLite database


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return a path as a shell would read it. Unlike pathlib, this leaves `~name` alone if there is no such user."""
    return Path(os.path.expanduser(path))


def short_path(path: Path) -> Path:
    """Return a path for printing, which is relative if it is under the working folder."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def natural_order(text: str) -> str:
    """Return a key for alphabetical order, in which 2 comes before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text.casefold())


def user_cache() -> Path | None:
    """Return the folder for compiled kernels and downloads, or None if it is not set and there is no home folder."""
    if folder := os.environ.get("SEMIGRAPH_CACHE_DIR"):
        return user_path(folder)
    try:
        folder = platformdirs.user_cache_dir("semigraph")
    except RuntimeError:
        return None
    return None if folder.startswith("~") else Path(folder)  # older versions of platformdirs leave the ~ in place


def table_files(folder: Path) -> list[Path]:
    """Return the files of a partitioned table. Names that begin with . or _ hold its writer's bookkeeping."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path for path in files if not any(part[0] in "._" for part in path.relative_to(folder).parts))


def is_database(path: Path) -> bool:
    """Return whether a file is an SQLite database, such as a decision store, or one of the two files beside it.

    Ask before opening a file that the user names. A process that closes any handle on a file loses its POSIX locks on
    it, and with them what it then writes to the database. Only SQLite itself can look without that harm.
    """
    database = Path(os.path.realpath(path).removesuffix("-wal").removesuffix("-shm"))
    if not os.path.isfile(database) or database.stat().st_size < _LEAST_PAGE:
        return False
    try:
        with closing(sqlite3.connect(f"{database.as_uri()}?immutable=1", uri=True)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_CORRUPT  # as it also seems during a checkpoint
    return True


def _keep_permissions(draft: Path, old: os.stat_result) -> None:
    """Give a draft the mode of the file that it replaces, and its group and owner as far as we are allowed to."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    with suppress(PermissionError):  # some file systems have no modes
        draft.chmod(stat.S_IMODE(old.st_mode))


@contextmanager
def _replacing(path: Path, old: os.stat_result | None, sync: bool, mode: int) -> Iterator[IO[bytes]]:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(PRIVATE if old else mode)
        with draft.open("wb") as file:
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        if old:
            _keep_permissions(draft, old)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def atomic(path: Path, sync: bool = True, mode: int = PUBLIC) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` whole, or not at all. It keeps the old file's permissions.

    A symbolic link is followed. A device or a pipe cannot be replaced, so it is written to directly.
    """
    try:
        if is_database(path):
            raise OSError(errno.EEXIST, "it is a database, which would be lost. Choose another path")
        old = path.stat() if path.exists() else None
        is_special = old is not None and not stat.S_ISREG(old.st_mode)
        with path.open("wb") if is_special else _replacing(Path(os.path.realpath(path)), old, sync, mode) as file:
            yield file
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False) + "\n")


def file_digest(path: Path) -> str:
    if is_database(path):  # which must not be opened
        status = path.stat()
        return digest([status.st_size, status.st_mtime_ns])
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(value: Any) -> str:
    """Return the SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _checksum(path: Path, content: bytes) -> bytes:
    seal = hashlib.sha256(path.name.encode())
    seal.update(content)
    return seal.digest()


def write_checked(path: Path, content: bytes, mode: int = PUBLIC) -> None:
    """Write a file that can be made again. It is not synced, since its checksum shows what a crash has damaged."""
    with atomic(path, sync=False, mode=mode) as file:
        file.write(_checksum(path, content))
        file.write(content)


def read_checked(path: Path) -> bytes | None:
    """Return a file's content, or None if it is missing, fails its checksum, or was written under another name."""
    try:
        with path.open("rb", buffering=0) as file:  # a buffer would cost a second copy of the content
            seal, content = file.read(32), file.read()
    except OSError:
        return None
    return content if seal == _checksum(path, content) else None
