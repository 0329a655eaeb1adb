"""m(s) of a density as a compiled sum over fixed nodes, for waves too steep for the series of moments."""

import functools

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from solvers.arrays import Floats, Mask
from solvers.compiler import compiled, inlined
from solvers.elementary import exp
from solvers.kernels.family import ANY_GEOMETRY, Family
from solvers.kernels.nodes import (
    LOG_NEGLIGIBLE,
    NODES_AT_ONCE,
    ROUNDING,
    Nodes,
    greatest_from_here_on,
    nodes,
    probe,
    sides,
)
from solvers.vectors import WIDTH, Vector, load, sqrt, store

# The tilted law peaks about 1/s short of R. The first rule resolves that up to sR = 1e4, the second to 1e12.
RULES = (nodes(512, -7, 7), nodes(2048, -12, 27))
FOR_SHARP_PEAKS = nodes(32768, -16, 27)
_LINE, _RADIAL = ANY_GEOMETRY.index("line"), ANY_GEOMETRY.index("radial")

# e^-z I₀(z) √(z + c) and e^-z I₁(z) (z + c)^1.5 / z are smooth in u = (z - c)/(z + c) for all z ≥ 0.
_C, _BESSEL_DEGREE = 6.0, 42  # good to 2e-14
_Z = _C * (1 + (_U := chebyshev.chebpts1(_BESSEL_DEGREE + 1))) / (1 - _U)
_I0_SERIES = chebyshev.chebfit(_U, special.i0e(_Z) * np.sqrt(_Z + _C), _BESSEL_DEGREE)
_I1_SERIES = chebyshev.chebfit(_U, special.i1e(_Z) * (_Z + _C) ** 1.5 / _Z, _BESSEL_DEGREE)


def fill(
    family: Family, geometry: str, rule: Nodes, tolerance: float, s: Floats, shapes: Floats, out: Floats
) -> Mask:
    """Put ln m and its two derivatives in `out`, and say where they have passed their check."""
    error = np.empty(s.size)
    at_once = NODES_AT_ONCE // rule.shares.size
    for start in range(0, s.size, at_once):
        part = slice(start, start + at_once)
        out[:, part], error[part] = _log_moments(family, geometry, rule, s[part], shapes[:, part])
    return error < tolerance + ROUNDING * np.abs(out[0])


def _log_moments(
    family: Family, geometry: str, rule: Nodes, s: Floats, shapes: Floats
) -> tuple[Floats, Floats]:
    """Rows ln m, (ln m)' and (ln m)'', and the error of ln m."""
    truncate, *values = shapes[:, :, None]
    end = _end(family, geometry, s, values, truncate)
    x = end * np.concatenate([side * rule.shares for side in sides(geometry)])
    log_mass = family.log_density_at(x, values) + np.tile(rule.log_weights, len(sides(geometry)))
    tilted = _Sums(geometry, s, x, log_mass)
    plain = _Sums("signed", np.zeros(s.size), x, log_mass)
    log_m = tilted.log_total - plain.log_total
    if not family.sharp_peaks:
        return np.stack([log_m, tilted.slope, tilted.curvature]), np.abs(tilted.error) + np.abs(plain.error)

    # Close to 0, K is 1. So whatever mass the nodes miss there is added to both sums, and its error cancels.
    assert family.survival
    log_kept = np.log((1 - family.survival(end, *values)[:, 0]) / end[:, 0])
    missed = np.exp(log_kept - tilted.log_total) - np.exp(-log_m)  # relative to the tilted sum
    slope = tilted.slope / (1 + missed)
    curvature = (tilted.curvature + tilted.slope**2) / (1 + missed) - slope**2
    error = np.abs(tilted.error - plain.error * np.exp(-log_m)) + ROUNDING * np.exp(-log_kept) / end[:, 0]
    return np.stack([tilted.log_total + np.log1p(missed) - log_kept, slope, curvature]), error


def _end(family: Family, geometry: str, s: Floats, values: list[Floats], truncate: Floats) -> Floats:
    """R: the longest move, or a shorter one beyond which both the law and the tilted law are negligible."""
    r, log_mass = probe(family, geometry, values, truncate)
    tilt = s[:, None] if geometry == "signed" else np.abs(s[:, None])
    log_tilted = log_mass + np.reshape(sides(geometry), (-1, 1, 1)) * tilt * r
    log_shares = (one.max(axis=0) - one.max(axis=(0, 2))[:, None] for one in (log_mass, log_tilted))
    negligible = greatest_from_here_on(functools.reduce(np.maximum, log_shares)) < LOG_NEGLIGIBLE
    return np.asarray(np.where(negligible, r, r[:, -1:]).min(axis=1, keepdims=True))


class _Sums:
    """ln Σ mass × K(s, x) over each cell's nodes, its two derivatives, and its relative error, signed."""

    def __init__(self, geometry: str, s: Floats, x: Floats, log_mass: Floats) -> None:
        exponent = (s if geometry == "signed" else np.abs(s))[:, None] * x
        log_height = exponent + log_mass
        log_peak = log_height.max(axis=1)
        by_lane = np.empty((s.size, 3, WIDTH))
        _sum_nodes(ANY_GEOMETRY.index(geometry), exponent, x, log_height, log_peak, by_lane)
        total, first, second = by_lane.sum(axis=2).T
        self.log_total: Floats = log_peak + np.log(total)
        self.slope: Floats = first / total * (1.0 if geometry == "signed" else np.sign(s))
        self.curvature: Floats = second / total - self.slope**2
        self.error: Floats = (by_lane[:, 0, ::2].sum(axis=1) - by_lane[:, 0, 1::2].sum(axis=1)) / total


@compiled
def _sum_nodes(
    geometry: int, exponent: Floats, x: Floats, log_height: Floats, log_peak: Floats, out: Floats
) -> None:
    """Σ mass × K, K' and K'' in units of e^log_peak, each as WIDTH partial sums. The height is mass × e^z."""
    for cell in range(len(x)):
        # Most nodes lie in tails that add nothing. The margin allows for I₀ being far below e^z.
        first, last, lowest = 0, x.shape[1] - 1, log_peak[cell] + 1.5 * LOG_NEGLIGIBLE
        while first < last and log_height[cell, first] < lowest:
            first += 1
        while first < last and log_height[cell, last] < lowest:
            last -= 1
        sums = out[cell]
        sums[:] = 0.0
        for start in range(first - first % WIDTH, last + 1, WIDTH):
            height = exp(load(log_height[cell], start) - log_peak[cell])
            k, dk, d2k = _scaled_transform(geometry, load(exponent[cell], start))
            move = load(x[cell], start)
            store(sums[0], 0, load(sums[0], 0) + height * k)
            store(sums[1], 0, load(sums[1], 0) + height * dk * move)
            store(sums[2], 0, load(sums[2], 0) + height * d2k * move * move)


@inlined
def _scaled_transform(geometry: int, z: Vector) -> tuple[Vector, Vector, Vector]:
    """e^-z times the transform of one move (cosh z, I₀(z) or e^z), and times its two derivatives by z."""
    if geometry == _LINE:
        backward = exp(-2 * z)
        return (1 + backward) / 2, (1 - backward) / 2, (1 + backward) / 2
    if geometry == _RADIAL:
        inverse = 1 / (z + _C)
        u, root = (z - _C) * inverse, sqrt(inverse)
        i0 = _chebyshev(_I0_SERIES, u) * root
        i1_over_z = _chebyshev(_I1_SERIES, u) * root * inverse
        return i0, i1_over_z * z, i0 - i1_over_z
    one = 0 * z + 1
    return one, one, one


@inlined
def _chebyshev(series: Floats, u: Vector) -> Vector:
    """Clenshaw's recurrence: b_k = a_k + 2u b_{k+1} - b_{k+2}."""
    twice = 2 * u
    newer = older = 0 * u
    for order in range(series.size - 1, 0, -1):
        newer, older = twice * newer + (series[order] - older), newer
    return u * newer + (series[0] - older)
