"""The global minimum over s: a descent and, where u need not be convex, a proof that nothing is lower."""

import math
from collections.abc import Callable

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.growth.curve import Curve
from solvers.search import neighbours
from solvers.search.descent import FAILED, INTERIOR, Minimum, descend
from solvers.search.exclusion import find_lower

_GLOBAL_TOLERANCE = 1e-10
_MAX_MINIMA = 12


def lowest_speed(curve: Curve) -> Minimum:
    """inf u(s)/s, for cells with u(0) > 0; +∞ for a fat tail."""
    if curve.limit.min() > 0:
        found = _local_minimum(curve, np.arange(len(curve)), curve.at_zero, True)
    else:
        cells = np.flatnonzero(curve.limit > 0)
        found = Minimum(*np.tile([[INTERIOR], [math.inf], [math.nan]], len(curve)))
        found.update(cells, _local_minimum(curve, cells, curve.at_zero, True))
    _make_global(curve, found, True)
    return found


def lowest_growth(curve: Curve) -> Minimum:
    """inf u(s) over s ≥ 0."""
    start = curve.at_zero(np.arange(len(curve)))
    u, slope, _ = start
    found = Minimum(
        np.full(u.size, float(INTERIOR)), u.copy(), np.minimum(1e-9 / curve.size, curve.limit / 2)
    )
    cells = np.flatnonzero((curve.limit > 0) & (slope < 0))
    found.update(cells, _local_minimum(curve, cells, lambda chosen: start.take(chosen, axis=1), False))
    np.minimum(found.value, u, out=found.value)
    _make_global(curve, found, False)
    return found


def _local_minimum(curve: Curve, cells: Ints, at_zero: Callable[[Ints], Floats], speed: bool) -> Minimum:
    if cells.size >= neighbours.FEWEST:
        scouts = cells[:: neighbours.STRIDE].copy()
        found = descend(curve, scouts, at_zero(scouts), speed)
        s = np.where(found.outcome == INTERIOR, found.s, math.nan)
        u, known = found.value * s if speed else found.value, np.zeros((4, cells.size))
        if neighbours.interpolate(s, u, curve.pick(curve.limit, cells), known[3], known[0]) > cells.size / 5:
            unguided = np.flatnonzero(known[3] == 0)
            known[:3, unguided] = at_zero(cells[unguided])
            return descend(curve, cells, known[:3], speed, known[3])
    return descend(curve, cells, at_zero(cells), speed)


def _make_global(curve: Curve, found: Minimum, speed: bool) -> None:
    if curve.mating is None:
        return
    cells = np.flatnonzero(~curve.convex & (curve.limit > 0))
    for _ in range(_MAX_MINIMA):
        cells = cells[np.isfinite(found.value[cells])]
        if not cells.size:
            return
        value, s, zero = found.value[cells], found.s[cells], np.zeros(cells.size)
        # The line lies just below the minimum, so that rounding cannot seem to beat it.
        noise = _GLOBAL_TOLERANCE * np.abs(curve.growth[cells]) + 1e-13
        line = value - _GLOBAL_TOLERANCE * np.abs(value) - (noise / s if speed else noise)
        level, slope = (zero, line) if speed else (line, zero)
        lower = find_lower(curve, cells, s, level, slope)
        _give_up(found, cells[np.isnan(lower)])
        beaten = lower > 0
        cells = cells[beaten]
        known = np.stack([level + slope * lower, zero, zero])[:, beaten]
        found.update(cells, descend(curve, cells, known, speed, lower[beaten]))
    _give_up(found, cells)


def _give_up(found: Minimum, cells: Ints) -> None:
    found.value[cells] = found.s[cells] = math.nan
    found.outcome[cells] = FAILED
