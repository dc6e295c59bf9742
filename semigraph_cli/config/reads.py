"""Follow what a plug-in reads while it runs, so that its cached results are reused only while all that is unchanged.

Python's audit events report each file that is opened and each folder that is listed. There is no event for asking
whether a file exists, or for an environment variable, so those two calls are wrapped while a plug-in runs.
"""

import importlib.util
import itertools
import os
import site
import stat
import sys
import sysconfig
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from ..files import digest, file_digest, is_database, user_cache
from ..release import PACKAGE

_PROCESS_EVENTS = ("subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn", "os.fork")
_OPAQUE_EVENTS = dict.fromkeys(_PROCESS_EVENTS, "it starts another process")
_OPAQUE_EVENTS |= {"socket.connect": "it opens a connection", "sqlite3.connect": "it opens a database"}
_EVENTS = {"open", "os.listdir", "os.scandir", "ctypes.dlopen", *_OPAQUE_EVENTS}


@dataclass
class Reads:
    """What a plug-in has read."""

    found: dict[str, str | None] = field(default_factory=dict)  # a state for each "kind name"; None if it was missing
    unknown: str = ""  # why that may not be all
    sources: set[str] = field(default_factory=set)  # files that are accounted for as its code

    def __or__(self, other: "Reads") -> "Reads":
        changed = [key for key in self.found.keys() & other.found.keys() if self.found[key] != other.found[key]]
        return Reads(
            self.found | other.found, self.unknown or other.unknown or (_changed(changed[0]) if changed else "")
        )


_watched: Reads | None = None
_recording: set[int] = set()  # threads
_digests: dict[tuple[Any, ...], str] = {}  # of files, by path and status
_variables: dict[str, str] = {}  # the environment at the launch, before a plug-in could change it


def _changed(key: str) -> str:
    return f"{key.partition(' ')[2]} changed while it ran"


def _content(path: str) -> str:
    status = os.stat(path)
    key = path, status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
    if key not in _digests:
        _digests[key] = file_digest(Path(path))
    return _digests[key]


_STATES: dict[str, Callable[[str], str]] = {
    "file": _content,
    "folder": lambda path: digest(sorted(os.listdir(path))),
    "path": lambda path: stat.filemode(os.stat(path).st_mode)[0],
    "variable": lambda name: digest(_variables[name]),
}


def _state(key: str) -> str | None:
    kind, _, name = key.partition(" ")
    try:
        return _STATES[kind](name)
    except (OSError, KeyError, ValueError):
        return None


def is_unchanged(found: dict[str, str | None]) -> bool:
    return all(_state(key) == state for key, state in found.items())


def start_afresh() -> None:
    """Begin a launch. Files are hashed anew, since some file systems record times too coarsely to show an edit."""
    _digests.clear()
    _variables.clear()
    _variables.update(os.environ)


@cache
def _library_folders() -> tuple[str, ...]:
    installed = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    ours = [PACKAGE, user_cache(), os.environ.get("NUMBA_CACHE_DIR")]
    return tuple(os.path.join(os.path.abspath(folder), "") for folder in [*installed, *ours, "/proc", "/sys"] if folder)


def _is_library(path: str) -> bool:
    """Return whether a path belongs to the system or to an installed library, which counts by its version."""
    return os.path.join(path, "").startswith(_library_folders())


def _callers() -> list[FrameType]:
    return [frame for frame, _ in traceback.walk_stack(sys._getframe()) if frame.f_code.co_filename != __file__]


def _caller_is_python() -> bool:
    """Return whether a read is Python's own: a search for a module, or part of the import of a library."""
    frames = _callers()
    if frames[0].f_code.co_filename.startswith("<frozen importlib") and frames[0].f_code.co_name != "get_data":
        return True
    return any(
        frame.f_code.co_name == "<module>"
        and caller.f_code.co_filename.startswith("<frozen importlib")
        and _is_library(frame.f_code.co_filename)
        for frame, caller in itertools.pairwise(frames)
    )


def _record(reads: Reads, kind: str, name: str) -> None:
    key = f"{kind} {name}"
    if kind == "file" and os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name)):
        reads.unknown = f"it reads {name}, which is not a regular file"
    elif reads.found.setdefault(key, state := _state(key)) != state:
        reads.unknown = _changed(key)


def _record_path(reads: Reads, kind: str, path: Any) -> None:
    if not isinstance(path, str | bytes | os.PathLike):  # a descriptor, which was opened earlier
        return
    name = os.path.abspath(os.fsdecode(path))
    if name.endswith(".pyc") and Path(name).parent.name == "__pycache__":
        name = importlib.util.source_from_cache(name)
    if name not in reads.sources and not _is_library(name) and not _caller_is_python():
        _record(reads, kind, name)


def _record_variable(reads: Reads, name: str) -> None:
    """Record a variable that the plug-in asks for itself. Libraries ask for many, such as the terminal's width."""
    files = (frame.f_code.co_filename for frame in _callers())
    if not _is_library(next(file for file in files if not file.startswith("<frozen"))):
        _record(reads, "variable", name)


def _record_event(reads: Reads, event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        path, _, flags = arguments
        if not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            _record_path(reads, "file", path)
    elif event in ("os.listdir", "os.scandir"):
        _record_path(reads, "folder", arguments[0] or ".")
    elif event == "ctypes.dlopen":
        if os.path.isfile(path := str(arguments[0])) and not _is_library(os.path.abspath(path)):
            reads.unknown = f"it loads {path}, whose reads cannot be followed"
    elif not _caller_is_python() and _callers()[0].f_code is not is_database.__code__:
        reads.unknown = _OPAQUE_EVENTS[event]


def _if_watching(record: Callable[..., None], *arguments: Any) -> None:
    """Record a read, but not those that recording it takes."""
    if (reads := _watched) is not None and (thread := threading.get_ident()) not in _recording:
        _recording.add(thread)
        try:
            record(reads, *arguments)
        finally:
            _recording.remove(thread)


@cache
def _listen() -> None:
    """Add the audit hook, which can never be removed."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _EVENTS:
            _if_watching(_record_event, event, arguments)

    sys.addaudithook(hook)


@contextmanager
def watching(reads: Reads) -> Iterator[None]:
    """Add to `reads` whatever this process reads meanwhile."""
    global _watched
    _listen()
    environ: Any = type(os.environ)
    before = _, status, variable = _watched, os.stat, environ.__getitem__

    def watched_stat(path: Any, **options: Any) -> os.stat_result:
        _if_watching(_record_path, "path", path)
        return status(path, **options)

    def watched_variable(variables: Any, name: Any) -> Any:
        _if_watching(_record_variable, name)
        return variable(variables, name)

    _watched, os.stat, environ.__getitem__ = reads, watched_stat, watched_variable
    try:
        yield
    finally:
        _watched, os.stat, environ.__getitem__ = before
