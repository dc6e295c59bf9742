"""Explicit vectors for kernels.

Numba's automatic vectoriser spends longer on aliasing checks and remainders than on a row of 40
numbers. These types map straight to LLVM vectors, which LLVM splits to fit the processor (AVX-512,
AVX2 or NEON). `+`, `-`, `*` and `/` work between vectors, and between a vector and a number.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8  # float64 numbers in a vector: one cache line
DRAW_LANES = 64  # float32 numbers in a vector: several registers, to hide the latency of each
_LANES = {types.float64: LANES, types.float32: DRAW_LANES}
_WORD, _DOUBLES = ir.IntType(64), ir.VectorType(ir.DoubleType(), LANES)


def zeros(*shape: int, dtype: Any = np.float64) -> np.ndarray:
    """Return zeros that start on a cache line. The system backs a page only when it is first written."""
    size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, _LANES[vector.dtype]))


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, indices: Any) -> Any:
    fields = context.make_array(array_type)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, array_type, fields, indices, wraparound=False)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index_type: Any, index: Any) -> Any:
    parts = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True)
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    return _pointer(context, builder, array_type, array, indices)


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """Repeat a number in every lane; leave a vector as it is."""
    if isinstance(kind, Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, kind, vector.dtype), ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), blank.type.count)(None))


def _indexes(array: Any, index: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and len(index) == array.ndim


@intrinsic
def load(typing: Any, array: Any, *index: Any) -> Any:
    """Return the vector that starts at array[index]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, args[0], signature.args[1], args[1])
        vector = context.get_value_type(signature.return_type)
        return builder.load(builder.bitcast(address, vector.as_pointer()), align=4)

    return (Vector(array.dtype)(array, types.StarArgTuple(index)), generate) if _indexes(array, index) else None


@intrinsic
def store(typing: Any, vector: Any, array: Any, *index: Any) -> Any:
    """Write a vector, or one number to every lane, starting at array[index]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        value = _spread(context, builder, args[0], vector, Vector(array.dtype))
        address = _address(context, builder, array, args[1], signature.args[2], args[2])
        builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=4)

    return (types.void(vector, array, types.StarArgTuple(index)), generate) if _indexes(array, index) else None


@intrinsic
def at(typing: Any, array: Any, *index: Any) -> Any:
    """Return array[index], without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], signature.args[1], args[1]))

    return (array.dtype(array, types.StarArgTuple(index)), generate) if _indexes(array, index) else None


@intrinsic
def put(typing: Any, number: Any, array: Any, *index: Any) -> Any:
    """Set array[index] = number, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[0], _address(context, builder, array, args[1], signature.args[2], args[2]))

    return (types.void(array.dtype, array, types.StarArgTuple(index)), generate) if _indexes(array, index) else None


@intrinsic
def prefetch(typing: Any, array: Any, *index: Any) -> Any:
    """Start to bring array[index] into the cache. An index beyond the array is harmless."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], signature.args[1], args[1])
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), number(0), number(2), number(1)])

    return (types.void(array, types.StarArgTuple(index)), generate) if _indexes(array, index) else None


@intrinsic
def filled(typing: Any, number: Any) -> Any:
    """Return a vector with this float64 or float32 in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(context, builder, args[0], number, signature.return_type)

    return Vector(number)(number), generate


@intrinsic
def if_above(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return, lane by lane, `then` if left > right, else `otherwise`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, yes, no = (_spread(context, builder, *pair, left) for pair in zip(args, signature.args, strict=True))
        return builder.select(builder.fcmp_ordered(">", a, b), yes, no)

    return left(left, right, then, otherwise), generate


@intrinsic
def square_root(typing: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        name = f"llvm.sqrt.v{kind.count}f{vector.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), args)

    return vector(vector), generate


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """Return the sum of the lanes, added in pairs."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        while (half := value.type.count // 2) > 0:
            picks = ir.VectorType(ir.IntType(32), half)
            low, high = (builder.shuffle_vector(value, value, picks([*range(s, s + half)])) for s in (0, half))
            value = builder.fadd(low, high)
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), generate


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    order = ir.VectorType(ir.IntType(32), LANES)
    halves = [order([k // 2 + k % 2 * LANES + half for k in range(LANES)]) for half in (0, LANES // 2)]
    for _ in range(LANES.bit_length() - 1):  # so many perfect shuffles make a transpose
        pairs = zip(rows, rows[LANES // 2 :], strict=False)
        rows = [builder.shuffle_vector(*pair, half) for pair in pairs for half in halves]
    return rows


def _places(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Return a function from an argument's position, a type and an index to a pointer into that array."""

    def place(array: int, kind: Any, *index: Any) -> Any:
        return builder.bitcast(_pointer(context, builder, signature.args[array], args[array], index), kind.as_pointer())

    return place


@intrinsic
def interleave(typing: Any, out: Any, stack: Any, picks: Any, row: Any, col: Any) -> Any:
    """out[row, col + k, lane] = stack[picks[lane], row, col + k], for every k and lane below LANES."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place, (row, col) = _places(context, builder, signature, args), args[3:]
        models = [builder.load(place(2, _WORD, _WORD(lane))) for lane in range(LANES)]
        rows = [builder.load(place(1, _DOUBLES, model, row, col), align=8) for model in models]
        for k, lanes in enumerate(_transposed(builder, rows)):
            builder.store(lanes, place(0, _DOUBLES, row, builder.add(col, _WORD(k)), _WORD(0)), align=8)

    return types.void(out, stack, picks, types.int64, types.int64), generate


@intrinsic
def transpose(typing: Any, out: Any, matrix: Any, rows: Any, row: Any, col: Any) -> Any:
    """out[col + k, row + lane] = matrix[row + lane, col + k] likewise, or zero beyond the matrix's `rows`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place, (rows, row, col), vectors = _places(context, builder, signature, args), args[2:], []
        for own in (builder.add(row, _WORD(lane)) for lane in range(LANES)):
            inside = builder.icmp_signed("<", own, rows)
            vector = builder.load(place(1, _DOUBLES, builder.select(inside, own, row), col), align=8)
            vectors.append(builder.select(inside, vector, _DOUBLES(None)))
        for k, lanes in enumerate(_transposed(builder, vectors)):
            builder.store(lanes, place(0, _DOUBLES, builder.add(col, _WORD(k)), row), align=8)

    return types.void(out, matrix, types.int64, types.int64, types.int64), generate


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result_type(typing: Any) -> Any:
        return lambda left, right: next((kind for kind in (left, right) if isinstance(kind, Vector)), None)

    @lower_builtin(operation, Vector, Vector)
    @lower_builtin(operation, Vector, types.Number)
    @lower_builtin(operation, types.Number, Vector)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        left, right = (_spread(context, builder, *pair, signature.return_type) for pair in pairs)
        return getattr(builder, instruction)(left, right, flags=["contract"])


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
