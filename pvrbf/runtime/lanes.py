"""SIMD registers for compiled loops.

LLVM's own vectoriser does well on long loops, but not on the short, register-blocked ones of small
matrix products. Offsets count elements from the start of a C-contiguous float64 array, of any shape,
and are not checked: callers pad their rows to a multiple of `PAD`.
"""

import operator
from collections.abc import Callable
from functools import partial, wraps
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model, type_callable

from pvrbf.runtime import array_lanes, elementary, vectors
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.compiler import inline, jit
from pvrbf.runtime.vectors import DOUBLE, Memory, Value, where

WIDTH = vectors.WIDTH
PANEL = 2 * WIDTH
PAD = 16


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="pvrbf.Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(DOUBLE, WIDTH))


def _staged(context: Any, builder: Any, kind: Any, code: Any) -> Any:
    """An argument as a routine sees it."""
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, code).data
        return Memory(builder, data, context.get_data_type(kind.dtype))
    if members := getattr(kind, "types", None):
        parts = cgutils.unpack_tuple(builder, code, len(members))
        return tuple(_staged(context, builder, *part) for part in zip(members, parts, strict=True))
    return Value(builder, code)


def routine(function: Callable[..., Any], returns: Any = types.none) -> Any:
    """Let compiled loops call a function that is written in `vectors`. Its code is emitted at each call.

    Arrays arrive as `Memory`, numbers and lanes as `Value`, and tuples as tuples of those.
    """

    @wraps(function)
    def handle(*arguments: Any) -> Any:
        return function(*arguments)

    class Typing(AbstractTemplate):
        key = handle

        def generic(self, kinds: Any, _: Any) -> Any:
            return signature(returns, *map(types.unliteral, kinds))

    def emit(context: Any, builder: Any, call: Any, codes: Any) -> Any:
        result = function(*(_staged(context, builder, *part) for part in zip(call.args, codes, strict=True)))
        return context.get_dummy_value() if result is None else result.code

    infer_global(handle, types.Function(Typing))
    lower_builtin(handle, types.VarArg(types.Any))(emit)
    vars(handle)["py_func"] = function  # as on numba's own functions: `compiler` follows it to the source
    return handle


def emitter(function: Any) -> Any:
    """Mark a function that routines in other files call, so that their cache notices edits to it."""
    vars(function)["py_func"] = function
    return function


#: Routines that return lanes, a float and an integer.
_to_lanes, real_routine, counting_routine = (
    partial(routine, returns=kind) for kind in (_LANES, types.float64, types.int64)
)
sqrt, log, exp = map(_to_lanes, (elementary.sqrt, elementary.log, elementary.exp))
total = real_routine(vectors.total)


@_to_lanes
def load(array: Memory, offset: Value) -> Value:
    """WIDTH consecutive elements; float32 ones are widened."""
    return array.load(offset, WIDTH).to(DOUBLE)


@routine
def store(array: Memory, offset: Value, value: Value) -> None:
    array[offset] = value


@real_routine
def element(array: Memory, offset: Value) -> Value:
    """One element, without the test for a negative index."""
    return array[offset].to(DOUBLE)


@_to_lanes
def repeat(array: Memory, offset: Value) -> Value:
    """One element, in every lane."""
    return array[offset].spread(WIDTH)


@_to_lanes
def splat(value: Value) -> Value:
    return value.to(DOUBLE).spread(WIDTH)


@_to_lanes
def where_positive(test: Value, value: Value) -> Value:
    """The value in the lanes where test > 0 or is NaN, and 0 in the others."""
    return where(~(test <= 0), value, 0)


def _define(operation: Any, method: Any) -> None:
    """Give lanes an arithmetic operator, also with a number on either side. Products and sums may fuse."""

    @type_callable(operation)
    def _(_context: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    def emit(_context: Any, builder: Any, _signature: Any, codes: Any) -> Any:
        return method(*(Value(builder, code) for code in codes)).code

    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *pair)(emit)


for _name in ("add", "sub", "mul", "truediv"):
    _define(getattr(operator, _name), getattr(operator, _name))
    _define(getattr(operator, "i" + _name), getattr(operator, _name))


singly = range


@inline
def clip(value: int, least: int, most: int) -> int:
    return min(max(value, least), most)


def in_registers(function: Callable[..., Any]) -> Any:
    """Compile a function that is written in `array_lanes`, with those that it calls in its own module."""
    scope = dict(function.__globals__)
    for name in scope.keys() & function.__code__.co_names:
        if scope[name] is getattr(array_lanes, name, None) and name in globals():
            scope[name] = globals()[name]
        elif isinstance(scope[name], FunctionType):
            scope[name] = in_registers(scope[name])
    return inline(FunctionType(function.__code__, scope))


@inline
def padded(count: int) -> int:
    return (count + PAD - 1) // PAD * PAD


@jit
def scratch(size: int) -> Floats:
    """Zeros that start on a cache line."""
    buffer = np.zeros(size + 8)
    skip = (64 - int(buffer.ctypes.data) % 64) % 64 // 8
    return buffer[skip : skip + size]
