"""Prove that a two-sex minimum is the global one, or find a point that is lower.

A point beats the minimum exactly where the couple's log gain is negative on the line u = level + slope·s
through it. Along that line each sex's log gain is convex, so its tangents lie below it, and ln B is
concave and increasing. The mating function of the tangents is therefore a lower bound that is least at
the tangents' crossings. Two marches, away from the minimum in each direction, clear interval after
interval with it.
"""

import math

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled, inlined, internal
from solvers.growth.curve import Curve
from solvers.growth.mating import log_mean

_MAX_STEPS = 2000
_FIRST_STRIDE, _SHORTEST_STRIDE, _LONGEST_STRIDE = 1e-4, 1e-12, 1e3  # relative to s
_NEAREST = 1e-22  # times the farthest s: where the march towards 0 ends
_VALUE, _SLOPE, _WALL = range(3)  # a wall is an inner loop's tangent: the gain is infinite where it is ≥ 0


def find_lower(curve: Curve, cells: Ints, s: Floats, level: Floats, slope: Floats) -> Floats:
    """An s at which u(s) is below the line: 0 where there is none, NaN where that could not be decided."""
    assert curve.mating is not None
    lower = np.zeros(cells.size)
    mating, farthest = curve.mating[cells], curve.farthest[cells]
    anchor = curve.tangents(s, cells, level + slope * s, slope)
    for end in (farthest, farthest * _NEAREST):
        open_ = np.flatnonzero(lower == 0)
        reached, known, stride = s.copy(), anchor.copy(), np.full(cells.size, _FIRST_STRIDE)
        trial, seen = s[open_], anchor[open_]
        for _ in range(_MAX_STEPS):
            left = _march(open_, trial, seen, reached, known, stride, end, mating, lower)
            open_, trial = open_[:left], trial[:left]
            if not left:
                break
            seen = curve.tangents(trial, cells[open_], level[open_] + slope[open_] * trial, slope[open_])
        lower[open_] = math.nan
    return lower


@inlined
def _line(tangent: Floats, distance: float) -> float:
    return tangent[_VALUE] + tangent[_SLOPE] * distance if tangent[_VALUE] < math.inf else math.inf


@inlined
def _couple(female: float, male: float, mating: Floats) -> float:
    return log_mean(female, male + mating[0], mating[1], mating[2])[0]


@internal
def _extend(tangent: Floats, distance: float) -> float:
    """A lower bound on one sex's log gain from a single tangent; -∞ if it gives none."""
    if not tangent[_WALL]:
        return _line(tangent, distance)
    if tangent[_VALUE] == math.inf:  # past a kernel's range, which says nothing about smaller s
        return math.inf if distance >= 0 else -math.inf
    return math.inf if distance == 0 or _line(tangent, distance) >= 0 else -math.inf


@internal
def _knot(near: Floats, far: Floats, width: float) -> float:
    """How far into an interval one sex's bound passes from the near tangent to the far one."""
    if near[_WALL] == far[_WALL]:
        knot = (_line(far, -width) - near[_VALUE]) / (near[_SLOPE] - far[_SLOPE])
    elif near[_WALL]:
        knot = -near[_VALUE] / near[_SLOPE] if near[_VALUE] < math.inf else 0.0
    else:
        knot = width - far[_VALUE] / far[_SLOPE] if far[_VALUE] < math.inf else width
    return min(max(knot, 0.0), width) if abs(knot) < math.inf else 0.0


@internal
def _bound(near: Floats, far: Floats, width: float, knot: float, at: float) -> float:
    if near[_WALL] and far[_WALL]:
        if near[_VALUE] == math.inf:
            return math.inf
        if far[_VALUE] == math.inf:
            return _extend(near, width)
        return max(_extend(near, knot), _extend(far, knot - width))
    if near[_WALL]:
        return math.inf if at < knot else _line(far, at - width)
    if far[_WALL]:
        return math.inf if at > knot else _line(near, at)
    return max(_line(near, at), _line(far, at - width))


@internal
def _is_clear(near: Floats, far: Floats, width: float, mating: Floats) -> bool:
    """Whether the couple's log gain is at least 0 between two points, the `near` one at the smaller s."""
    her_knot, his_knot = _knot(near[0], far[0], width), _knot(near[1], far[1], width)
    for at in (her_knot, his_knot):
        female, male = (
            _bound(near[0], far[0], width, her_knot, at),
            _bound(near[1], far[1], width, his_knot, at),
        )
        if not _couple(female, male, mating) >= 0:
            return False
    return True


@compiled
def _march(
    open_: Ints,
    trials: Floats,
    seen: Floats,
    reached: Floats,
    known: Floats,
    strides: Floats,
    ends: Floats,
    matings: Floats,
    lower: Floats,
) -> int:
    """Judge each trial point, pack the next ones at the front, and count those."""
    left = 0
    for i in range(open_.size):
        cell, trial, new = open_[i], trials[i], seen[i]
        old, mating, end = known[cell], matings[cell], ends[cell]
        width = trial - reached[cell]
        if width:
            gain = _couple(_extend(new[0], 0.0), _extend(new[1], 0.0), mating)
            if not gain >= 0 or math.isnan(new[0, _VALUE] + new[1, _VALUE]):
                lower[cell] = trial if gain < 0 else math.nan
                continue
            near, far = (old, new) if width > 0 else (new, old)
            if strides[cell] < _SHORTEST_STRIDE or _is_clear(near, far, abs(width), mating):
                reached[cell], strides[cell] = trial, min(strides[cell] * 6, _LONGEST_STRIDE)
                for sex in range(2):
                    for k in range(3):
                        old[sex, k] = new[sex, k]
            else:
                strides[cell] /= 4
        rest = end - reached[cell]
        if rest == 0 or _couple(_extend(old[0], rest), _extend(old[1], rest), mating) >= 0:
            continue
        factor = 1 + strides[cell]
        open_[left] = cell
        trials[left] = min(reached[cell] * factor, end) if rest > 0 else max(reached[cell] / factor, end)
        left += 1
    return left
