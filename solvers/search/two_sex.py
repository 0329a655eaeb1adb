"""What two sexes add to the search: several minima, a top speed for each sex, and a rear that can win."""

import math
from dataclasses import replace

import numpy as np

from solvers.arrays import Floats, Ints, Mask
from solvers.growth.curve import Curve
from solvers.growth.methods import curve_of
from solvers.growth.two_sex import CoupleCurve
from solvers.search.descent import AT_INFINITY, FAILED, Minimum, descend
from solvers.search.global_check import find_lower

_GLOBAL_TOLERANCE = 1e-10  # relative; a minimum that is lower by less is not looked for
_ROUNDING = 1e-13  # of u
_MAX_MINIMA = 12  # more than two have never been seen
_TOWARDS_INFINITY = (1e-9, 1e-7, 1e-4, 1.0)  # shares of the farthest s; most cells leave at the first
_LEVELLED = 1e-2  # of the typical distance: u' that rose less over the last of those steps has a limit
_STANDING = 1e-7  # of the typical distance: a top speed within this of 0 is 0


def make_global(curve: CoupleCurve, found: Minimum, speed: bool) -> None:
    """Move local minima to lower ones, until no point of the curve is lower."""
    cells = np.flatnonzero(~curve.convex & (curve.limit > 0))
    for _ in range(_MAX_MINIMA):
        cells = cells[np.isfinite(found.value[cells])]
        if not cells.size:
            return
        value, s, zero = found.value[cells], found.s[cells], np.zeros(cells.size)
        # The line lies just below the minimum, so that rounding cannot seem to beat it.
        noise = _GLOBAL_TOLERANCE * np.abs(curve.origin[cells]) + _ROUNDING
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
    found.update(cells, Minimum.filled(cells.size, FAILED, math.nan, math.nan))


def hold_to_top_speeds(curve: CoupleCurve, found: Minimum, speed: bool) -> list[tuple[Curve, Minimum]]:
    """Matings cannot outrun either sex: c = min(formula, V_female, V_male), with V = lim u(s)/s of one sex.

    Returns the couple's curve and that of each sex that sets the speed somewhere. Each has its minimum
    where it does, and -∞ elsewhere. Where a sex can only go backwards, the margin is -∞.
    """
    _, _, weight = curve.mating
    leaders: list[tuple[Curve, Minimum]] = [(curve, found)]
    to_beat = found.value.copy() if speed else -_STANDING * curve.distance
    for sex, counts in enumerate((weight < 1, weight > 0)):
        alone = curve_of(replace(curve.subject, sexes=(sex,), origin=None))
        top = _top_speed(alone, counts, to_beat)
        _give_up(found, np.flatnonzero(np.isnan(top)))
        held = top < to_beat
        if not held.any():
            continue
        for _, earlier in leaders:
            earlier.value[held] = -math.inf
        if speed:
            to_beat = np.where(held, top, to_beat)
            value = np.where(held, top, -math.inf)
            leaders.append((alone, Minimum.filled(len(curve), AT_INFINITY, value, alone.farthest)))
    return leaders


def _top_speed(alone: Curve, wanted: Mask, to_beat: Floats) -> Floats:
    """lim u'(s) as s → ∞, where that is below `to_beat`; +∞ elsewhere. u' rises, so most cells show early."""
    top = np.full(len(alone), math.inf)
    cells = np.flatnonzero(wanted & (alone.limit == math.inf) & (to_beat > -math.inf))
    s: Floats
    s, u, slope, rise = np.zeros((4, cells.size))
    for share in _TOWARDS_INFINITY:
        if not cells.size:
            return top
        last_s, last_slope = s, slope
        s = share * alone.farthest[cells]
        u, slope, _ = alone.at(s, cells, u + slope * (s - last_s))
        top[cells[np.isnan(u) & (to_beat[cells] < math.inf)]] = math.nan
        slower = (u < math.inf) & (slope < to_beat[cells])
        cells, s, u, slope, rise = (array[slower] for array in (cells, s, u, slope, slope - last_slope))
    distance = alone.distance[cells]
    slope[np.abs(slope) < _STANDING * distance] = 0.0
    top[cells] = np.where(rise < _LEVELLED * distance, slope, math.inf)
    return top


def may_collapse(curve: CoupleCurve, speed: Floats) -> Mask:
    """False where the rear cannot overtake a front of this speed, which spares the search for its speed.

    The rear is faster if the couple's gain is below 1 at some s < 0 on the line u = speed × s. Each sex's log
    gain is convex, so that cannot be if both fall along the line at s = 0: if neither drifts faster.
    """
    cells = np.arange(len(curve))
    _, slope, diverged = curve.tangents(np.zeros(len(curve)), cells, curve.origin, speed).swapaxes(0, 1)
    return ~((slope <= 0) & (diverged == 0)).all(axis=0)
