"""The decorator for every compiled function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .store import KernelStore

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    # Without Numba's runtime (_nrt) a kernel cannot allocate, and pays for no reference counts.
    # "contract" allows fused multiply-adds and, unlike full fastmath, keeps NaNs detectable.
    options |= {"nogil": True, "_nrt": False, "fastmath": {"contract"}, "error_model": "numpy"}
    options["no_cfunc_wrapper"] = True
    compiled = numba.njit(**options)(function)
    compiled._cache = KernelStore(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. A kernel releases the GIL and does not check its indices."""
    return _compile(function)


def inline(function: Function) -> Function:
    """A kernel so small that a call would cost more than its body."""
    return _compile(function, forceinline=True)
