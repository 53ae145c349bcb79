"""Eight float32 values in one register, as a numba type.

LLVM vectorises simple loops by itself, but it will not hold a dozen running sums in registers,
which is what a beam or a matrix product needs. These operations compile to one vector instruction
each on AVX2, and to two on NEON or SSE. They also fix the order of every sum, so a result does not
depend on a loop's length or on alignment.

Nothing here checks bounds. Kernels pad their arrays with `padded`, and index them flat.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from arrayd.core.numbers import Floats
from arrayd.dsp.kernels import kernel

WIDTH = 8

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INDEX = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x8")


_lanes = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def padded(count: int, multiple: int = WIDTH) -> int:
    """`count`, rounded up to a multiple."""
    return -(-count // multiple) * multiple


def aligned_zeros(*shape: int) -> Floats:
    """They start on a cache line. In NumPy's own arrays, every other vector may straddle two."""
    size = math.prod(shape)
    spare = np.zeros(size + 16, np.float32)
    first = -spare.ctypes.data % 64 // 4
    return spare[first : first + size].reshape(shape)


def _is_flat_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _repeated(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.VectorType(scalar.type, WIDTH)(None), scalar, _INDEX(0))
    return _shuffled(builder, first, [0] * WIDTH)


def _call(builder: Any, name: str, arguments: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, arguments)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`array.flat[index : index + WIDTH]`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return (_lanes(array, types.intp), build) if _is_flat_float32(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """`array.flat[index : index + WIDTH] = value`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, *arguments[:2])
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return (types.none(array, types.intp, _lanes), build) if _is_flat_float32(array) else None


@intrinsic
def transpose(typing: Any, source: Any, at: Any, apart: Any, out: Any, to: Any, pitch: Any) -> Any:
    """`out.flat[to + j * pitch + i] = source.flat[at + i * apart + j]`, for i and j below WIDTH."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def rows(kind: Any, array: Any, first: Any, distance: Any) -> list[Any]:
            starts = (
                builder.add(first, builder.mul(distance, first.type(i))) for i in range(WIDTH)
            )
            places = (_address(context, builder, kind, array, start) for start in starts)
            return [builder.bitcast(place, _VECTOR.as_pointer()) for place in places]

        vectors = [builder.load(row, align=4) for row in rows(source, *arguments[:3])]
        for bit in (1, 2, 4):  # swap this bit of the row's number with that of the lane's
            low = [lane ^ bit | WIDTH if lane & bit else lane for lane in range(WIDTH)]
            orders = [ir.VectorType(_INDEX, WIDTH)([k | o for k in low]) for o in (0, bit)]
            vectors = [
                builder.shuffle_vector(vectors[i & ~bit], vectors[i | bit], orders[i & bit > 0])
                for i in range(WIDTH)
            ]
        for vector, row in zip(vectors, rows(out, *arguments[3:]), strict=True):
            builder.store(vector, row, align=4)

    signature = types.none(source, types.intp, types.intp, out, types.intp, types.intp)
    return (signature, build) if _is_flat_float32(source) and _is_flat_float32(out) else None


@intrinsic
def spread(typing: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]` in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, builder.load(_address(context, builder, array, *arguments)))

    return (_lanes(array, types.intp), build) if _is_flat_float32(array) else None


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A number in every lane."""
    return _lanes(types.float32), lambda _, builder, __, given: _repeated(builder, given[0])


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`."""
    return _lanes(a, b, c), lambda _, builder, __, given: _call(builder, "fmuladd", given)


@intrinsic
def fms(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b - c`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "fmuladd", [*arguments[:2], builder.fneg(arguments[2])])

    return _lanes(a, b, c), build


@intrinsic
def nearest(typing: Any, a: Any) -> Any:
    """The nearest whole numbers."""
    return _lanes(a), lambda _, builder, __, given: _call(builder, "rint", given)


@intrinsic
def larger(typing: Any, a: Any, b: Any) -> Any:
    """The larger value in each lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _lanes(a, b), build


@intrinsic
def at_least(typing: Any, a: Any, b: Any) -> Any:
    """A bit for each lane in which `a >= b`, with the first lane lowest."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">=", *arguments), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(a, b), build


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for distance in (4, 2, 1):
            partner = _shuffled(builder, vector, [lane ^ distance for lane in range(WIDTH)])
            vector = builder.fadd(vector, partner)
        return builder.extract_element(vector, _INDEX(0))

    return types.float32(a), build


@intrinsic
def bit_fields(typing: Any, word: Any, shifts: Any, at: Any, back: Any, out: Any, to: Any) -> Any:
    """`out[to : to + WIDTH] = word << shifts.flat[at : at + WIDTH] >> back`, all in int32."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.VectorType(_INDEX, WIDTH).as_pointer()
        source = builder.bitcast(_address(context, builder, shifts, *arguments[1:3]), kind)
        target = builder.bitcast(_address(context, builder, out, *arguments[4:]), kind)
        raised = builder.shl(_repeated(builder, arguments[0]), builder.load(source, align=4))
        builder.store(builder.ashr(raised, _repeated(builder, arguments[3])), target, align=4)

    signature = types.none(types.int32, shifts, types.intp, types.int32, out, types.intp)
    flat = all(each.dtype == types.int32 and each.layout == "C" for each in (shifts, out))
    return (signature, build) if flat else None


def _define(symbols: tuple[Callable[..., Any], ...], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _lanes(a, b), lambda _, builder, __, given: getattr(builder, instruction)(*given)

    for symbol in symbols:
        overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _lanes else None)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")


@kernel
def times(a_re: Any, a_im: Any, b_re: Any, b_im: Any) -> tuple[Any, Any]:
    """The complex product."""
    return fms(a_re, b_re, a_im * b_im), fma(a_re, b_im, a_im * b_re)


@kernel
def phasor(turns: Any) -> tuple[Any, Any]:
    """The cosine and sine of 2 pi `turns`, to about 1e-6."""
    half = (turns - nearest(turns)) * splat(3.141592653589793)
    square = half * half
    sin = fma(square, splat(-1 / 39916800), splat(1 / 362880))
    for term in (-1 / 5040, 1 / 120, -1 / 6, 1.0):
        sin = fma(sin, square, splat(term))
    sin *= half
    cos = fma(square, splat(1 / 479001600), splat(-1 / 3628800))
    for term in (1 / 40320, -1 / 720, 1 / 24, -1 / 2, 1.0):
        cos = fma(cos, square, splat(term))
    return times(cos, sin, cos, sin)
