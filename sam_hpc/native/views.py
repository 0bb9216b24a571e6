"""Arrays as compiled code sees them: an address and strides, with no reference count and no bounds.

A kernel's arguments are one NamedTuple whose fields are annotated with `int`, `float`, the aliases
below, or another such NamedTuple. `pack` lays it out in memory and `numba_type` describes that layout.
"""

import operator
from functools import cache
from math import prod
from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .lanes import LANES, complex_lanes, converted, real_lanes


class Element(NamedTuple):
    kind: Any
    dtype: type
    trailing_shape: tuple[int, ...] = ()


_REAL = Element(types.float64, np.float64)
_INT = Element(types.int64, np.int64)
_COMPLEX = Element(types.complex128, np.complex128)
_LANES = Element(real_lanes, np.float64, (LANES,))
_COMPLEX_LANES = Element(complex_lanes, np.float64, (2, LANES))

# The digit is the number of indices; lanes add trailing axes to the numpy array.
Real1 = Annotated[np.ndarray, _REAL, 1]
Real2 = Annotated[np.ndarray, _REAL, 2]
Real3 = Annotated[np.ndarray, _REAL, 3]
Int1 = Annotated[np.ndarray, _INT, 1]
Int2 = Annotated[np.ndarray, _INT, 2]
Complex1 = Annotated[np.ndarray, _COMPLEX, 1]
Complex2 = Annotated[np.ndarray, _COMPLEX, 2]
Complex3 = Annotated[np.ndarray, _COMPLEX, 3]
Lanes1 = Annotated[np.ndarray, _LANES, 1]
Lanes2 = Annotated[np.ndarray, _LANES, 2]
Lanes3 = Annotated[np.ndarray, _LANES, 3]
ComplexLanes1 = Annotated[np.ndarray, _COMPLEX_LANES, 1]
ComplexLanes2 = Annotated[np.ndarray, _COMPLEX_LANES, 2]


def zeros(*shape: int, dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no SIMD load straddles two."""
    size = int(prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


def aligned(values: Any, dtype: type = np.float64) -> np.ndarray:
    copy = zeros(*np.shape(values), dtype=dtype)
    copy[...] = values
    return copy


class ViewType(types.Type):
    def __init__(self, element: Any, ndim: int) -> None:
        self.element = element
        self.ndim = ndim
        super().__init__(f"view({element}, {ndim})")


@register_model(ViewType)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view: ViewType) -> None:
        strides = [(f"stride{axis}", types.int64) for axis in range(view.ndim - 1)]
        super().__init__(manager, view, [("data", types.CPointer(view.element)), *strides])


def _index_count(index: Any) -> int:
    return len(index) if isinstance(index, types.BaseTuple) else 1


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    view, index = signature.args[:2]
    pointer = builder.extract_value(args[0], 0)
    for axis in range(_index_count(index)):
        if isinstance(index, types.BaseTuple):
            offset = context.cast(builder, builder.extract_value(args[1], axis), index[axis], types.int64)
        else:
            offset = context.cast(builder, args[1], index, types.int64)
        if axis < view.ndim - 1:
            offset = builder.mul(offset, builder.extract_value(args[0], 1 + axis), flags=["nsw"])
        pointer = builder.gep(pointer, [offset], inbounds=True)
    return pointer


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    def typer(view: Any, index: Any) -> Any:
        if not isinstance(view, ViewType):
            return None
        left = view.ndim - _index_count(index)
        return ViewType(view.element, left) if left else view.element

    return typer


@lower_builtin(operator.getitem, ViewType, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer, result = _address(context, builder, signature, args), signature.return_type
    if not isinstance(result, ViewType):
        return builder.load(pointer, align=8)
    row = builder.insert_value(context.get_constant_undef(result), pointer, 0)
    used = signature.args[0].ndim - result.ndim
    for field in range(1, result.ndim):
        row = builder.insert_value(row, builder.extract_value(args[0], used + field), field)
    return row


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    def typer(view: Any, index: Any, value: Any) -> Any:
        return types.none if isinstance(view, ViewType) and view.ndim == _index_count(index) else None

    return typer


@lower_builtin(operator.setitem, ViewType, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = converted(context, builder, args[2], signature.args[2], signature.args[0].element)
    builder.store(value, _address(context, builder, signature, args), align=8)
    return context.get_dummy_value()


@intrinsic
def shifted(typing: Any, view: Any, offset: Any) -> Any:
    """The same view, starting `offset` elements later."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.insert_value(args[0], builder.gep(builder.extract_value(args[0], 0), [args[1]]), 0)

    return view(view, types.int64), generate


@cache
def _fields(tables: type) -> dict[str, Any]:
    return get_type_hints(tables, include_extras=True)


def numba_type(annotation: Any) -> Any:
    if annotation in (int, float):
        return types.int64 if annotation is int else types.float64
    if hasattr(annotation, "__metadata__"):
        element, ndim = annotation.__metadata__
        return ViewType(element.kind, ndim)
    return types.BaseTuple.from_types([numba_type(field) for field in _fields(annotation).values()], annotation)


def pack(tables: Any) -> list[int]:
    """The 64-bit words of a NamedTuple of arguments. The caller keeps its arrays alive."""
    kind: type = type(tables)
    words: list[int] = []
    for (name, annotation), value in zip(_fields(kind).items(), tables, strict=True):
        if annotation is int:
            words.append(int(value))
        elif annotation is float:
            words.append(int(np.float64(value).view(np.int64)))
        elif hasattr(annotation, "__metadata__"):
            element, ndim = annotation.__metadata__
            layout = (value.dtype, value.ndim, value.shape[ndim:], value.flags.c_contiguous)
            if layout != (element.dtype, ndim + len(element.trailing_shape), element.trailing_shape, True):
                raise TypeError(f"{kind.__name__}.{name} has the wrong layout: {layout}")
            words.append(value.ctypes.data)
            words.extend(prod(value.shape[axis:ndim]) for axis in range(1, ndim))
        else:
            words.extend(pack(value))
    return words
