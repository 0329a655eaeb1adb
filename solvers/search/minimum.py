"""The global minimum over s: a descent and, where u need not be convex, a proof that nothing is lower."""

import math

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.growth.curve import Curve
from solvers.search.descent import AT_EDGE, FAILED, INTERIOR, Minimum, descend
from solvers.search.exclusion import find_lower

_GLOBAL_TOLERANCE = 1e-10
_MAX_MINIMA = 12


def lowest_speed(curve: Curve, at_zero: Floats) -> Minimum:
    """inf u(s)/s, for cells with u(0) > 0; +∞ for a fat tail. `at_zero` has rows u, u' and u''."""
    found = Minimum(
        np.full(len(curve), math.inf), np.full(len(curve), math.nan), np.full(len(curve), INTERIOR)
    )
    cells = np.flatnonzero(curve.limit > 0)
    start = at_zero if cells.size == len(curve) else at_zero[:, cells]
    found.update(cells, _descend_from_zero(curve, cells, np.sqrt(2 * start[0] / start[2]), start, True))
    _make_global(curve, found, at_zero[0], True)
    found.outcome[(found.outcome == INTERIOR) & (found.s > curve.limit * (1 - 1e-9))] = AT_EDGE
    return found


def lowest_growth(curve: Curve, at_zero: Floats) -> Minimum:
    """inf u(s) over s ≥ 0."""
    u, slope, bend = at_zero
    found = Minimum(u.copy(), np.minimum(1e-9 / curve.size, curve.limit / 2), np.full(len(curve), INTERIOR))
    cells = np.flatnonzero((curve.limit > 0) & (slope < 0))
    downhill = _descend_from_zero(curve, cells, -(slope / bend)[cells], at_zero[:, cells], False)
    found.update(cells, downhill)
    np.minimum(found.value, u, out=found.value)
    _make_global(curve, found, u, False)
    return found


def _descend_from_zero(curve: Curve, cells: Ints, s: Floats, at_zero: Floats, speed: bool) -> Minimum:
    """Descend from the minimum `s` of u's Taylor parabola, pulled inside the kernels' range."""
    u, slope, bend = at_zero
    size = curve.size[cells]
    s = np.where(s > 0, np.minimum(s, 100 / size), 1 / size)
    s = np.minimum(s / np.sqrt(1 + (s / curve.limit[cells]) ** 2), 0.95 * curve.limit[cells])
    guess = u + s * (slope + s * bend / 2)
    return descend(curve, cells, s, np.where(np.isfinite(guess), guess, u), at_zero, speed)


def _make_global(curve: Curve, found: Minimum, growth: Floats, speed: bool) -> None:
    if curve.mating is None:
        return
    cells = np.flatnonzero(~curve.convex & (curve.limit > 0))
    for _ in range(_MAX_MINIMA):
        cells = cells[np.isfinite(found.value[cells])]
        if not cells.size:
            return
        value, s, zero = found.value[cells], found.s[cells], np.zeros(cells.size)
        # The line lies just below the minimum, so that rounding cannot seem to beat it.
        noise = _GLOBAL_TOLERANCE * np.abs(growth[cells]) + 1e-13
        line = value - _GLOBAL_TOLERANCE * np.abs(value) - (noise / s if speed else noise)
        level, slope = (zero, line) if speed else (line, zero)
        lower = find_lower(curve, cells, s, level, slope)
        _give_up(found, cells[np.isnan(lower)])
        beaten = lower > 0
        cells = cells[beaten]
        found.update(
            cells, descend(curve, cells, lower[beaten], (level + slope * lower)[beaten], None, speed)
        )
    _give_up(found, cells)


def _give_up(found: Minimum, cells: Ints) -> None:
    found.value[cells] = found.s[cells] = math.nan
    found.outcome[cells] = FAILED
