"""Four numbers to a node, as one value in a compiled loop.

A vector is (nodes,) or (nodes, 4): the velocities and the pressure, or several right-hand sides. `get` and `put` move
a node's row whole, and arithmetic takes rows and plain numbers alike, so one loop serves both shapes. A row is one
SIMD register, so four lanes cost little more than one. Arrays must be contiguous, and no index is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 4
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


class _Row(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"{LANES} × {dtype}")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: _Row) -> None:
        super().__init__(manager, row, ir.VectorType(manager.lookup(row.dtype).get_value_type(), LANES))


def _entry(array: types.Array) -> types.Type:
    return array.dtype if array.ndim == 1 else _Row(array.dtype)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.uint64)
    return builder.gep(builder.bitcast(data, context.get_value_type(_entry(signature.args[0])).as_pointer()), [index])


def _spread(context: Any, builder: Any, value: Any, given: types.Type, wanted: types.Type) -> Any:
    """A value as another type: a number fills every lane."""
    if isinstance(given, _Row):
        return value if given == wanted else builder.fpext(value, context.get_value_type(wanted))
    if not isinstance(wanted, _Row):
        return context.cast(builder, value, given, wanted)
    return _joined(context, builder, [context.cast(builder, value, given, wanted.dtype)] * LANES, wanted)


def _joined(context: Any, builder: Any, numbers: Any, row: _Row) -> Any:
    value = ir.Constant(context.get_value_type(row), ir.Undefined)
    for index, number in enumerate(numbers):
        value = builder.insert_element(value, number, ir.IntType(32)(index))
    return value


@intrinsic
def get(typing: Any, array: Any, node: Any) -> Any:
    """A node's number or row."""

    def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_entry(array)(array, node), load) if array.layout == "C" else None


@intrinsic
def put(typing: Any, array: Any, node: Any, value: Any) -> Any:
    """Set a node's number or row."""

    def store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entry = _spread(context, builder, arguments[2], value, _entry(array))
        builder.store(entry, _address(context, builder, signature, arguments), align=4)

    return (types.none(array, node, value), store) if array.layout == "C" else None


@intrinsic
def row(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four numbers as a row of the first one's type."""
    return _Row(a)(a, a, a, a), lambda context, builder, _, numbers: _joined(context, builder, numbers, _Row(a))


@intrinsic
def lane(typing: Any, value: Any, index: Any) -> Any:
    """One number of a row."""
    return value.dtype(value, index), lambda _, builder, __, arguments: builder.extract_element(*arguments)


@intrinsic
def unpack(typing: Any, value: Any) -> Any:
    """A row as a tuple."""

    def extract(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = [builder.extract_element(arguments[0], ir.IntType(32)(index)) for index in range(LANES)]
        return context.make_tuple(builder, signature.return_type, numbers)

    return types.UniTuple(value.dtype, LANES)(value), extract


@intrinsic
def double(typing: Any, value: Any) -> Any:
    """A row in float64."""
    wide = _Row(types.float64)
    return wide(value), lambda context, builder, _, arguments: _spread(context, builder, arguments[0], value, wide)


@intrinsic
def if_above(typing: Any, test: Any, bound: Any, value: Any, otherwise: Any) -> Any:
    """In each lane, ``value`` if ``test > bound`` and else ``otherwise``."""

    def select(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (_spread(context, builder, *pair, value) for pair in zip(arguments, signature.args, strict=True))
        return builder.select(builder.fcmp_ordered(">", a, b), c, d)

    return value(test, bound, value, otherwise), select


def _define(function: Callable[..., Any], instruction: str) -> None:
    def typer(a: types.Type, b: types.Type) -> types.Type | None:
        return a if isinstance(a, _Row) else b if isinstance(b, _Row) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        a, b = (_spread(context, builder, *pair, signature.return_type) for pair in pairs)
        return getattr(builder, instruction)(a, b, flags=["contract"])

    type_callable(function)(lambda context: typer)
    for operands in ((_Row, _Row), (_Row, types.Float), (types.Float, _Row)):
        lower_builtin(function, *operands)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
