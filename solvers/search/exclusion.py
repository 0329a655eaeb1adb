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
from solvers.growth.elimination.mating import log_mean
from solvers.growth.two_sex import CoupleCurve
from solvers.search.marching import OPEN, OUTCOME, march
from solvers.tiles import copy_in, copy_out, get, put, put_if, tiles
from solvers.vectors import LANES, Truths, Vector, where

_MAX_STEPS = 2000
_FIRST_STRIDE, _SHORTEST_STRIDE, _LONGEST_STRIDE = 1e-4, 1e-12, 1e3  # relative to s
_NEAREST = 1e-22  # times the farthest s: where the march towards 0 ends

# A tangent is a value, a slope and whether it is a wall: an inner loop's tangent, which makes the gain
# infinite where it is ≥ 0.
Tangent = tuple[Vector, Vector, Truths]

# Rows of the state. The outcome is the lower point. Each sex's tangent takes three rows.
_TRIAL, _REACHED, _STRIDE, _END, _LEVEL, _SLOPE, _MATING, _OLD, _NEW, _ROWS = 1, 2, 3, 4, 5, 6, 7, 10, 16, 22


def find_lower(curve: CoupleCurve, cells: Ints, s: Floats, level: Floats, slope: Floats) -> Floats:
    """An s at which u(s) is below the line: 0 where there is none, NaN where that could not be decided."""
    anchor = curve.tangents(s, cells, level + slope * s, slope)
    mating = curve.mating.take(cells, axis=1)

    def towards(end: Floats) -> Floats:
        state, trials, heights = tiles(math.ceil(cells.size / LANES), _ROWS), s.copy(), np.empty(cells.size)
        _begin(state, np.vstack([s, s, np.full(s.size, _FIRST_STRIDE), end, level, slope, mating, *anchor]))
        _advance(state, anchor, trials, heights)

        def advance(open_: Ints) -> int:
            points, u = trials[: open_.size], heights[: open_.size]
            return _advance(state, curve.tangents(points, cells[open_], u, slope[open_]), points, u)

        return march(state, advance, (trials, heights), 1, _MAX_STEPS)[0]

    farthest = curve.farthest[cells]
    beyond, before = towards(farthest), towards(farthest * _NEAREST)
    return np.where(beyond == 0, before, beyond)


@compiled
def _begin(state: Floats, rows: Floats) -> None:
    for index in range(len(state)):
        tile = state[index]
        put(tile, OUTCOME, OPEN)
        for row in range(len(rows)):
            copy_in(tile, _TRIAL + row, rows[row], index * LANES)


@compiled
def _advance(state: Floats, seen: Floats, trials: Floats, heights: Floats) -> int:
    """Judge the tangents at `trials`, put the next points and the line's height there, and count the open."""
    left = 0
    for start in range(0, trials.size, LANES):
        tile = state[start // LANES]
        for row in range(6):
            copy_in(tile, _NEW + row, seen[row // 3, row % 3], start)
        _step(tile)
        put(tile, _NEW, get(tile, _LEVEL) + get(tile, _SLOPE) * get(tile, _TRIAL))
        copy_out(tile, _TRIAL, trials, start)
        copy_out(tile, _NEW, heights, start)
        left += sum(get(tile, OUTCOME) == OPEN)
    return left


@inlined
def _tangent(tile: Floats, row: int) -> Tangent:
    return get(tile, row), get(tile, row + 1), get(tile, row + 2) != 0


@inlined
def _line(tangent: Tangent, distance: Vector) -> Vector:
    return where(tangent[0] < math.inf, tangent[0] + tangent[1] * distance, math.inf)


@internal
def _couple(tile: Floats, female: Vector, male: Vector) -> Vector:
    return log_mean(female, male + get(tile, _MATING), get(tile, _MATING + 1), get(tile, _MATING + 2))[0]


@inlined
def _extend(tangent: Tangent, distance: Vector) -> Vector:
    """A lower bound on one sex's log gain from a single tangent; -∞ if it gives none."""
    line = _line(tangent, distance)
    # Being past a kernel's range says nothing about smaller s.
    walled = ((tangent[0] == math.inf) & (distance >= 0)) | ((tangent[0] < math.inf) & (line >= 0))
    return where(tangent[2], where(walled | (distance == 0), math.inf, -math.inf), line)


@inlined
def _knot(near: Tangent, far: Tangent, width: Vector) -> Vector:
    """How far into an interval one sex's bound passes from the near tangent to the far one."""
    knot = (_line(far, -width) - near[0]) / (near[1] - far[1])
    knot = where(near[2] & ~far[2], where(near[0] < math.inf, -near[0] / near[1], 0.0), knot)
    knot = where(far[2] & ~near[2], where(far[0] < math.inf, width - far[0] / far[1], width), knot)
    return where(abs(knot) < math.inf, min(max(knot, 0.0), width), 0.0)


@inlined
def _bound(near: Tangent, far: Tangent, width: Vector, knot: Vector, at: Vector) -> Vector:
    walls = max(_extend(near, knot), _extend(far, knot - width))
    walls = where(near[0] == math.inf, math.inf, where(far[0] == math.inf, _extend(near, width), walls))
    from_near, from_far = _line(near, at), _line(far, at - width)
    bound = where(far[2], where(at > knot, math.inf, from_near), max(from_near, from_far))
    return where(near[2], where(far[2], walls, where(at < knot, math.inf, from_far)), bound)


@inlined
def _is_clear(tile: Floats, near: int, far: int, width: Vector) -> Truths:
    """Whether the couple's log gain is at least 0 between two points, the `near` one at the smaller s."""
    she, he = (_tangent(tile, near), _tangent(tile, far)), (_tangent(tile, near + 3), _tangent(tile, far + 3))
    knots, clear = (_knot(she[0], she[1], width), _knot(he[0], he[1], width)), width >= 0
    for at in knots:
        female, male = _bound(she[0], she[1], width, knots[0], at), _bound(he[0], he[1], width, knots[1], at)
        clear = clear & (_couple(tile, female, male) >= 0)
    return clear


@inlined
def _at(tile: Floats, row: int, distance: Vector) -> Vector:
    return _couple(tile, _extend(_tangent(tile, row), distance), _extend(_tangent(tile, row + 3), distance))


@internal
def _step(tile: Floats) -> None:
    trial, stride, end = get(tile, _TRIAL), get(tile, _STRIDE), get(tile, _END)
    width = trial - get(tile, _REACHED)
    judged = (get(tile, OUTCOME) == OPEN) & (width != 0)
    if sum(judged):
        gain = _at(tile, _NEW, 0 * width)
        beaten = judged & (~(gain >= 0) | math.isnan(get(tile, _NEW) + get(tile, _NEW + 3)))
        put_if(beaten, tile, OUTCOME, where(gain < 0, trial, math.nan))
        near, far = (_OLD, _NEW) if sum(judged & (width > 0)) else (_NEW, _OLD)  # all lanes go the same way
        passed = judged & ((stride < _SHORTEST_STRIDE) | _is_clear(tile, near, far, abs(width)))
        put_if(passed, tile, _REACHED, trial)
        put_if(judged, tile, _STRIDE, where(passed, min(stride * 6, _LONGEST_STRIDE), stride / 4))
        for row in range(6):
            put_if(passed, tile, _OLD + row, get(tile, _NEW + row))
    reached, factor = get(tile, _REACHED), 1 + get(tile, _STRIDE)
    rest = end - reached
    put_if((get(tile, OUTCOME) == OPEN) & ((rest == 0) | (_at(tile, _OLD, rest) >= 0)), tile, OUTCOME, 0.0)
    trial = where(rest > 0, min(reached * factor, end), max(reached / factor, end))
    put_if(get(tile, OUTCOME) == OPEN, tile, _TRIAL, trial)
