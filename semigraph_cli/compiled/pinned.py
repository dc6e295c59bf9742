"""Hand a named tuple to kernels as one pointer.

Numba passes a named tuple by value. For a policy's state, that means checking and unpacking thirty
arrays on each call from Python, and copying hundreds of words on each call between kernels. A kernel
reads the fields of a `Pinned` tuple by the same names, from a table of addresses and shapes.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

_WORD = ir.IntType(64)


class PinnedType(types.Type):
    def __init__(self, name: str, fields: tuple[tuple[str, Any, int], ...]) -> None:
        self.fields = fields  # each one's name, type and place in the table
        super().__init__(f"Pinned{name}")

    @property
    def key(self) -> Any:
        return self.name, self.fields

    def field(self, name: str) -> Any:
        return next(((kind, place) for field, kind, place in self.fields if field == name), (None, 0))


@cache
def _array_type(dtype: np.dtype[Any], ndim: int) -> Any:
    return types.Array(numba.from_dtype(dtype), ndim, "C")


def _lay_out(value: Any, table: list[int]) -> Any:
    """Append a value's words to the table, and return its Numba type."""
    if isinstance(value, tuple):
        start, fields = len(table), []
        for name, part in value._asdict().items():  # type: ignore[attr-defined]
            place = len(table) - start
            fields.append((name, _lay_out(part, table), place))
        return PinnedType(type(value).__name__, tuple(fields))
    if isinstance(value, np.ndarray):
        if not value.flags.carray:
            raise ValueError("only contiguous, writable arrays can be pinned")
        table += [value.ctypes.data, *value.shape]
        return _array_type(value.dtype, value.ndim)
    table.append(int(np.float64(value).view(np.int64)) if isinstance(value, float) else int(value))
    return {float: types.float64, bool: types.boolean, int: types.int64}[type(value)]


class Pinned:
    """A named tuple as one pointer, which keeps it alive. It may nest, and hold arrays, ints, floats and bools."""

    def __init__(self, value: tuple[Any, ...]) -> None:
        table: list[int] = []
        self._numba_type_ = _lay_out(value, table)
        self.value, self._table = value, np.array(table, np.int64)
        self.address = self._table.ctypes.data

    def __reduce__(self) -> Any:
        return Pinned, (self.value,)  # a copy has other addresses


@register_model(PinnedType)
class _PinnedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PinnedType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(PinnedType)
def _unbox(kind: PinnedType, pinned: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(pinned, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = PinnedType

    def generic_resolve(self, kind: PinnedType, name: str) -> Any:
        return kind.field(name)[0]


@lower_getattr_generic(PinnedType)
def _read_field(context: Any, builder: Any, pinned: PinnedType, table: Any, name: str) -> Any:
    def read(place: int, kind: Any) -> Any:
        word = builder.load(builder.bitcast(builder.gep(table, [_WORD(place)]), kind.as_pointer()))
        word.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that it leaves loops
        return word

    kind, place = pinned.field(name)
    if isinstance(kind, PinnedType):
        return builder.gep(table, [_WORD(place)])
    if kind == types.boolean:
        return builder.trunc(read(place, _WORD), ir.IntType(1))
    if not isinstance(kind, types.Array):
        return read(place, context.get_value_type(kind))
    shape = [read(place + 1 + axis, _WORD) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = read(place, context.get_data_type(kind.dtype).as_pointer())
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
