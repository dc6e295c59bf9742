"""Compiled kernels on disk, in place of Numba's own cache.

Numba's overlooks an edit to a callee in another file, moves to `__pycache__` when its folder is not writable, and
runs whatever it finds in a damaged file. Here a kernel is stored under a digest of its module and of all that
the module imports, so an edit recompiles only the kernels that it can affect. Each file has a checksum, and a kernel
that cannot be read or written is compiled again.
"""

import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from ..files import digest, read_checked, user_cache, user_path, write_checked
from ..release import edited, source_digest, sources_of


def _kernel_folder() -> Path | None:
    """Return the folder for compiled kernels. Without one, they are compiled anew in each process."""
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return user_path(folder)
    return root / "kernels" if (root := user_cache()) else None


_FOLDER = _kernel_folder()
_edited: set[frozenset[Path]] = set()  # modules that were imported after their source had changed
_listeners: list[Callable[[], None]] = []


@contextmanager
def before_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """Call this whenever a kernel is not in the store."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@cache
def _version(files: frozenset[Path]) -> str:
    """Return a digest of these modules and of all that they import."""
    sources = sources_of(files)
    if edited(*sources):
        _edited.add(files)
    return source_digest(*sources)[:16]


def _files_of(function: Any) -> frozenset[Path]:
    """Return the file of a function, and for a closure, those of the kernels that it holds."""
    held = [getattr(cell.cell_contents, "py_func", function) for cell in function.__closure__ or ()]
    return frozenset(Path(each.__code__.co_filename) for each in (function, *held))


def _layout(kind: Any) -> Any:
    """Describe an argument's type with the names of its fields, since its class may be in a module of the caller's."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        return [str(kind), kind.fields, [_layout(part) for part in kind]]
    return str(kind)


class KernelStore(NullCache):
    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self.name, self.version = f"{function.__module__}.{name}", _version(_files_of(function))

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        if _FOLDER is None or _edited:
            return None
        tools = [sys.version_info[:2], numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK]
        variant = digest([list(map(_layout, signature)), codegen.magic_tuple(), tools])[:16]
        return _FOLDER / self.version / f"{self.name.partition('.')[2]}.{variant}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context.codegen())
        if path and (content := read_checked(path)):
            stored_signature, parts = pickle.loads(content)
            if stored_signature == signature:
                return CompileResult._rebuild(context, *parts)
        for listener in _listeners[:]:
            listener()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        if path and not result.library.has_dynamic_globals:  # such addresses hold in this process only
            with suppress(OSError):
                write_checked(path, dumps((signature, result._reduce())), sync=False)
