"""The types of array views and of a kernel's arguments, and how views are indexed."""

import operator
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.extending import lower_builtin, models, register_model, type_callable

from ..lanes import LANES
from ..views import fields_of
from .arithmetic import complex_lanes, converted, real_lanes

_LANE_TYPES = {(LANES,): real_lanes, (2, LANES): complex_lanes}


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


def numba_type(annotation: Any) -> Any:
    if annotation in (int, float):
        return types.int64 if annotation is int else types.float64
    if hasattr(annotation, "__metadata__"):
        element, ndim = annotation.__metadata__
        return ViewType(_LANE_TYPES.get(element.trailing_shape) or from_dtype(np.dtype(element.dtype)), ndim)
    return types.BaseTuple.from_types([numba_type(field) for field in fields_of(annotation).values()], annotation)
