"""SIMD registers for compiled loops.

LLVM's own vectoriser does well on long loops, but not on the short, register-blocked ones of small
matrix products. Offsets count elements from the start of a C-contiguous float64 array, of any shape,
and are not checked: callers pad their rows to a multiple of `PAD`.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.compiler import inline

WIDTH = 8 if binding.get_host_cpu_features().get("avx512f") else 4
PANEL = 2 * WIDTH
PAD = 16

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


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
def repeat(_: Any, array: Any, offset: Any) -> Any:
    """One element, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _broadcast(builder, builder.load(_address(context, builder, signature, arguments)))

    return _LANES(array, types.intp), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda _c, builder, _s, arguments: _broadcast(builder, arguments[0])


@intrinsic
def sub(_: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), lambda _c, builder, _s, arguments: builder.fsub(*arguments)


@intrinsic
def mul(_: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), lambda _c, builder, _s, arguments: builder.fmul(*arguments)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
        return builder.call(function, arguments)

    return _LANES(a, b, c), emit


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
        a0, a1 = fma(x, low, a0), fma(x, high, a1)
        x = repeat(left, left_rows[1] + k * left_step)
        b0, b1 = fma(x, low, b0), fma(x, high, b1)
        x = repeat(left, left_rows[2] + k * left_step)
        c0, c1 = fma(x, low, c0), fma(x, high, c1)
        x = repeat(left, left_rows[3] + k * left_step)
        d0, d1 = fma(x, low, d0), fma(x, high, d1)
    x = splat(factor)
    a, b, c, d = out_rows
    store(out, a, fma(x, a0, load(out, a)))
    store(out, a + WIDTH, fma(x, a1, load(out, a + WIDTH)))
    store(out, b, fma(x, b0, load(out, b)))
    store(out, b + WIDTH, fma(x, b1, load(out, b + WIDTH)))
    store(out, c, fma(x, c0, load(out, c)))
    store(out, c + WIDTH, fma(x, c1, load(out, c + WIDTH)))
    store(out, d, fma(x, d0, load(out, d)))
    store(out, d + WIDTH, fma(x, d1, load(out, d + WIDTH)))


@inline
def four(start: int, step: int) -> tuple[int, int, int, int]:
    """The offsets of four evenly spaced rows."""
    return start, start + step, start + 2 * step, start + 3 * step


@inline
def aligned(buffer: Floats) -> Floats:
    """The part of a flat buffer that starts on a cache line; allocate 8 elements to spare."""
    skip = (64 - int(buffer.ctypes.data) % 64) % 64 // 8
    return buffer[skip : skip + len(buffer) - 8]
