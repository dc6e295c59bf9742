"""SciPy's BLAS and LAPACK, called from kernels in place and with no allocation."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

# Linked by name: an address compiled into a kernel would keep it out of the disk cache.
for _routine in ("dpotrf", "dtrsm", "dgemm", "dgemv", "dsymm", "dsymv", "dsyrk"):
    _library = "lapack" if _routine == "dpotrf" else "blas"
    _address = get_cython_function_address(f"scipy.linalg.cython_{_library}", _routine)
    binding.add_symbol(f"semigraph_{_routine}", _address)


def _by_reference(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, types.Array):
        pointer = context.make_array(kind)(context, builder, value).data
    elif isinstance(kind, types.StringLiteral):
        pointer = cgutils.alloca_once_value(builder, ir.IntType(8)(ord(kind.literal_value)))
    else:
        fortran_kind = types.int32 if isinstance(kind, types.Integer) else types.float64
        pointer = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, fortran_kind))
    return builder.bitcast(pointer, cgutils.voidptr_t)


@intrinsic(prefer_literal=True)
def fortran(typing: Any, routine: Any, *arguments: Any) -> Any:
    """Call a routine by name, and return its last argument afterwards (LAPACK's `info`).

    Fortran sees our row-major arrays transposed: our upper triangle is its lower one.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, args[1]), arguments, strict=True)
        pointers = [_by_reference(context, builder, *pair) for pair in pairs]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        name = f"semigraph_{routine.literal_value}"
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), pointers)
        return builder.load(builder.bitcast(pointers[-1], ir.IntType(32).as_pointer()))

    if not isinstance(routine, types.StringLiteral):
        return None
    return types.int32(routine, types.StarArgTuple(arguments)), generate
