"""Kernels whose ln m(s) has a formula.

Each function takes s and the parameters, one value per cell, and fills the rows of `out` with ln m and
its first two derivatives. ln m is infinite where m does not exist.
"""

import math

import numpy as np

from solvers.arrays import Floats
from solvers.compiler import compiled, inlined
from solvers.elementary import exp, log

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)
# At the nodes of each panel: its outer half of the angles from 0 to π / 2^panel or, if it is the last, all.
_COSINES = np.cos(math.pi * 0.5 ** np.arange(40)[:, None, None] * np.stack([3 + _NODES, 2 + 2 * _NODES]) / 4)


@inlined
def _put(out: Floats, i: int, exists: bool, value: float, slope: float, curvature: float) -> None:
    out[0, i] = value if exists else math.inf
    out[1, i] = slope
    out[2, i] = curvature


@inlined
def _two_tails(out: Floats, i: int, s: float, right: float, left: float, mean: float) -> None:
    """A density with exponential tails of the given scales that is continuous where they meet."""
    ahead, behind = 1 - right * s, 1 + left * s
    product = ahead * behind
    up, down = right * behind * (1 / product), left * ahead * (1 / product)
    _put(out, i, product > 0, mean * s - log(product), mean + up - down, up * up + down * down)


@inlined
def _both_ways(
    out: Floats, i: int, exists: bool, ahead: tuple[float, float, float], behind: tuple[float, float, float]
) -> None:
    """The mean of a distance kernel's transform at s and at -s: either direction on a line."""
    odds = exp(-abs(ahead[0] - behind[0]))
    share = (1.0 if ahead[0] >= behind[0] else odds) / (1 + odds)
    value = max(ahead[0], behind[0]) + log((1 + odds) / 2)
    between = share * (1 - share) * (ahead[1] + behind[1]) ** 2
    slope = share * ahead[1] - (1 - share) * behind[1]
    _put(out, i, exists, value, slope, share * ahead[2] + (1 - share) * behind[2] + between)


@compiled
def gaussian(s: Floats, sd: Floats, mean: Floats, out: Floats) -> None:
    for i in range(s.size):
        variance = sd[i] * sd[i]
        _put(out, i, True, (mean[i] + variance * s[i] / 2) * s[i], mean[i] + variance * s[i], variance)


@compiled
def laplace(s: Floats, scale: Floats, mean: Floats, out: Floats) -> None:
    for i in range(s.size):
        _two_tails(out, i, s[i], scale[i], scale[i], mean[i])


@compiled
def asymmetric_laplace(s: Floats, scale: Floats, left: Floats, out: Floats) -> None:
    for i in range(s.size):
        _two_tails(out, i, s[i], 2 * scale[i] * (1 - left[i]), 2 * scale[i] * left[i], 0.0)


@compiled
def weighted_laplace(s: Floats, scale: Floats, left: Floats, out: Floats) -> None:
    for i in range(s.size):
        # A tail without weight must not end the range of s.
        up = 1 / (1 - scale[i] * s[i]) if left[i] < 1 else 1.0
        down = 1 / (1 + scale[i] * s[i]) if left[i] > 0 else 1.0
        ahead, behind = (1 - left[i]) * up, left[i] * down
        total = ahead + behind
        slope = scale[i] * (ahead * up - behind * down) / total
        square = 2 * scale[i] ** 2 * (ahead * up * up + behind * down * down) / total
        _put(out, i, (min(up, down) > 0) & (total < math.inf), log(total), slope, square - slope * slope)


@inlined
def _all_round(out: Floats, i: int, s: float, end: float, is_wald: bool, first: float, second: float) -> None:
    """The mean of a distance kernel's transform at s cos θ: any direction in a plane.

    Panels halve towards θ = 0, where it peaks and, as |s| nears the `end` of its range, is nearly singular.
    """
    x = abs(s)
    top = _wald(x, first, second) if is_wald else _gamma(x, first, second)
    narrowest = 0.5 * math.sqrt(min(max(1 - x / end, 1e-18), 1 / (x * top[1] + 1)))
    total = slope = square = 0.0
    for panel in range(len(_COSINES)):
        last = 1 if math.pi * 0.5**panel < narrowest else 0
        for k in range(_NODES.size):
            cosine = _COSINES[panel, last, k]
            one = _wald(x * cosine, first, second) if is_wald else _gamma(x * cosine, first, second)
            mass = _WEIGHTS[k] * 0.5 ** (panel + 2 - last) * exp(one[0] - top[0])
            total += mass
            slope += mass * cosine * one[1]
            square += mass * cosine * cosine * (one[2] + one[1] * one[1])
        if last:
            break
    slope /= total
    _put(out, i, True, top[0] + math.log(total), math.copysign(slope, s), square / total - slope * slope)


@compiled
def exponential_in_plane(s: Floats, scale: Floats, out: Floats) -> None:
    for i in range(s.size):
        _two_tails(out, i, s[i], scale[i], scale[i], 0.0)
        for row in range(3):
            out[row, i] /= 2


@inlined
def _gamma(s: float, scale: float, shape: float) -> tuple[float, float, float]:
    tilted = scale / (1 - scale * s)
    return -shape * log(1 - scale * s), shape * tilted, shape * tilted * tilted


@compiled
def gamma_on_line(s: Floats, scale: Floats, shape: Floats, out: Floats) -> None:
    for i in range(s.size):
        exists = abs(s[i]) * scale[i] < 1 - 2e-16
        _both_ways(out, i, exists, _gamma(s[i], scale[i], shape[i]), _gamma(-s[i], scale[i], shape[i]))


@compiled
def gamma_in_plane(s: Floats, scale: Floats, shape: Floats, out: Floats) -> None:
    for i in range(s.size):
        _put(out, i, False, 0.0, 0.0, 0.0)
        if abs(s[i]) * scale[i] < 1 - 2e-16:
            _all_round(out, i, s[i], 1 / scale[i], False, scale[i], shape[i])


@inlined
def _wald(s: float, mean: float, shape: float) -> tuple[float, float, float]:
    root = math.sqrt(max(1 - 2 * mean * mean * s / shape, 1e-16))
    return 2 * mean * s / (1 + root), mean / root, (mean / root) ** 3 / shape


@compiled
def wald_on_line(s: Floats, mean: Floats, shape: Floats, out: Floats) -> None:
    for i in range(s.size):
        exists = abs(s[i]) <= shape[i] / (2 * mean[i] * mean[i])
        _both_ways(out, i, exists, _wald(s[i], mean[i], shape[i]), _wald(-s[i], mean[i], shape[i]))


@compiled
def wald_in_plane(s: Floats, mean: Floats, shape: Floats, out: Floats) -> None:
    for i in range(s.size):
        _put(out, i, False, 0.0, 0.0, 0.0)
        end = shape[i] / (2 * mean[i] * mean[i])
        if abs(s[i]) <= end:
            _all_round(out, i, s[i], end, True, mean[i], shape[i])


@compiled
def two_sided_power(s: Floats, reach: Floats, shape: Floats, out: Floats) -> None:
    for i in range(s.size):
        x, n = abs(s[i]) * reach[i], shape[i]
        if x > 40 + 3 * n:  # what this leaves out is below rounding
            value, slope, curvature = (
                x + math.lgamma(n + 1) - n * math.log(x) - math.log(2),
                1 - n / x,
                n / x**2,
            )
        else:
            # The odd powers of the two hypergeometric series cancel, so every term is positive.
            # `term` is the term of order k divided by x², which keeps x = 0 regular.
            total = first = second = 0.0
            k, term = 2.0, 1 / ((n + 1) * (n + 2))
            while term > 1e-18 * total:
                total += term
                first += k * term
                second += k * (k - 1) * term
                term *= x * x / ((n + k + 1) * (n + k + 2))
                k += 2
            whole = 1 + x * x * total
            value, slope = math.log(whole), x * first / whole
            curvature = second / whole - slope * slope
        _put(out, i, True, value, math.copysign(slope, s[i]) * reach[i], curvature * reach[i] ** 2)
