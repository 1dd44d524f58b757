"""SIMD registers for compiled loops.

LLVM's own vectoriser does well on long loops, but not on the short, register-blocked ones of small
matrix products. Offsets count elements from the start of a C-contiguous float64 array, of any shape,
and are not checked: callers pad their rows to a multiple of `PAD`.
"""

import math
import operator
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.polynomial import Chebyshev, Polynomial

from pvrbf.runtime import array_lanes
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.compiler import inline, intrinsic, jit

# What numba compiles for, which its settings can make less than the processor offers. LLVM aborts the
# process on an instruction that the target lacks.
_FEATURES: str | None = vars(config)["CPU_FEATURES"]
WIDTH = 8 if "+avx512f" in (codegen.get_host_cpu_features() if _FEATURES is None else _FEATURES) else 4
PANEL = 2 * WIDTH
PAD = 16

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS, _INTEGERS = ir.VectorType(ir.IntType(64), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
# 2 atanh(t) / t as a series in t², economised for |t| ≤ 3 - √8.
_ATANH: list[Any] = (
    Polynomial([2 / (2 * n + 1) for n in range(14)])
    .convert(kind=Chebyshev, domain=[0, (3 - math.sqrt(8)) ** 2])
    .truncate(8)
    .convert(kind=Polynomial)
    .coef.tolist()
)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="pvrbf.Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


def _broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """WIDTH consecutive elements; float32 ones are widened."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        if array.dtype == types.float32:
            narrow = ir.VectorType(ir.FloatType(), WIDTH)
            return builder.fpext(
                builder.load(builder.bitcast(address, narrow.as_pointer()), align=4), _VECTOR
            )
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _LANES(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return types.void(array, types.intp, value), emit


@intrinsic
def element(_: Any, array: Any, offset: Any) -> Any:
    """One element, without the test for a negative index."""
    return array.dtype(array, types.intp), lambda *call: call[1].load(_address(*call))


@intrinsic
def repeat(_: Any, array: Any, offset: Any) -> Any:
    """One element, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _broadcast(builder, builder.load(_address(context, builder, signature, arguments)))

    return _LANES(array, types.intp), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda _c, builder, _s, arguments: _broadcast(builder, arguments[0])


def _widened(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        value if kind == _LANES else _broadcast(builder, context.cast(builder, value, kind, types.float64))
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _define(operation: Any, instruction: str) -> None:
    """Give lanes an arithmetic operator, also with a number on either side. Products and sums may fuse."""

    @type_callable(operation)
    def _(_context: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(
            *_widened(context, builder, signature, arguments), flags=["contract"]
        )

    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *pair)(emit)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """By Horner's rule; the constant term comes first."""
    value = _VECTOR(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = _call(builder, f"llvm.fmuladd.v{WIDTH}f64", value, x, _VECTOR(coefficient))
    return value


def _at_least(builder: Any, x: Any, floor: float) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, _VECTOR(floor)), _VECTOR(floor), x)


@intrinsic
def where_positive(_: Any, test: Any, value: Any) -> Any:
    """The value in the lanes where test > 0, and 0 in the others."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(
            builder.fcmp_unordered(">", arguments[0], _VECTOR(0.0)), arguments[1], _VECTOR(0.0)
        )

    return _LANES(test, value), emit


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """With AVX-512, its 14-bit reciprocal root and a series for the rest, which outrun the divider."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        if WIDTH != 8:
            return _call(builder, f"llvm.sqrt.v{WIDTH}f64", *arguments)
        safe = _at_least(builder, arguments[0], 1e-300)
        reciprocal = _call(builder, "llvm.x86.avx512.rsqrt14.pd.512", safe, safe, ir.IntType(8)(-1))
        root = builder.fmul(arguments[0], reciprocal)
        error = _call(builder, "llvm.fma.v8f64", builder.fneg(root), reciprocal, _VECTOR(1.0))
        series = _polynomial(builder, error, (1 / 2, 3 / 8, 5 / 16))
        return _call(builder, "llvm.fma.v8f64", builder.fmul(root, error), series, root)

    return _LANES(x), emit


@intrinsic
def log(_: Any, x: Any) -> Any:
    """Split off the exponent, then sum the series of atanh. It is finite at zero."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        root_half = 0x3FE6A09E667F3BCD
        bits = builder.add(builder.bitcast(arguments[0], _BITS), _BITS((1023 << 52) - root_half))
        biased = builder.trunc(builder.lshr(bits, _BITS(52)), _INTEGERS)
        exponent = builder.sitofp(builder.sub(biased, _INTEGERS(1023)), _VECTOR)
        mantissa = builder.bitcast(
            builder.add(builder.and_(bits, _BITS(2**52 - 1)), _BITS(root_half)), _VECTOR
        )
        t = builder.fdiv(builder.fsub(mantissa, _VECTOR(1.0)), builder.fadd(mantissa, _VECTOR(1.0)))
        series = _polynomial(builder, builder.fmul(t, t), _ATANH)
        return _call(
            builder, f"llvm.fmuladd.v{WIDTH}f64", t, series, builder.fmul(exponent, _VECTOR(math.log(2)))
        )

    return _LANES(x), emit


@intrinsic
def exp(_: Any, x: Any) -> Any:
    """For x < 709. It gives 0 below 1e-100, since products of such numbers would be slow denormals."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        x = _at_least(builder, arguments[0], -230.0)
        k = _call(builder, f"llvm.rint.v{WIDTH}f64", builder.fmul(x, _VECTOR(1 / math.log(2))))
        rest = _call(builder, f"llvm.fmuladd.v{WIDTH}f64", k, _VECTOR(-math.log(2)), x)
        bits = builder.add(builder.sext(builder.fptosi(k, _INTEGERS), _BITS), _BITS(1023))
        series = _polynomial(builder, rest, [1 / math.factorial(n) for n in range(13)])
        value = builder.fmul(series, builder.bitcast(builder.shl(bits, _BITS(52)), _VECTOR))
        return builder.select(builder.fcmp_unordered(">", x, _VECTOR(-230.0)), value, _VECTOR(0.0))

    return _LANES(x), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector, step = arguments[0], WIDTH // 2
        while step:
            swap = ir.VectorType(ir.IntType(32), WIDTH)([lane ^ step for lane in range(WIDTH)])
            vector, step = builder.fadd(vector, builder.shuffle_vector(vector, vector, swap)), step // 2
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(value), emit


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


@inline
def add_product(
    out: Floats,
    out_rows: tuple[int, int, int, int],
    left: Floats,
    left_rows: tuple[int, int, int, int],
    left_step: int,
    right: Floats,
    right_start: int,
    right_step: int,
    depth: int,
    factor: float,
) -> None:
    """Add a product of 4 rows by PANEL columns.

    out[out_rows[i] + j] += factor Σ_k left[left_rows[i] + k left_step] right[right_start + k right_step + j]
    """
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0.0)
    for k in range(depth):
        low, high = (
            load(right, right_start + k * right_step),
            load(right, right_start + k * right_step + WIDTH),
        )
        x = repeat(left, left_rows[0] + k * left_step)
        a0, a1 = x * low + a0, x * high + a1
        x = repeat(left, left_rows[1] + k * left_step)
        b0, b1 = x * low + b0, x * high + b1
        x = repeat(left, left_rows[2] + k * left_step)
        c0, c1 = x * low + c0, x * high + c1
        x = repeat(left, left_rows[3] + k * left_step)
        d0, d1 = x * low + d0, x * high + d1
    x = splat(factor)
    a, b, c, d = out_rows
    store(out, a, x * a0 + load(out, a))
    store(out, a + WIDTH, x * a1 + load(out, a + WIDTH))
    store(out, b, x * b0 + load(out, b))
    store(out, b + WIDTH, x * b1 + load(out, b + WIDTH))
    store(out, c, x * c0 + load(out, c))
    store(out, c + WIDTH, x * c1 + load(out, c + WIDTH))
    store(out, d, x * d0 + load(out, d))
    store(out, d + WIDTH, x * d1 + load(out, d + WIDTH))


@inline
def four(start: int, step: int) -> tuple[int, int, int, int]:
    """The offsets of four evenly spaced rows."""
    return start, start + step, start + 2 * step, start + 3 * step


@jit
def scratch(size: int) -> Floats:
    """Zeros that start on a cache line."""
    buffer = np.zeros(size + 8)
    skip = (64 - int(buffer.ctypes.data) % 64) % 64 // 8
    return buffer[skip : skip + size]
