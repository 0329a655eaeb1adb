"""A shortcut for fine grids: solve a sample of the cells, and interpolate s* between them.

One evaluation of the curve then finishes most cells, by the same test that ends a descent. The others are
left to the descent, so a poor interpolation costs time and never accuracy.
"""

import math
from collections.abc import Callable

import numpy as np

from solvers.arrays import Floats, Ints, Mask
from solvers.compiler import compiled
from solvers.growth.class_curve import AT_LIMIT
from solvers.growth.curve import Curve, of_cells
from solvers.search.descent import (
    INTERIOR,
    Minimum,
    descend,
    is_last_step,
    load_point,
    newton_step,
    value_after,
)
from solvers.vectors import WIDTH, load, store, where

_SPACING = 16  # every so many cells, one is in the sample
_FEWEST = 2048  # cells; for fewer, a second descent costs more in the interpreter than it saves
_ROUGH = 0.01  # a third difference of s* this large, relative to s*, marks a jump, as to a grid's next row
_WORTHWHILE = 0.2  # the share of the cells that must lie on smooth stretches
_SHORT = 0.1  # relative; a longer step is left to the descent, which has a bracket
# The weights of four sampled cells in the cubic through them, at each cell between the middle two.
_CUBIC = np.linalg.solve(np.vander([-1, 0, 1, 2]).T, np.vander(np.arange(_SPACING) / _SPACING, 4).T).copy()


def from_sample(
    curve: Curve, cells: Ints, at_origin: Callable[[Ints], Floats], speed: bool
) -> Minimum | None:
    """The minima of `cells`, or None if they are too few or vary too roughly from one to the next."""
    if cells.size < _FEWEST:
        return None
    sampled = cells[::_SPACING].copy()
    known = at_origin(sampled)
    u, slope, curvature = known
    # The minimum that a parabola would have is free, and about as smooth as the true one.
    if _smooth(np.sqrt(u / curvature) if speed else -slope / curvature).mean() < _WORTHWHILE:
        return None
    sample = descend(curve, sampled, known, speed)
    sample_s = np.where(sample.outcome == INTERIOR, sample.s, math.nan)
    smooth = _smooth(sample_s)
    if smooth.mean() < _WORTHWHILE:
        return None

    sample_u = sample.value * sample_s if speed else sample.value
    limits = of_cells(curve.limit, cells)
    # Cells that get no interpolation are evaluated at s = 0, which is where their descent begins.
    s, guess = np.zeros(cells.size), np.array(of_cells(curve.origin, cells))
    _interpolate(sample_s, sample_u, smooth, limits, s, guess)
    rows = curve.at(s, cells, guess)
    found = Minimum(np.full(cells.size, float(INTERIOR)), np.empty(cells.size), s)
    _take_one_step(rows, limits, speed, s, guess, found.value)

    rest = np.flatnonzero(np.isnan(found.value))
    _, slope, curvature = rows
    known = np.stack([guess[rest], slope[rest], curvature[rest]])
    found.update(rest, descend(curve, cells[rest], known, speed, s[rest]))
    return found


def _smooth(s: Floats) -> Mask:
    """For each four values in a row, whether a cubic will do between the middle two."""
    return np.abs(np.diff(s, 3)) < _ROUGH * np.minimum(s[1:-2], s[2:-1])


@compiled
def _interpolate(
    sample_s: Floats, sample_u: Floats, smooth: Mask, limits: Floats, s: Floats, u: Floats
) -> None:
    """Fill in s* and u(s*) between the sampled cells k and k + 1, wherever that is `smooth`."""
    for k in range(1, sample_s.size - 2):
        if smooth[k - 1]:
            for offset in range(_SPACING):
                cell, point, height = np.uint64(k * _SPACING + offset), 0.0, 0.0
                for j in range(4):
                    point += _CUBIC[j, offset] * sample_s[k - 1 + j]
                    height += _CUBIC[j, offset] * sample_u[k - 1 + j]
                if 0 < point < limits[cell]:
                    s[cell], u[cell] = point, height


@compiled
def _take_one_step(rows: Floats, limits: Floats, speed: bool, s: Floats, u: Floats, least: Floats) -> None:
    """Move `s` and `u` by Newton's step where it is short. `least` is the minimum if that ends the search."""
    for start in range(0, s.size, WIDTH):
        point, limit = load_point(s, rows, start), load(limits, start) * (1 - AT_LIMIT)
        step = newton_step(point, speed)
        usable = (point.u < math.inf) & (abs(step) < _SHORT * point.s) & (point.s + step < limit)
        done = usable & is_last_step(point, step, limit, speed)
        store(least, start, where(done, value_after(point, step, speed), math.nan))
        store(s, start, where(usable, point.s + step, point.s))
        store(u, start, where(usable, point.u + step * point.slope, load(u, start)))
