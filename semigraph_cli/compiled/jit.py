"""The decorator for every compiled function.

Left to itself, Numba optimises each function and makes its machine code, then does both again inside every caller.
Here only a kernel that Python calls is finished so. Those that it calls are parts, which stay LLVM code until then.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import binding
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher
from numba.core.typing import make_concrete_template

from .store import KernelStore

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime (_nrt) a kernel cannot allocate, and pays for no reference counts.
# "contract" allows fused multiply-adds and, unlike full fastmath, keeps NaNs detectable.
_OPTIONS = {"nopython": True, "nogil": True, "_nrt": False, "fastmath": {"contract"}, "error_model": "numpy"}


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
    def __init__(self, function: Callable[..., Any], inline: bool, whole: bool, name: str | None) -> None:
        options = _OPTIONS | {"no_cfunc_wrapper": True, "forceinline": inline}
        super().__init__(function, {}, options, pipeline_class=_WholeCompiler if whole else compiler.Compiler)
        self._cache = KernelStore(function, name or function.__qualname__)
        self._parts: dict[tuple[Any, ...], Any] = {}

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


def kernel(function: Function, *, whole: bool = False, name: str | None = None) -> Function:
    """Compile on first use and cache on disk. A kernel releases the GIL and does not check its indices.

    `whole` optimises it in one piece with all that it calls, in place of Numba's own passes. That pays for a large
    kernel, and rounds differently in the last bit. `name` tells it from other closures of its function in the store.
    """
    return cast(Function, _Kernel(function, False, whole, name))


def inline(function: Function, *, whole: bool = False) -> Function:
    """Compile a kernel that is so small that a call would cost more than its body."""
    return cast(Function, _Kernel(function, True, whole, None))


def compile_for(function: Any, *examples: Any) -> None:
    """Compile a kernel for arguments like these, or load it from the store, without running it."""
    function.compile(tuple(map(function.typeof_pyval, examples)))
