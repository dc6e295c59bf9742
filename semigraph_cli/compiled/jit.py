"""The decorator for every compiled function, and the store that keeps compiled kernels on disk."""

import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
from llvmlite import binding
from numba import types
from numba.core import compiler
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps
from numba.core.typing import make_concrete_template

from ..files import digest, read_checked, user_cache, user_path, write_checked
from ..release import edited, source_digest, sources_of

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime (_nrt) a kernel cannot allocate, and pays for no reference counts.
# "contract" allows fused multiply-adds and, unlike full fastmath, keeps NaNs detectable.
_OPTIONS = {"nopython": True, "nogil": True, "_nrt": False, "fastmath": {"contract"}, "error_model": "numpy"}


# Compiled kernels on disk, in place of Numba's own cache.
#
# Numba's overlooks an edit to a callee in another file, moves to `__pycache__` when its folder is not writable, and
# runs whatever it finds in a damaged file. Here a kernel is stored under a digest of its module and of all that the
# module imports, so an edit recompiles only the kernels that it can affect. Each file has a checksum, and a kernel that
# cannot be read or written is compiled again.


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
                write_checked(path, dumps((signature, result._reduce())))


# The decorator for every compiled function.
#
# Left to itself, Numba optimises each function and makes its machine code, then does both again inside every caller.
# Here only a kernel that Python calls is finished so. Those that it calls are parts, which stay LLVM code until then.


class _PartLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _WholeLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Optimise a kernel with its parts made private, so that LLVM passes each only the fields that it reads.

        They must have no symbols either. The linker would take those for another kernel's parts of the same name.
        """
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.private
        options = binding.create_pipeline_tuning_options(3)
        options.loop_unrolling = False  # our loops are short and unrolled by hand; this would double the work
        options.loop_vectorization = True
        builder = binding.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _WholeCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _WholeLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Kernel(CPUDispatcher):
    def __init__(
        self, function: Callable[..., Any], compiler_class: type, inline: bool = False, name: str | None = None
    ) -> None:
        options = _OPTIONS | {"no_cfunc_wrapper": True, "forceinline": inline}
        super().__init__(function, {}, options, pipeline_class=compiler_class)
        self._cache = KernelStore(function, name or function.__qualname__)
        self._parts: dict[tuple[Any, ...], Any] = {}

    def __reduce__(self) -> str:
        return self.py_func.__qualname__  # a worker imports it by that name

    def _part(self, args: tuple[Any, ...]) -> Any:
        flags, context = compiler.Flags(), self.targetctx
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _PartLibrary(context.codegen(), self.py_func.__name__)
        part = compiler.compile_extra(self.typingctx, context, self.py_func, args, None, flags, {}, library)
        context.insert_user_function(part.fndesc, part.fndesc, [library])
        return part

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Type a call from another kernel. Constant arguments get no specialised copies."""
        parameters, args = self._compiler.fold_argument_types(args, kws)
        args = tuple(map(types.unliteral, args))
        if args not in self._parts:
            self._parts[args] = self._part(args)
        name = self.py_func.__name__
        return make_concrete_template(name, name, [self._parts[args].signature]), parameters, args, {}

    def get_overload(self, sig: Any) -> Any:
        return self._parts[tuple(sig)].fndesc


def kernel(function: Function, *, name: str | None = None) -> Function:
    """Compile on first use and cache on disk. A kernel releases the GIL and does not check its indices.

    It is optimised in one piece with all that it calls. `name` tells it from other closures of its function.
    """
    return cast(Function, _Kernel(function, _WholeCompiler, name=name))


def inline(function: Function) -> Function:
    """Compile a kernel that is so small that a call would cost more than its body."""
    return cast(Function, _Kernel(function, _WholeCompiler, inline=True))


def batch_kernel(function: Function) -> Function:
    """Compile a kernel of plain loops over many rows. Numba's own passes vectorise those far better than `kernel`'s."""
    return cast(Function, _Kernel(function, compiler.Compiler))


def compile_for(function: Any, *examples: Any) -> None:
    """Compile a kernel for arguments like these, or load it from the store, without running it."""
    function.compile(tuple(map(function.typeof_pyval, examples)))
