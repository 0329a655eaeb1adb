"""exp and log of a float or a `Vector`, without branches or library calls.

Both are good to two units in the last place.
"""

import math

import numpy as np

from solvers.compiler import inlined
from solvers.vectors import Vector, shifted_bits, where

_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)  # few bits, so multiples of it are exact
_LN2_LOW = -4.2009150726810846e-11  # ln 2 - _LN2_HIGH
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(14, 0, -1))
_ATANH_SERIES = tuple(2 / k for k in range(21, 1, -2))
_SQRT_HALF, _ONE, _TWO_TO_52 = (int(np.float64(x).view(np.int64)) for x in (math.sqrt(0.5), 1, 2**52))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    """Two terms at a time, which halves the chain of steps that must wait for each other."""
    total, square = coefficients[0] * x + coefficients[1], x * x
    for k in range(2, len(coefficients), 2):
        total = total * square + (coefficients[k] * x + coefficients[k + 1])
    return total


@inlined
def exp_and_shortfall(x: Vector) -> tuple[Vector, Vector]:
    """e^x and 1 - e^x, which keeps its digits near x = 0. x may be up to 709; below -700, e^x is 0."""
    safe = where(x < -700.0, -700.0, x)
    shifted = safe * (1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    rest = safe - power * _LN2_HIGH - power * _LN2_LOW
    scale = where(x < -700.0, 0.0, shifted_bits(shifted, 1023, 52, 0))  # 2^power
    rest = _polynomial(_EXP_SERIES, rest) * rest
    return scale + scale * rest, (1 - scale) - scale * rest


@inlined
def exp(x: Vector) -> Vector:
    return exp_and_shortfall(x)[0]


@inlined
def log(x: Vector) -> Vector:
    """ln x for finite x above 1e-307."""
    # x = 2^power × mantissa, with the mantissa between √½ and √2.
    power = shifted_bits(shifted_bits(x, _ONE - _SQRT_HALF, 0, 52), _TWO_TO_52, 0, 0) - (2.0**52 + 1023)
    mantissa = shifted_bits(shifted_bits(x, -_SQRT_HALF, 12, 12), _SQRT_HALF, 0, 0)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    rest = ratio * square * _polynomial(_ATANH_SERIES, square)
    return power * _LN2_HIGH + (2 * ratio + (rest + power * _LN2_LOW))


@inlined
def log1p(x: Vector) -> Vector:
    whole = 1 + x
    return log(whole) + (x - (whole - 1)) / whole
