"""The root, logarithm and exponential of `vectors`, without a call to the C library."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numpy.polynomial import Chebyshev, Polynomial

from pvrbf.runtime.vectors import DOUBLE, INDEX, LANE, SINGLE, WIDTH, Value, at_least, joined, split, where


def call(name: str, *arguments: Value) -> Value:
    """One of LLVM's operations on reals, named without its type."""
    x = arguments[0]
    suffix = f"v{x.lanes}" * bool(x.lanes) + ("f64" if x.kind == DOUBLE else "f32")
    return _external(f"llvm.{name}.{suffix}", *(argument.code for argument in arguments), on=x)


def _external(name: str, *codes: Any, on: Value) -> Value:
    signature = ir.FunctionType(codes[0].type, [code.type for code in codes])
    return on.emit("call", cgutils.get_or_insert_function(on.builder.module, signature, name), codes)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """By Horner's rule; the constant term comes first."""
    value = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def sqrt(x: Value) -> Value:
    """With AVX-512, its 14-bit reciprocal root and a series for the rest, which outrun the divider."""
    if WIDTH != 8 or x.kind != DOUBLE:
        return call("sqrt", x)
    if x.lanes > WIDTH:
        return joined([sqrt(half) for half in split(x, 2)])
    safe = at_least(x, 1e-300).code
    reciprocal = _external("llvm.x86.avx512.rsqrt14.pd.512", safe, safe, ir.IntType(8)(-1), on=x)
    root = x * reciprocal
    error = call("fma", root * -1, reciprocal, x.like(1))
    return call("fma", root * error, _polynomial(error, (1 / 2, 3 / 8, 5 / 16)), root)


@cache
def _atanh(terms: int) -> list[float]:
    """2 atanh(t) / t as a series in t², economised for |t| ≤ 3 - √8."""
    series: Any = Polynomial([2 / (2 * n + 1) for n in range(14)])
    economised = series.convert(kind=Chebyshev, domain=[0, (3 - math.sqrt(8)) ** 2]).truncate(terms)
    return economised.convert(kind=Polynomial).coef.tolist()


def log(x: Value, offset: Value | float = 0.0) -> Value:
    """log x + offset: split off the exponent, then sum the series of atanh. It is finite at zero."""
    if x.kind == DOUBLE:
        bits = x.view(INDEX) + ((1023 << 52) - 0x3FE6A09E667F3BCD)
        mantissa = ((bits & (2**52 - 1)) + 0x3FE6A09E667F3BCD).view(DOUBLE)
        # Set into the last digits of 2^52, a whole number needs no conversion.
        whole = (((bits >> 52) | (0x433 << 52)).view(DOUBLE) - (2**52 + 1023)) * math.log(2)
    else:
        bits = (x.view(LANE) - 0x3F3504F3) & -(2**23)
        mantissa, whole = (x.view(LANE) - bits).view(SINGLE), bits.to(SINGLE) * (math.log(2) / 2**23)
    t = (mantissa - 1) / (mantissa + 1)
    square = t * t
    if x.kind == DOUBLE:  # two short chains finish sooner than a long one
        even, odd = (_polynomial(square * square, _atanh(8)[first::2]) for first in (0, 1))
        return t * (odd * square + even) + (whole + offset)
    return t * _polynomial(square, _atanh(3)) + (whole + offset)


def exp(x: Value) -> Value:
    """For doubles below 709. It gives 0 below 1e-100, since products of such numbers are slow denormals."""
    safe = at_least(x, -230.0)
    k = call("rint", safe * (1 / math.log(2)))
    series = _polynomial(k * -math.log(2) + safe, [1 / math.factorial(n) for n in range(13)])
    return where(x < -230.0, x.like(0), series * ((k.to(LANE).to(INDEX) + 1023) << 52).view(DOUBLE))
