"""Which code is running: its version, and digests of its source."""

import ast
import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

__version__ = "0.5.0"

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
    folders = places - _AT_START.keys()
    return [file for file in _AT_START if file in places or any(map(file.is_relative_to, folders))]


@cache
def _imported_by(file: Path) -> set[Path]:
    """Return the files that a module imports at its top. Imports within the package are all relative."""
    found, top = set(), file.read_text(encoding="utf-8").partition("\n\n\n")[0]  # parsing all of it is slow
    for node in ast.parse(top).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            place = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            found |= {place.with_suffix(".py"), place / "__init__.py"}
            found |= {place / f"{alias.name}.py" for alias in node.names}
    return found & _AT_START.keys()


def sources_of(files: Iterable[Path]) -> tuple[str, ...]:
    """Return those of these files that are in the package, and all that they import, directly or not."""
    found: set[Path] = set()
    waiting = _AT_START.keys() & files
    while waiting:
        found |= waiting
        waiting = {imported for file in waiting for imported in _imported_by(file)} - found
    return tuple(sorted(str(file.relative_to(PACKAGE)) for file in found))


def source_digest(*parts: str) -> str:
    """Return a digest of the named modules and folders of this package, as they were when it was imported."""
    return hashlib.sha256(b"".join(map(_AT_START.__getitem__, _files(parts)))).hexdigest()


def edited(*parts: str) -> bool:
    """Return whether any of these has changed since. If so, no digest says what is running, so nothing is cached."""
    return any(_on_disk(file) != _AT_START[file] for file in _files(parts))
