"""Which code is running: its version, and digests of its source."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.2.0"

PACKAGE = Path(__file__).parent


def _on_disk(file: Path) -> bytes:
    try:
        return hashlib.sha256(file.read_bytes()).digest()
    except OSError:
        return b""


# Taken before any other module is imported. A notebook imports them over hours, in which the files may change.
_AT_START = {file: _on_disk(file) for file in sorted(PACKAGE.rglob("*.py"))}


@cache
def _files(parts: tuple[str, ...]) -> list[Path]:
    places = {PACKAGE / part for part in parts}
    return [file for file in _AT_START if file in places or not places.isdisjoint(file.parents)]


def source_digest(*parts: str) -> str:
    """A digest of the named modules and folders of this package, as they were when it was imported."""
    return hashlib.sha256(b"".join(map(_AT_START.__getitem__, _files(parts)))).hexdigest()


def edited(*parts: str) -> bool:
    """Whether they have changed since. If so, no digest says what is running, and nothing may be cached."""
    return any(_on_disk(file) != _AT_START[file] for file in _files(parts))
