"""Kernels whose ln m(s) has a formula.

Each function takes s and the parameters, one value per cell, and fills the rows of `out` with ln m and
its first two derivatives. ln m is infinite where m does not exist.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.compiler import compiled, inlined
from solvers.elementary import exp, log

# Directions in a plane are averaged by Gauss-Legendre, in panels of the angle θ that halve towards 0.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)
_PANEL_ENDS = math.pi * 0.5 ** np.arange(40)[:, None]
_COSINES = np.cos(_PANEL_ENDS * (3 + _NODES) / 4)  # of a panel from half its end to its end
_LAST_COSINES = np.cos(_PANEL_ENDS * (1 + _NODES) / 2)  # of the last one, from 0 to its end
_JUST_BELOW_ONE = 1 - 2e-16  # 1 - scale × s must stay above 0 after rounding
_NEGLIGIBLE = 1e-18  # beside 1


class _Moments(NamedTuple):
    """ln E[e^{sr}] of a distance r, and its two derivatives by s."""

    value: float
    slope: float
    curvature: float


@inlined
def _put(out: Floats, i: int, exists: bool, value: float, slope: float, curvature: float) -> None:
    out[0, i] = value if exists else math.inf
    out[1, i] = slope
    out[2, i] = curvature


@inlined
def _two_tails(out: Floats, i: int, s: float, right: float, left: float, mean: float) -> None:
    """m = e^(mean s) / ((1 - right s)(1 + left s)): exponential tails that meet without a jump."""
    ahead, behind = 1 - right * s, 1 + left * s
    product = ahead * behind
    inverse = 1 / product  # one division serves both quotients
    up, down = right * behind * inverse, left * ahead * inverse
    _put(out, i, product > 0, mean * s - log(product), mean + up - down, up * up + down * down)


@inlined
def _both_ways(out: Floats, i: int, exists: bool, ahead: _Moments, behind: _Moments) -> None:
    """m = (E[e^{sr}] + E[e^{-sr}]) / 2: either direction on a line."""
    odds = exp(-abs(ahead.value - behind.value))  # of the smaller term
    share = (1.0 if ahead.value >= behind.value else odds) / (1 + odds)  # of `ahead` in m
    value = max(ahead.value, behind.value) + log((1 + odds) / 2)
    slope = share * ahead.slope - (1 - share) * behind.slope
    within = share * ahead.curvature + (1 - share) * behind.curvature
    between = share * (1 - share) * (ahead.slope + behind.slope) ** 2
    _put(out, i, exists, value, slope, within + between)


@compiled
def gaussian(s: Floats, sd: Floats, mean: Floats, out: Floats) -> None:
    """ln m = mean s + sd² s² / 2"""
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
    """m = (1 - left) / (1 - scale s) + left / (1 + scale s)"""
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
    """m = the mean over θ of E[e^{sr cos θ}]: any direction in a plane, for a Wald or a gamma law.

    The integrand peaks at θ = 0, and is nearly singular there as |s| nears the `end` of its range.
    """
    x = abs(s)
    peak = _wald(x, first, second) if is_wald else _gamma(x, first, second)
    # The last panel must be narrower than both the peak and the distance to the singularity.
    to_the_end = max(1 - x / end, _NEGLIGIBLE)
    narrowest = 0.5 * math.sqrt(min(to_the_end, 1 / (x * peak.slope + 1)))
    total = slope = square = 0.0
    for panel in range(len(_COSINES)):
        is_last = math.pi * 0.5**panel < narrowest
        half_width = 0.5**panel / (2 if is_last else 4)  # as a share of π
        for k in range(_NODES.size):
            cosine = _LAST_COSINES[panel, k] if is_last else _COSINES[panel, k]
            one = _wald(x * cosine, first, second) if is_wald else _gamma(x * cosine, first, second)
            mass = _WEIGHTS[k] * half_width * exp(one.value - peak.value)
            total += mass
            slope += mass * cosine * one.slope
            square += mass * cosine * cosine * (one.curvature + one.slope * one.slope)
        if is_last:
            break
    slope /= total
    _put(out, i, True, peak.value + math.log(total), math.copysign(slope, s), square / total - slope * slope)


@compiled
def exponential_in_plane(s: Floats, scale: Floats, out: Floats) -> None:
    """m = 1 / √(1 - scale² s²), the square root of a Laplace kernel's."""
    for i in range(s.size):
        _two_tails(out, i, s[i], scale[i], scale[i], 0.0)
        for row in range(3):
            out[row, i] /= 2


@inlined
def _gamma(s: float, scale: float, shape: float) -> _Moments:
    """E[e^{sr}] = (1 - scale s)^-shape"""
    tilted = scale / (1 - scale * s)
    return _Moments(-shape * log(1 - scale * s), shape * tilted, shape * tilted * tilted)


@compiled
def gamma_on_line(s: Floats, scale: Floats, shape: Floats, out: Floats) -> None:
    for i in range(s.size):
        exists = abs(s[i]) * scale[i] < _JUST_BELOW_ONE
        _both_ways(out, i, exists, _gamma(s[i], scale[i], shape[i]), _gamma(-s[i], scale[i], shape[i]))


@compiled
def gamma_in_plane(s: Floats, scale: Floats, shape: Floats, out: Floats) -> None:
    for i in range(s.size):
        _put(out, i, False, 0.0, 0.0, 0.0)
        if abs(s[i]) * scale[i] < _JUST_BELOW_ONE:
            _all_round(out, i, s[i], 1 / scale[i], False, scale[i], shape[i])


@inlined
def _wald(s: float, mean: float, shape: float) -> _Moments:
    """ln E[e^{sr}] = (shape / mean)(1 - root) = 2 mean s / (1 + root), with root² = 1 - 2 mean² s / shape."""
    root = math.sqrt(max(1 - 2 * mean * mean * s / shape, 1e-16))  # the slope stays finite at the range's end
    return _Moments(2 * mean * s / (1 + root), mean / root, (mean / root) ** 3 / shape)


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
    """m = (₁F₁(1; n + 1; x) + ₁F₁(1; n + 1; -x)) / 2, with x = reach |s| and n = shape."""
    for i in range(s.size):
        x, n = abs(s[i]) * reach[i], shape[i]
        if x > 40 + 3 * n:  # then m = e^x n! / 2xⁿ to rounding
            value = x + math.lgamma(n + 1) - n * math.log(x) - math.log(2)
            slope, curvature = 1 - n / x, n / x**2
        else:
            # The odd powers of the two hypergeometric series cancel, so every term is positive.
            # `term` is the term of order k divided by x², which keeps x = 0 regular.
            total = first = second = 0.0
            k, term = 2.0, 1 / ((n + 1) * (n + 2))
            while term > _NEGLIGIBLE * total:
                total += term
                first += k * term
                second += k * (k - 1) * term
                term *= x * x / ((n + k + 1) * (n + k + 2))
                k += 2
            whole = 1 + x * x * total
            value, slope = math.log(whole), x * first / whole
            curvature = second / whole - slope * slope
        _put(out, i, True, value, math.copysign(slope, s[i]) * reach[i], curvature * reach[i] ** 2)
