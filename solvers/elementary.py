"""exp and log without branches or library calls, which would stop numba from vectorising a loop.

Both are good to two units in the last place.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from solvers.compiler import inlined

_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)  # few bits, so multiples of it are exact
_LN2_LOW = -4.2009150726810846e-11  # ln 2 - _LN2_HIGH
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_ATANH_SERIES = tuple(2 / k for k in range(21, 1, -2))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _to_bits(_: Any, x: Any) -> Any:
    return types.int64(types.float64), _reinterpret


@intrinsic
def _from_bits(_: Any, x: Any) -> Any:
    return types.float64(types.int64), _reinterpret


@inlined
def _reduced(x: float) -> tuple[float, float]:
    """e^x as a (1 + b), where a is a power of 2, or 0 for x below -700."""
    safe = -700.0 if x < -700.0 else x
    shifted = safe * (1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    rest = safe - power * _LN2_HIGH - power * _LN2_LOW
    total = 0.0
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    scale: float = _from_bits((_to_bits(shifted) + 1023) << 52)  # type: ignore[call-arg]
    return 0.0 if x < -700.0 else scale, total * rest


@inlined
def exp(x: float) -> float:
    """e^x for x up to 709."""
    scale, rest = _reduced(x)
    return scale + scale * rest


@inlined
def exp_and_shortfall(x: float) -> tuple[float, float]:
    """e^x and 1 - e^x, which keeps its digits near x = 0."""
    scale, rest = _reduced(x)
    return scale + scale * rest, (1 - scale) - scale * rest


@inlined
def log(x: float) -> float:
    """ln x for finite x above 1e-307."""
    bits: int = _to_bits(x)  # type: ignore[call-arg]
    power = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _from_bits(bits - (power << 52))  # type: ignore[call-arg]
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    total = 0.0
    for coefficient in _ATANH_SERIES:
        total = total * square + coefficient
    scale = float(np.int32(power))
    return scale * _LN2_HIGH + (2 * ratio + (ratio * square * total + scale * _LN2_LOW))
