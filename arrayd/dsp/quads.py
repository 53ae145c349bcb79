"""Four float64 values in one register, as a numba type.

A recursive filter cannot be vectorised along time, so it runs four channels side by side. As in
`lanes`, nothing checks bounds, and numba's cache does not notice a change to this file.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 4

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_LANES = [ir.IntType(32)(lane) for lane in range(WIDTH)]
_ROWS = types.UniTuple(types.intp, WIDTH)


class QuadType(types.Type):
    def __init__(self) -> None:
        super().__init__("float64x4")


_quad = QuadType()


@register_model(QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _addresses(context: Any, builder: Any, table: Any, arguments: Any) -> list[Any]:
    array = context.make_array(table)(context, builder, arguments[0])
    return [
        cgutils.get_item_pointer(context, builder, table, array, [row, arguments[2]])
        for row in cgutils.unpack_tuple(builder, arguments[1])
    ]


def _packed(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(values[0].type, WIDTH), ir.Undefined)
    for lane, value in zip(_LANES, values, strict=True):
        vector = builder.insert_element(vector, value, lane)
    return vector


@intrinsic
def column(typing: Any, table: Any, rows: Any, index: Any) -> Any:
    """`table[rows, index]`, of a float32 or float64 table."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _addresses(context, builder, table, arguments)
        return builder.fpext(_packed(builder, [builder.load(at) for at in places]), _VECTOR)

    return _quad(table, _ROWS, types.intp), build


@intrinsic
def set_column(typing: Any, table: Any, rows: Any, index: Any, value: Any) -> Any:
    """`table[rows, index] = value`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.VectorType(context.get_value_type(table.dtype), WIDTH)
        vector = builder.fptrunc(arguments[3], kind)
        for lane, at in zip(_LANES, _addresses(context, builder, table, arguments), strict=True):
            builder.store(builder.extract_element(vector, lane), at)

    return types.none(table, _ROWS, types.intp, _quad), build


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A number in every lane."""
    return _quad(types.float64), lambda _, builder, __, given: _packed(builder, [*given] * WIDTH)


@intrinsic
def product(typing: Any, a: Any, b: Any) -> Any:
    """`a * b`."""
    return _quad(a, b), lambda _, builder, __, given: builder.fmul(*given)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _quad(a, b, c), build
