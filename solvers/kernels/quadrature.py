"""ln m(s) and its two derivatives for one cell and one s at a time, from a kernel's atoms or its density.

With K(s, x) the transform of one move (e^{sx}, cosh sx or I₀(sx)), m = E[K], and under the law tilted by K

    (ln m)' = mean of K'/K,   (ln m)'' = mean of K''/K - (ln m)'².
"""

import math
from collections.abc import Callable
from typing import NamedTuple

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
_NODES_AT_ONCE = 100_000
_MAX_ROUNDS = 60
_MAX_PANELS = 400  # per integral and round; only a density with rounding noise gets there
_TOLERANCE = 1e-14  # of one panel's error, relative to the whole integral
_LAST_RESORT = 1e-9  # the same, for a panel that may not be halved again; a greater error gives NaN
_ROUNDING = 1e-15  # of a logarithm, relative to its size: no halving gets below that
_LOG_OF_NOTHING = -1e300  # finite, so that differences of it are not NaN


class _Transform(NamedTuple):
    log: Floats  # ln K
    first: Floats  # K'/K
    second: Floats  # K''/K


def end_of_range(family: Family, s: Floats, shapes: Floats) -> Floats:
    """The |s| at which m ends on the side of s. `shapes` has rows `truncate` and the parameters."""
    truncate, *values = shapes
    tail = np.where(np.signbit(s), family.tail(-1, *values), family.tail(1, *values))
    return np.where(np.isfinite(truncate), math.inf, tail)


@np.errstate(all="ignore")
def log_moments(family: Family, geometry: str, s: Floats, shapes: Floats) -> Floats:
    """Rows ln m, (ln m)' and (ln m)''. `shapes` has rows `truncate` and the parameters."""
    out = np.zeros((3, s.size))
    exists = np.abs(s) < end_of_range(family, s, shapes)
    out[0, ~exists & (s != 0)] = math.inf
    cells = np.flatnonzero(exists)
    if family.atoms:
        method, nodes = _over_atoms, family.atoms(*shapes[1:, :1])[0].shape[-1]
    else:
        method, nodes = _over_density, _NODES.size * _EDGES.size
    at_once = max(1, _NODES_AT_ONCE // nodes)
    for start in range(0, cells.size, at_once):
        part = cells[start : start + at_once]
        truncate, *values = shapes[:, part]
        out[:, part] = method(family, geometry, s[part], tuple(values), truncate)
    return out


@np.errstate(all="ignore")
def log_mass(family: Family, values: tuple[Floats, ...], shortest: Floats, longest: Floats) -> Floats:
    """ln of the density's integral over the moves whose length lies between two bounds."""
    return _log_integrals(family, "signed", np.zeros(shortest.size), values, shortest, longest).log


def _transform(geometry: str, s: Floats, x: Floats) -> _Transform:
    if geometry == "signed":
        return _Transform(s * x, x, x * x)
    z = np.abs(s * x)
    if geometry == "line":
        return _Transform(z + np.log1p(np.expm1(-2 * z) / 2), x * np.tanh(s * x), x * x)
    # I₀' = I₁ and I₀'' = I₀ - I₁/z. The scaled functions are e^-z times these.
    scaled_i0 = special.i0e(z)
    ratio = special.i1e(z) / scaled_i0
    ratio_over_z = np.where(z > 1e-9, ratio / z, 0.5)  # its limit at 0
    return _Transform(z + np.log(scaled_i0), x * np.copysign(ratio, s * x), x * x * (1 - ratio_over_z))


def _over_atoms(
    family: Family, geometry: str, s: Floats, values: tuple[Floats, ...], truncate: Floats
) -> Floats:
    assert family.atoms
    positions, weights = family.atoms(*values)
    weights = np.where(np.abs(positions) <= truncate[:, None], weights, 0.0)
    transform = _transform(geometry, s[:, None], positions)
    log_transform = np.where(weights > 0, transform.log, -math.inf)
    top = log_transform.max(axis=1)
    mass = weights * np.exp(log_transform - top[:, None])
    total = mass.sum(axis=1)
    slope = (mass * transform.first).sum(axis=1) / total
    square = (mass * transform.second).sum(axis=1) / total
    return np.stack([top + np.log(total / weights.sum(axis=1)), slope, square - slope**2])


def _over_density(
    family: Family, geometry: str, s: Floats, values: tuple[Floats, ...], truncate: Floats
) -> Floats:
    # Each s needs its own integral, and the one at s = 0 that normalises the density.
    own, at_zero = slice(0, s.size), slice(s.size, None)
    both_s, twice = np.append(s, np.zeros(s.size)), tuple(np.tile(value, 2) for value in values)
    found = _log_integrals(family, geometry, both_s, twice, np.zeros(both_s.size), np.tile(truncate, 2))
    slope = found.first[own]
    return np.stack([found.log[own] - found.log[at_zero], slope, found.second[own] - slope**2])


def _log_integrals(
    family: Family, geometry: str, s: Floats, values: tuple[Floats, ...], shortest: Floats, longest: Floats
) -> _Transform:
    """ln ∫ K f dx over moves of the given lengths, and the tilted means of K'/K and K''/K."""
    low, high = family.bounds(values, longest)
    size = np.broadcast_to(family.size(*values), s.size)
    # Each integral has up to two halves, one on either side of 0, from a `near` length to a `far` one.
    cell, side = np.tile(np.arange(s.size), 2), np.repeat([1.0, -1.0], s.size)
    near = np.maximum(np.where(side > 0, low[cell], -high[cell]), shortest[cell])
    far = np.where(side > 0, high[cell], -low[cell])
    cell, side, near, far = (array[far > near] for array in (cell, side, near, far))

    def integrand(halves: Ints, y: Floats) -> tuple[Floats, _Transform]:
        # y runs over the whole line: length = near + span × logistic(y), or near + size × e^y if far is ∞.
        half = halves[:, None]
        bounded = np.isfinite(far[half])
        span = np.where(bounded, far[half] - near[half], size[cell[half]])
        softplus = np.where(bounded, np.logaddexp(0, y), 0.0)
        x = side[half] * (near[half] + span * np.exp(y - softplus))
        log_dx_dy = y - 2 * softplus + np.log(span)
        log_density = family.log_density_at(x, [value[cell[half]] for value in values])
        return log_density + log_dx_dy, _transform(geometry, s[cell[half]], x)

    return _integrate(integrand, cell, s.size)


def _integrate(
    integrand: Callable[[Ints, Floats], tuple[Floats, _Transform]], cell_of_half: Ints, cells: int
) -> _Transform:
    """Adaptive quadrature over y, for many integrals at once and in logarithms.

    Panels are halved until their Chebyshev series have died out. The node nearest to a narrow peak is
    the highest one, so its panel keeps being halved until the peak is resolved.
    """
    half = np.repeat(np.arange(cell_of_half.size), _EDGES.size - 1)
    start, stop = np.tile(_EDGES[:-1], cell_of_half.size), np.tile(_EDGES[1:], cell_of_half.size)
    # ∫ K f, ∫ K' f and ∫ K'' f over each cell's finished panels, in units of e^log_unit.
    sums, log_unit = np.zeros((3, cells)), np.full(cells, _LOG_OF_NOTHING)
    for round_ in range(_MAX_ROUNDS + 1):
        if not half.size:
            break
        cell, radius = cell_of_half[half], (stop - start) / 2
        middle = start + radius
        log_density, transform = integrand(half, middle[:, None] + radius[:, None] * _NODES)

        # Each panel's integrals and errors, in units of its own highest node.
        log_height = log_density + transform.log
        log_peak = np.maximum(log_height.max(axis=1), _LOG_OF_NOTHING)
        height = np.exp(log_height - log_peak[:, None]) * radius[:, None]
        mass = height * _WEIGHTS
        panels = np.stack([(mass * factor).sum(axis=1) for factor in (1, transform.first, transform.second)])
        error = sum(np.abs((height * row).sum(axis=1)) for row in _TO_SERIES[-3:])
        rounding = _ROUNDING * (mass * (np.abs(transform.log) + np.abs(log_peak[:, None]))).sum(axis=1)

        # Compare them with the whole integral so far, in units of the cell's highest node.
        log_top = log_unit.copy()
        np.maximum.at(log_top, cell, log_peak)
        relative = np.exp(log_peak - log_top[cell])
        whole = sums[0] * np.exp(log_unit - log_top) + np.bincount(cell, panels[0] * relative, cells)
        halve = relative * error > _TOLERANCE * whole[cell] + relative * rounding
        too_many = np.bincount(cell, minlength=cells)[cell] > _MAX_PANELS
        stuck = halve & (too_many | (round_ == _MAX_ROUNDS))
        panels[0, stuck & (relative * error > _LAST_RESORT * whole[cell])] = math.nan
        halve &= ~stuck

        done, old_unit = ~halve, log_unit.copy()
        np.maximum.at(log_unit, cell[done], log_peak[done])
        finished = panels[:, done] * np.exp(log_peak[done] - log_unit[cell[done]])
        sums = sums * np.exp(old_unit - log_unit) + [np.bincount(cell[done], row, cells) for row in finished]
        half = np.tile(half[halve], 2)
        start, stop = np.append(start[halve], middle[halve]), np.append(middle[halve], stop[halve])
    return _Transform(log_unit + np.log(sums[0]), sums[1] / sums[0], sums[2] / sums[0])
