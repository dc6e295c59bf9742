"""The decorator for every compiled function."""

import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from ..files import source_digest, user_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's cache overlooks an edit to a callee in another file, so each state of the source gets its own folder.
_CACHE = (
    Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache() / "kernels")
    / source_digest(["compiled", "policies", "envs", "graph.py"])[:16]
)


def _compile(function: Function, **options: Any) -> Function:
    # Without Numba's runtime (_nrt) a kernel cannot allocate, and pays for no reference counts.
    # "contract" allows fused multiply-adds and, unlike full fastmath, keeps NaNs detectable.
    options |= {"nogil": True, "_nrt": False, "fastmath": {"contract"}, "error_model": "numpy"}
    options["no_cfunc_wrapper"] = True
    host_cache, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE)
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable: compile in every process
        return cast(Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = host_cache
    # Numba numbers a function's cache files from 1, so two processes could give one name to different code.
    with suppress(AttributeError):
        compiled._cache._cache_file._data_name_pattern = f"{function.__name__}.{uuid.uuid4().hex}.{{number}}.nbc"
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. A kernel releases the GIL and does not check its indices."""
    return _compile(function)


def inline(function: Function) -> Function:
    """A kernel so small that a call would cost more than its body."""
    return _compile(function, forceinline=True)
