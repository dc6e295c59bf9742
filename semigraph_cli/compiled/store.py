"""Compiled kernels on disk, in place of Numba's own cache.

Numba's overlooks an edit to a callee in another file, moves to `__pycache__` when its folder is not writable, and
runs whatever it finds in a damaged file. Here a kernel is named after all the source that it could be made from,
and sealed. One that cannot be read or written is compiled again.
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

from ..files import digest, read_sealed, user_cache, user_path, write_sealed
from ..release import edited, source_digest

_SOURCE: tuple[str, ...] = (
    "compiled",
    "policies",
    "envs",
    "evaluation",
    "config/schemas.py",
    "experiment/totals.py",
    "graph.py",
)
_SOURCE += ("data/logs/encoder.py", "data/logs/log.py")


def _kernel_folder() -> Path | None:
    """Return the folder for the kernels of this source. Without one, they are compiled anew in each process."""
    version = source_digest(*_SOURCE)[:16]
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return user_path(folder) / version
    return root / "kernels" / version if (root := user_cache()) else None


_FOLDER = _kernel_folder()
_doubtful: set[str] = set()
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
def _note_import(module: str) -> None:
    if edited(*_SOURCE):
        _doubtful.add(module)


class KernelStore(NullCache):
    def __init__(self, module: str, name: str) -> None:
        self.name = f"{module}.{name}"
        _note_import(module)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        if _FOLDER is None or _doubtful:
            return None
        tools = [sys.version_info[:2], numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK]
        return _FOLDER / f"{self.name.partition('.')[2]}.{digest([str(signature), codegen.magic_tuple(), tools])[:16]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context.codegen())
        if path and (content := read_sealed(path)):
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
                write_sealed(path, dumps((signature, result._reduce())), sync=False)
