"""Eight doubles as one value inside a kernel, so that work across bidders is surely vectorised.

LLVM maps the type onto whatever vector instructions the processor has. The order of operations is
fixed here, so the results do not depend on which those are.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from frankbid.support.arrays import Floats

WIDTH = 8
_LLVM = ir.VectorType(ir.DoubleType(), WIDTH)
_Combine = Callable[[Any, Any, Any], Any]


def aligned(size: int) -> Floats:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    room = np.empty(size + WIDTH)
    return room[-room.ctypes.data // room.itemsize % WIDTH :][:size]


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("frankbid_vector")


_vector = _VectorType()
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM))


def _shuffled(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), WIDTH)(lanes))


def _widened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A vector as it is, and a number in every lane."""
    if kind == _vector:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_LLVM(ir.Undefined), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * WIDTH)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _LLVM.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _vector(array, types.int64), emit


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)

    return types.void(array, types.int64, _vector), emit


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], shape)
        address = builder.bitcast(_address(context, builder, array, *values), pointer)
        builder.call(hint, [address, word(0), word(3), word(1)])

    return types.void(array, types.int64), emit


def _spread(_: Any, number: Any) -> Any:
    return _vector(number), lambda context, builder, _, v: _widened(context, builder, number, v[0])


def _lanewise(combine: _Combine) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = zip(signature.args, values, strict=True)
        return combine(builder, *(_widened(context, builder, *one) for one in both))

    return emit


def _binary(combine: _Combine) -> Any:
    return intrinsic(lambda _, a, b: (_vector(a, b), _lanewise(combine)))


def _reduction(combine: _Combine) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        for half in (4, 2, 1):
            value = combine(
                builder, value, _shuffled(builder, value, [t ^ half for t in range(WIDTH)])
            )
        return builder.extract_element(value, ir.IntType(32)(0))

    return intrinsic(lambda _, value: (types.float64(_vector), emit))


def _define(symbol: Any, combine: _Combine) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _vector if _vector in (a, b) else None)
    for kinds in (
        (_VectorType, _VectorType),
        (_VectorType, types.Number),
        (types.Number, _VectorType),
    ):
        lower_builtin(symbol, *kinds)(_lanewise(combine))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _above(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), _LLVM([1.0] * WIDTH), _LLVM(None))


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)

load: Any = intrinsic(_load)
"""load(array, index) reads eight doubles, with no check of bounds."""
store: Any = intrinsic(_store)
prefetch: Any = intrinsic(_prefetch)
"""prefetch(array, index) asks for an entry ahead of its use. Any index is safe."""
spread: Any = intrinsic(_spread)
larger = _binary(_larger)
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
above = _binary(_above)
"""1 in the lanes where a > b, and 0 in the others."""
total = _reduction(ir.IRBuilder.fadd)
product = _reduction(ir.IRBuilder.fmul)
largest = _reduction(_larger)


def _folded(combine: Callable[..., Any]) -> Callable[[Floats], Any]:
    def fold(value: Floats) -> Any:
        for half in (4, 2, 1):
            value = combine(value[:half], value[half:])
        return value[0]

    return fold


def _plain_store(array: Floats, index: int, value: Floats) -> None:
    array[int(index) + _LANES] = value


_LANES = np.arange(WIDTH)

if config.DISABLE_JIT:
    # A vector is then an array of eight, with the same order of operations and checked bounds.
    load, store, prefetch, spread, larger, smaller, above = (
        lambda array, index: array[int(index) + _LANES],
        _plain_store,
        lambda array, index: None,
        lambda number: np.full(WIDTH, number, np.float64),
        lambda a, b: np.where(a > b, a, b),
        lambda a, b: np.where(a < b, a, b),
        lambda a, b: spread(a > b),
    )
    total, product, largest = _folded(np.add), _folded(np.multiply), _folded(larger)
