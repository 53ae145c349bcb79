"""Four float64 values in one register, as a numba type.

A recursive filter cannot be vectorised along time, so it runs four channels side by side. As in
`lanes`, nothing checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 4

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_RUN = ir.VectorType(ir.FloatType(), WIDTH)
_LANES = [ir.IntType(32)(lane) for lane in range(WIDTH)]
_ROWS = types.UniTuple(types.intp, WIDTH)


class QuadType(types.Type):
    def __init__(self) -> None:
        super().__init__("float64x4")


_quad = QuadType()
_QUADS = types.UniTuple(_quad, WIDTH)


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


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    def mixed(one: Any, other: Any, *order: int) -> Any:
        return builder.shuffle_vector(one, other, ir.VectorType(ir.IntType(32), WIDTH)(order))

    a, b, c, d = vectors
    halves = [(mixed(a, b, *o), mixed(c, d, *o)) for o in ((0, 4, 1, 5), (2, 6, 3, 7))]
    return [mixed(*half, *order) for half in halves for order in ((0, 1, 4, 5), (2, 3, 6, 7))]


@intrinsic
def columns(typing: Any, table: Any, rows: Any, index: Any) -> Any:
    """Four columns from `index` on, of a float32 table whose rows are contiguous."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _addresses(context, builder, table, arguments)
        runs = [builder.load(builder.bitcast(at, _RUN.as_pointer()), align=4) for at in places]
        values = [builder.fpext(vector, _VECTOR) for vector in _transposed(builder, runs)]
        return context.make_tuple(builder, _QUADS, values)

    return (_QUADS(table, _ROWS, types.intp), build) if table.dtype == types.float32 else None


@intrinsic
def set_columns(typing: Any, table: Any, rows: Any, index: Any, values: Any) -> Any:
    """Write what `columns` reads."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vectors = [builder.fptrunc(v, _RUN) for v in cgutils.unpack_tuple(builder, arguments[3])]
        places = _addresses(context, builder, table, arguments)
        for run, at in zip(_transposed(builder, vectors), places, strict=True):
            builder.store(run, builder.bitcast(at, _RUN.as_pointer()), align=4)

    signature = types.none(table, _ROWS, types.intp, _QUADS)
    return (signature, build) if table.dtype == types.float32 else None


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A number in every lane."""
    return _quad(types.float64), lambda _, builder, __, given: _packed(builder, [*given] * WIDTH)


@intrinsic
def product(typing: Any, a: Any, b: Any) -> Any:
    """`a * b`."""
    return _quad(a, b), lambda _, builder, __, given: builder.fmul(*given)


@intrinsic
def plus(typing: Any, a: Any, b: Any) -> Any:
    """`a + b`."""
    return _quad(a, b), lambda _, builder, __, given: builder.fadd(*given)


@intrinsic
def minus(typing: Any, a: Any, b: Any) -> Any:
    """`a - b`."""
    return _quad(a, b), lambda _, builder, __, given: builder.fsub(*given)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _quad(a, b, c), build
