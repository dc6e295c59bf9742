"""Atomic writes, digests, and the folders that the package uses."""

import hashlib
import json
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import platformdirs

from .release import PACKAGE

# A wheel carries conf/ inside the package; a checkout keeps it at the top.
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return a path as a shell would read it. Unlike pathlib, this leaves `~name` alone if there is no such user."""
    return Path(os.path.expanduser(path))


def short_path(path: Path) -> Path:
    """Return a path for printing, which is relative if it is under the working folder."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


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


def _keep_permissions(draft: Path, old: os.stat_result) -> None:
    """Give a draft the mode of the file that it replaces, and its group and owner as far as we are allowed to."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    with suppress(PermissionError):  # some file systems have no modes
        draft.chmod(stat.S_IMODE(old.st_mode))


@contextmanager
def _replacing(path: Path, old: os.stat_result | None, sync: bool) -> Iterator[IO[bytes]]:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(0o600 if old else 0o666)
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
def atomic(path: Path, sync: bool = True) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` whole, or not at all. It keeps the old file's permissions.

    A symbolic link is followed. A device or a pipe cannot be replaced, so it is written to directly.
    """
    try:
        old = path.stat() if path.exists() else None
        is_special = old is not None and not stat.S_ISREG(old.st_mode)
        with path.open("wb") if is_special else _replacing(Path(os.path.realpath(path)), old, sync) as file:
            yield file
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False) + "\n")


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(value: Any) -> str:
    """Return the SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _checksum(path: Path, content: bytes) -> bytes:
    seal = hashlib.sha256(path.name.encode())
    seal.update(content)
    return seal.digest()


def write_checked(path: Path, content: bytes, sync: bool = True) -> None:
    with atomic(path, sync) as file:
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
