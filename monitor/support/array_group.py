"""This module lets kernels take many arrays as one argument.

Numba passes a named tuple by value, which takes seven or more machine words for each array, in every call. A model and
its units come to over 300 words, which makes the code slow to compile, and each call from Python slow to begin. An
`ArrayGroup` is passed as one pointer, to a block with each array's address and shape.
"""

from __future__ import annotations

import struct
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

_WORD = ir.IntType(64)


class ArrayGroup:
    """This class is the base of frozen dataclasses whose fields are C-contiguous arrays, floats and bools.

    Kernels read the fields as attributes. A kernel holds no reference to the arrays, so it must not return a view of
    any of them.
    """

    __match_args__: tuple[str, ...]

    def by_name(self) -> dict[str, Any]:
        """Return the fields by name, in order."""
        return {name: getattr(self, name) for name in self.__match_args__}

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the fields, so that a copy works out its own addresses."""
        return type(self), tuple(self.by_name().values())

    @cached_property
    def _numba_type_(self) -> _GroupType:
        values = self.by_name().values()
        kinds: tuple[Any, ...] = tuple(
            (value.dtype, value.ndim) if isinstance(value, np.ndarray) else type(value) for value in values
        )
        return _group_type(type(self).__name__, self.__match_args__, kinds)

    @cached_property
    def _block(self) -> NDArray[np.int64]:
        words: list[int] = []
        for name, value in self.by_name().items():
            if not isinstance(value, np.ndarray):
                words += struct.unpack("q", struct.pack("d", value))
            elif value.flags.c_contiguous:
                words += value.ctypes.data, *value.shape
            else:
                raise ValueError(f"{name} should be C-contiguous")
        return np.array(words, np.int64)

    @cached_property
    def _address(self) -> int:
        return self._block.ctypes.data


class _GroupType(types.Type):
    """This is Numba's type for a group. `fields` gives each field's type, and its first word in the block."""

    def __init__(self, name: str, fields: dict[str, tuple[Any, int]]) -> None:
        self.fields = fields
        super().__init__(name)

    @property
    def key(self) -> tuple[Any, ...]:
        return self.name, *self.fields.items()


@cache
def _group_type(name: str, names: tuple[str, ...], kinds: tuple[Any, ...]) -> _GroupType:
    fields = {}
    word = 0
    field_type: Any
    for field, kind in zip(names, kinds, strict=True):
        if isinstance(kind, tuple):
            field_type = types.Array(numba.from_dtype(kind[0]), kind[1], "C")
        else:
            field_type = types.boolean if kind in (bool, np.bool_) else types.float64
        fields[field] = (field_type, word)
        word += 1 + getattr(field_type, "ndim", 0)
    return _GroupType(name, fields)


@register_model(_GroupType)
class _GroupModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, group: _GroupType) -> None:
        super().__init__(manager, group, _WORD.as_pointer())


@infer_getattr
class _GroupAttributes(AttributeTemplate):  # type: ignore[misc]
    key = _GroupType

    def generic_resolve(self, group: _GroupType, name: str) -> Any:
        return group.fields[name][0] if name in group.fields else None


@unbox(_GroupType)  # type: ignore[untyped-decorator]
def _unbox(group: _GroupType, value: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(value, "_address")
    has_failed = cgutils.is_null(context.builder, address)
    pointer = cgutils.alloca_once(context.builder, _WORD)
    with context.builder.if_then(context.builder.not_(has_failed)):
        context.builder.store(context.pyapi.long_as_longlong(address), pointer)
        context.pyapi.decref(address)
    return NativeValue(context.builder.inttoptr(context.builder.load(pointer), _WORD.as_pointer()), has_failed)


@lower_getattr_generic(_GroupType)  # type: ignore[untyped-decorator]
def _get_field(context: Any, builder: Any, group: _GroupType, block: Any, name: str) -> Any:
    kind, first = group.fields[name]
    words = []
    for position in range(first, first + 1 + getattr(kind, "ndim", 0)):
        words.append(builder.load(builder.gep(block, [_WORD(position)], inbounds=True)))
        words[-1].set_metadata("invariant.load", builder.module.add_metadata([]))  # Loops then read it only once.
    if not isinstance(kind, types.Array):
        return context.cast(builder, builder.bitcast(words[0], ir.DoubleType()), types.float64, kind)
    array = context.make_array(kind)(context, builder)
    item_size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    strides = [_WORD(item_size)]
    for length in words[:1:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, builder.inttoptr(words[0], array.data.type), words[1:], strides, item_size, meminfo=None)
    return array._getvalue()
