"""ln m(s) and its two derivatives for a kernel without a formula, from its atoms or its density."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from solvers.arrays import Floats, Ints
from solvers.kernels.family import Family

# Clenshaw-Curtis: its nodes include a panel's ends, so a corner in the density cannot hide there.
_NODES = chebyshev.chebpts2(25)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 24))
_WEIGHTS = np.array([0 if k % 2 else 2 / (1 - k * k) for k in range(25)]) @ _TO_SERIES
_EDGES = np.array([-700, -300, -120, -50, -25, -12, -6, -3, -1.5, 0, 1.5, 3, 6, 12, 25, 50, 120, 300])
_MAX_ROUNDS = 60
_MAX_PANELS = 400  # per integral and round; only a density with rounding noise gets there


@np.errstate(all="ignore")
def log_moments(
    family: Family, geometry: str, s: Floats, values: tuple[Floats, ...], truncate: Floats
) -> Floats:
    """Rows ln m, (ln m)' and (ln m)'' at values of s where m exists."""
    out = np.empty((3, s.size))
    if family.atoms:
        method, width = _over_atoms, family.atoms(*(value[:1] for value in values))[0].size
    else:
        method, width = _over_density, _NODES.size * _EDGES.size
    batch = max(1, 100_000 // width)
    for start in range(0, s.size, batch):
        part = slice(start, start + batch)
        out[:, part] = method(
            family, geometry, s[part], tuple(value[part] for value in values), truncate[part]
        )
    return out


def _tilt(geometry: str, s: Floats, r: Floats) -> tuple[Floats, Floats, Floats]:
    """ln K, K'/K and K''/K in s, where K is the transform of one move of length r."""
    if geometry == "signed":
        return s * r, r, r * r
    z = np.abs(s * r)
    if geometry == "line":
        return z + np.log1p(np.expm1(-2 * z) / 2), r * np.tanh(s * r), r * r
    bessel = special.i0e(z)
    ratio = special.i1e(z) / bessel
    return z + np.log(bessel), r * np.copysign(ratio, s * r), r * r * (1 - np.where(z > 1e-9, ratio / z, 0.5))


def _over_atoms(
    family: Family, geometry: str, s: Floats, values: tuple[Floats, ...], truncate: Floats
) -> Floats:
    assert family.atoms
    positions, weights = family.atoms(*values)
    weights = np.where(np.abs(positions) <= truncate[:, None], weights, 0.0)
    log_transform, first, second = _tilt(geometry, s[:, None], positions)
    log_transform = np.where(weights > 0, log_transform, -math.inf)
    top = log_transform.max(axis=1)
    mass = weights * np.exp(log_transform - top[:, None])
    total = mass.sum(axis=1)
    slope = (mass * first).sum(axis=1) / total
    square = (mass * second).sum(axis=1) / total
    return np.stack([top + np.log(total / weights.sum(axis=1)), slope, square - slope**2])


def _over_density(
    family: Family, geometry: str, s: Floats, values: tuple[Floats, ...], truncate: Floats
) -> Floats:
    count = s.size
    low, high = family.bounds(values, truncate)
    size = np.broadcast_to(family.size(*values), count)
    # Each s needs its integral and the normalising one at s = 0, each in two halves that meet at 0.
    owner = np.tile(np.arange(2 * count), 2)
    cell, side = owner % count, np.repeat([1.0, -1.0], 2 * count)
    near = np.maximum(np.where(side > 0, low[cell], -high[cell]), 0)
    far = np.where(side > 0, high[cell], -low[cell])
    owner, cell, side, near, far = (array[far > near] for array in (owner, cell, side, near, far))
    tilt = np.where(owner < count, s[cell], 0.0)

    def integrand(half: Ints, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        assert family.log_density
        half = half[:, None]
        # y runs over the whole line and crowds the nodes towards both ends of the half.
        bounded = np.isfinite(far[half])
        span = np.where(bounded, far[half] - near[half], size[cell[half]])
        softplus = np.where(bounded, np.logaddexp(0, y), 0.0)
        x = side[half] * (near[half] + span * np.exp(y - softplus))
        density = family.log_density(x, *(value[cell[half]] for value in values))
        density = np.where(np.isfinite(density), density, -math.inf)
        transform, first, second = _tilt(geometry, tilt[half], x)
        return density + transform + y - 2 * softplus + np.log(span), np.abs(transform), first, second

    value, slope, square = _integrate(integrand, owner, 2 * count)
    return np.stack([value[:count] - value[count:], slope[:count], (square - slope**2)[:count]])


def _integrate(
    integrand: Callable[[Ints, Floats], tuple[Floats, Floats, Floats, Floats]], owner: Ints, count: int
) -> tuple[Floats, Floats, Floats]:
    """For many integrals at once: the logarithm of each, and the means of two more functions under it.

    Panels are halved until their Chebyshev series have died out. The node nearest to a narrow peak is
    the highest one, so its panel keeps being halved until the peak is resolved.
    """
    half = np.repeat(np.arange(owner.size), _EDGES.size - 1)
    start, stop = np.tile(_EDGES[:-1], owner.size), np.tile(_EDGES[1:], owner.size)
    level, sums = np.full(count, -1e300), np.zeros((3, count))  # of finished panels, in units of e^level
    for round_ in range(_MAX_ROUNDS + 1):
        radius, whose = (stop - start) / 2, owner[half]
        height, magnitude, first, second = integrand(
            half, (start + radius)[:, None] + radius[:, None] * _NODES
        )
        peak, top = np.maximum(height.max(axis=1), -1e300), level.copy()
        np.maximum.at(top, whose, peak)
        mass = np.exp(height - peak[:, None]) * radius[:, None]
        parts = [(mass * _WEIGHTS * factor).sum(axis=1) for factor in (1.0, first, second)]
        relative = np.exp(peak - top[whose])
        total = (sums[0] * np.exp(level - top) + np.bincount(whose, parts[0] * relative, count))[whose]
        error = relative * sum(np.abs((mass * row).sum(axis=1)) for row in _TO_SERIES[-3:])
        rounding = 1e-15 * relative * (mass * _WEIGHTS * (magnitude + np.abs(peak[:, None]))).sum(axis=1)
        halve = error > 1e-14 * total + rounding
        stuck = halve & ((np.bincount(whose, minlength=count)[whose] > _MAX_PANELS) | (round_ == _MAX_ROUNDS))
        parts[0][stuck & (error > 1e-9 * total)] = math.nan
        halve &= ~stuck
        previous, whose, peak = level.copy(), whose[~halve], peak[~halve]
        np.maximum.at(level, whose, peak)
        sums *= np.exp(previous - level)
        sums += [np.bincount(whose, part[~halve] * np.exp(peak - level[whose]), count) for part in parts]
        if not halve.any():
            break
        middle = (start + radius)[halve]
        half = np.tile(half[halve], 2)
        start, stop = np.concatenate([start[halve], middle]), np.concatenate([middle, stop[halve]])
    return level + np.log(sums[0]), sums[1] / sums[0], sums[2] / sums[0]
