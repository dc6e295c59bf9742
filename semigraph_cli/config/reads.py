"""What a plug-in depends on: its code, and all that it reads. A cached result holds only while those are unchanged."""

import ast
import importlib.metadata
import importlib.util
import itertools
import os
import re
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
from types import FrameType, ModuleType
from typing import Any, NamedTuple

from ..files import digest, file_digest, is_database, user_cache
from ..release import PACKAGE

_COMPILED = (".so", ".pyd", ".dll", ".dylib")
# Compiled libraries that open files through Python, where that is seen, apart from the calls below.
_TRANSPARENT = {"numpy", "scipy", "pandas", "scikit-learn", "numba", "statsmodels", "matplotlib", "pyyaml", "psutil"}
_TRANSPARENT |= {"torch", "jax", "jaxlib", "regex", "markupsafe", "pydantic-core", "semigraph-cli"}
_OPAQUE_NAMES = {"read_parquet", "read_feather", "read_orc", "read_hdf", "mmread", "from_file", "jit.load"}
_OPAQUE_NAMES |= {"import_module", "__import__", "multiprocessing", "ProcessPoolExecutor", "Parallel", "shelve", "dbm"}

_distributions: dict[str, list[str]] = {}  # of each installed top-level module

_PROCESS_EVENTS = ("subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn", "os.fork")
_OPAQUE_EVENTS = dict.fromkeys(_PROCESS_EVENTS, "it starts another process")
_OPAQUE_EVENTS |= {"socket.connect": "it opens a connection", "sqlite3.connect": "it opens a database"}
_EVENTS = {"open", "os.listdir", "os.scandir", "ctypes.dlopen", *_OPAQUE_EVENTS}


# The code behind a plug-in: its local modules, the libraries that they import, and what could hide a read.


class SourceFile(NamedTuple):
    path: Path
    content: bytes


@dataclass
class Code:
    local: dict[str, dict[str, str]] = field(default_factory=dict)  # the digest of each file of each top-level module
    sources: dict[str, SourceFile] = field(default_factory=dict)  # those not installed, by their place on the path
    libraries: dict[str, str] = field(default_factory=dict)  # their versions
    missing: set[str] = field(default_factory=set)  # modules that are imported somewhere, and are not on the path yet
    opaque: str = ""  # why some of its reads may not be seen

    @property
    def files(self) -> set[str]:
        return {file for files in self.local.values() for file in files}


def _files_of(name: str) -> dict[str, Path]:
    """Return the source files of a top-level module or package by their place on the path, without importing it."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return {}
    if spec is None:
        return {}
    if spec.submodule_search_locations:
        return {
            Path(name, file.relative_to(folder)).as_posix(): file.absolute()
            for folder in spec.submodule_search_locations
            for file in sorted(Path(folder).rglob("*"))
            if file.suffix in (".py", *_COMPILED)
        }
    return {file.name: file} if spec.has_location and (file := Path(str(spec.origin)).absolute()).exists() else {}


def _nodes(source: bytes) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return []


def _imports(nodes: list[ast.AST]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _names(nodes: list[ast.AST]) -> Iterator[str]:
    """Yield the names that a module imports or uses, and each attribute also with the name before it."""
    yield from _imports(nodes)
    for node in nodes:
        if isinstance(node, ast.Attribute):
            yield from (node.attr, ".".join(ast.unparse(node).split(".")[-2:]))
        elif isinstance(node, ast.Name | ast.alias):
            yield node.id if isinstance(node, ast.Name) else node.name


def _is_installed(file: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & set(file.parts))


def _distributions_of(name: str, file: Path) -> list[str]:
    """Return the distributions that provide a module, if it is installed."""
    if not _is_installed(file):
        return []
    if name not in _distributions:  # listing them all is slow, but a notebook may have installed this one since
        _distributions.update(importlib.metadata.packages_distributions())
    return _distributions.get(name, [])


@cache
def _opens_files_unseen(library: str) -> bool:
    """Return whether a library, or one that it needs, has compiled code that may open files by itself."""
    waiting, seen = [library], set(_TRANSPARENT)
    while waiting:
        if (name := waiting.pop().lower().replace("_", "-")) in seen:
            continue
        seen.add(name)
        for distribution in importlib.metadata.distributions(name=name):
            if any(file.suffix in _COMPILED for file in distribution.files or []):
                return True
            waiting += [re.split(r"[^\w.-]", need)[0] for need in distribution.requires or [] if "extra" not in need]
    return False


def code_behind(own: str) -> Code:
    """Return the code that a top-level module imports, directly or not, from the path as it is now."""
    code, waiting, seen = Code(), [own], {PACKAGE.name, *sys.stdlib_module_names} - {own}
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        if not (files := _files_of(name)):
            code.missing.add(name)
            continue
        libraries = _distributions_of(name, next(iter(files.values())))
        code.libraries |= {library: importlib.metadata.version(library) for library in libraries}
        if libraries and name != own:
            if any(map(_opens_files_unseen, libraries)):
                code.opaque = f"it imports {name}, whose reads cannot be followed"
            continue
        code.local[name] = {str(file): file_digest(file) for file in files.values()}
        for place, file in files.items():
            nodes = _nodes(content := file.read_bytes())
            code.sources |= {} if libraries else {place: SourceFile(file, content)}
            waiting += _imports(nodes)
            if opaque := {file.name} if file.suffix in _COMPILED else _OPAQUE_NAMES.intersection(_names(nodes)):
                code.opaque = f"it uses {min(opaque)}, whose reads cannot be followed"
    return code


# Follow what a plug-in reads while it runs, so that its cached results are reused only while all that is unchanged.
#
# Python's audit events report each file that is opened and each folder that is listed. There is no event for asking
# whether a file exists, or for an environment variable, so those two calls are wrapped while a plug-in runs.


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

    def add(self, other: "Reads") -> None:
        """Add what the plug-in has read in another process."""
        for key, state in other.found.items():
            if self.found.setdefault(key, state) != state:
                self.unknown = _changed(key)
        self.unknown = self.unknown or other.unknown


_watched: Reads | None = None
_unwatched: set[int] = set()  # threads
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


def variables_at_launch() -> dict[str, str]:
    return dict(_variables)


@cache
def _library_folders() -> tuple[str, ...]:
    installed = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    ours = [PACKAGE, user_cache(), os.environ.get("NUMBA_CACHE_DIR")]
    return tuple(os.path.join(os.path.abspath(folder), "") for folder in [*installed, *ours, "/proc", "/sys"] if folder)


def _is_library(path: str) -> bool:
    """Return whether a path belongs to the system or to an installed library, which counts by its version."""
    return os.path.join(path, "").startswith(_library_folders())


def local_modules() -> list[ModuleType]:
    """Return the imported Python modules that are the user's own."""
    found = []
    for name, module in list(sys.modules.items()):
        file = str(getattr(module, "__dict__", {}).get("__file__"))  # asking a lazy module would load it
        if file.endswith(".py") and module.__name__ == name and not (_is_library(file) or _is_installed(Path(file))):
            found.append(module)
    return found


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


def lose_track(reason: str) -> None:
    """Say why the reads of the plug-in that is running, if there is one, cannot all be followed."""
    if _watched is not None:
        _watched.unknown = reason


@contextmanager
def unwatched() -> Iterator[None]:
    """Let this thread read without that counting as a plug-in's read."""
    _unwatched.add(thread := threading.get_ident())
    try:
        yield
    finally:
        _unwatched.remove(thread)


def _if_watching(record: Callable[..., None], *arguments: Any) -> None:
    """Record a read, but not those that recording it takes."""
    if (reads := _watched) is not None and threading.get_ident() not in _unwatched:
        with unwatched():
            record(reads, *arguments)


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
