"""Operations on four floats at once, for compiled code. The four places of a vector register are called its lanes.

numba vectorises only plain loops over arrays. Loops that carry running sums have to say explicitly what is a vector,
which they do with the functions here. On a processor with narrower registers, LLVM splits each vector.

Each function is a numba intrinsic: it returns its type signature, and a function that generates its instructions. The
`interpreted_as` line above it gives the same operation in plain Python.
"""

import operator
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from simstudy.smoothing.numerics.compiler import INTERPRETED

WIDTH = 4
Lanes = Any  # exists only inside compiled code
intrinsic: Any = extending.intrinsic  # callers leave out the first parameter, which type checkers cannot know
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_MAX_REGISTERS = 16
_DOUBLES_PER_CACHE_LINE = 8


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes{count}")


_LANES = _LanesType(WIDTH)
_FOUR_VECTORS = _LanesType(WIDTH * WIDTH)  # the result of `tile` and `repeat`


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.DoubleType(), numba_type.count))


def interpreted_as(plain: Callable[..., Any]) -> Callable[[Any], Any]:
    """Give an intrinsic its meaning in Python, where lanes are a numpy array, for when the compiler is switched off."""
    return lambda generated: plain if INTERPRETED else generated


def _address(context: Any, builder: Any, array_type: Any, array: Any, row: Any, vector: Any = _VECTOR) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [row]), vector.as_pointer())


def _as_vector(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)([0] * WIDTH))


@interpreted_as(lambda array, start: array.flat[start : start + WIDTH])
@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """Return array.flat[start:start + 4] of a contiguous array. The bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=8)

    return _LANES(array, types.intp), generate


@interpreted_as(lambda array, start, value: array.put(range(start, start + len(value)), value))
@intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """Write the lanes of `value` to a contiguous array from array.flat[start] on. The bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data, index, lanes = arguments
        builder.store(lanes, _address(context, builder, array, data, index, lanes.type), align=8)

    return types.none(array, types.intp, value), generate


@interpreted_as(lambda value: np.full(WIDTH, value, dtype=float))
@intrinsic
def broadcast(typing: Any, value: Any) -> Any:
    """Return a vector with the same number in every lane."""
    return _LANES(types.float64), lambda context, builder, signature, arguments: _as_vector(builder, arguments[0])


@interpreted_as(lambda *values: np.array(values, dtype=float))
@intrinsic
def pack(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Return a vector of the four numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _VECTOR(ir.Undefined)
        for index, value in enumerate(arguments):
            lanes = builder.insert_element(lanes, value, _INDEX(index))
        return lanes

    return _LANES(*[types.float64] * WIDTH), generate


def _rearranged(order: list[int]) -> Any:
    """Return the signature and the generator of an intrinsic that takes the lanes of a vector in this order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.shuffle_vector(arguments[0], arguments[0], ir.VectorType(_INDEX, len(order))(order))

    return _FOUR_VECTORS(_LANES), generate


@interpreted_as(lambda lanes: np.tile(lanes, WIDTH))
@intrinsic
def tile(typing: Any, lanes: Any) -> Any:
    """Turn abcd into the 16 lanes abcd abcd abcd abcd, which can be added, multiplied and stored."""
    return _rearranged([index % WIDTH for index in range(WIDTH * WIDTH)])


@interpreted_as(lambda lanes: np.repeat(lanes, WIDTH))
@intrinsic
def repeat(typing: Any, lanes: Any) -> Any:
    """Turn abcd into the 16 lanes aaaa bbbb cccc dddd, which can be added, multiplied and stored."""
    return _rearranged([index // WIDTH for index in range(WIDTH * WIDTH)])


@interpreted_as(operator.getitem)
@intrinsic
def lane(typing: Any, lanes: Any, index: Any) -> Any:
    """Return the number in one lane."""
    return types.float64(_LANES, types.intp), lambda context, builder, signature, args: builder.extract_element(*args)


@interpreted_as(lambda lanes, limit: int((lanes < limit).sum()))
@intrinsic
def count_below(typing: Any, lanes: Any, limit: Any) -> Any:
    """Count the lanes that are less than the limit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        below = builder.fcmp_ordered("<", arguments[0], _as_vector(builder, arguments[1]))
        return builder.ctpop(builder.zext(builder.bitcast(below, ir.IntType(WIDTH)), ir.IntType(64)))

    return types.int64(_LANES, types.float64), generate


@interpreted_as(lambda initial: np.array([initial] * _MAX_REGISTERS))
@intrinsic
def registers(typing: Any, initial: Any) -> Any:
    """Return a list of 16 copies of `initial`, which lasts until the caller returns. Indices are not checked.

    Where every loop over it has a length known to the compiler, it is kept in the processor's registers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        room = cgutils.alloca_once(builder, ir.ArrayType(value.type, _MAX_REGISTERS))
        places = builder.bitcast(room, value.type.as_pointer())
        for index in range(_MAX_REGISTERS):
            builder.store(value, builder.gep(places, [_INDEX(index)]))
        return places

    return types.CPointer(initial)(initial), generate


@interpreted_as(lambda array, index: array.flat[index])
@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """Return array.flat[index] of a contiguous array. The index is not checked, and must not be negative."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.load(builder.gep(data, [arguments[1]]))

    return array.dtype(array, types.intp), generate


@interpreted_as(np.abs)
@intrinsic
def magnitude(typing: Any, lanes: Any) -> Any:
    """Return the absolute value of each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0].type
        absolute = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector]), f"llvm.fabs.v{WIDTH}f64"
        )
        return builder.call(absolute, arguments)

    return lanes(lanes), generate


@interpreted_as(lambda lanes, limits: np.where(lanes > limits, lanes, np.nan))
@intrinsic
def nan_unless_above(typing: Any, lanes: Any, limits: Any) -> Any:
    """Keep each lane that is greater than its limit, and put NaN in the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", *arguments)
        return builder.select(above, arguments[0], arguments[0].type([float("nan")] * WIDTH))

    return lanes(lanes, limits), generate


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return an array of zeros that starts at a cache line, so that no vector in it lies across two lines."""
    size = prod(shape)
    room = np.zeros(size + _DOUBLES_PER_CACHE_LINE)
    skip = -(room.ctypes.data // room.itemsize) % _DOUBLES_PER_CACHE_LINE
    return room[skip : skip + size].reshape(shape)


def _define_operators(operators: tuple[Any, ...], instruction: str) -> None:
    """Make Python's operators apply an LLVM instruction to two vectors, or to a vector and a float."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*(_as_vector(builder, a) for a in arguments), flags=("contract",))

        result = left if isinstance(left, _LanesType) else right
        return result(left, right), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the annotations of the lambda
        if {left, right} in ({_LANES}, {_LANES, types.float64}, {_FOUR_VECTORS}):
            return lambda left, right: apply(left, right)

    for function in operators:
        overload(function)(choose)


_define_operators((operator.add, operator.iadd), "fadd")
_define_operators((operator.sub,), "fsub")
_define_operators((operator.mul, operator.imul), "fmul")
_define_operators((operator.truediv,), "fdiv")
