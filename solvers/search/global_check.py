"""Prove that a two-sex minimum is the global one, or find a point that is lower.

Draw the line u = level + line_slope × s through the minimum. Another s is lower exactly where the couple's
log gain is negative on that line. Two walks, away from the minimum in each direction, clear one interval
after another with the lower `bounds` on that gain. A walk ends when the tangents at the point that it has
reached clear all the rest.
"""

import math

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled, inlined, internal
from solvers.growth.elimination.mating import Mating, load_mating
from solvers.growth.two_sex import CoupleCurve
from solvers.search.bounds import (
    Tangents,
    clear_ahead,
    clear_by_parabolas,
    clear_by_tangents,
    copy_tangents,
    load_tangents,
)
from solvers.search.lockstep import iterate
from solvers.vectors import WIDTH, State, Truths, Vector, count, isnan, load, maximum, minimum, store, where

_MAX_STEPS = 2000  # a few dozen are usual
_NEAREST = 1e-22  # times the farthest s: where the walk towards 0 ends
# A stride is the relative change of s from one point to the next.
_SHORTEST_STRIDE = 1e-12  # so short an interval holds nothing but rounding, and counts as clear
# These decide only how many steps it takes.
_FIRST_STRIDE, _SHORTEST_FIRST_STRIDE = 0.5, 1e-2
_FIRST_TURN = 0.8  # of the distance at which B turns to the other sex
_LONGEST_OUTWARDS, _LONGEST_INWARDS = 1e3, 1 - 1e-3
_LONGER, _SHORTER = 6.0, 2.0  # factors, after an interval that is clear and after one that is not
_CAUTIOUS = 1.2  # instead of _LONGER, just after an interval that was not clear


class _Walk(State):
    is_open: Truths
    lower: Vector  # the result
    mating: Mating
    level: Vector
    line_slope: Vector
    end: Vector
    reached: Vector  # all from the minimum to this s is clear
    at_reached: Tangents
    stride: Vector
    factor: Vector  # by which the stride grows if the next interval is clear


def find_lower(curve: CoupleCurve, cells: Ints, s: Floats, level: Floats, line_slope: Floats) -> Floats:
    """An s at which u(s) is below the line: 0 where there is none, NaN where that could not be decided."""
    at_minimum = curve.tangents(s, cells, level + line_slope * s, line_slope)
    mating, scratch = curve.mating.take(cells, axis=1), Tangents.allocate()

    def advance(remaining: Ints, trials: Floats, heights: Floats) -> int:
        tangents = curve.tangents(trials, cells[remaining], heights, line_slope[remaining])
        return _advance(memory, scratch, tangents, outwards, trials, heights)

    results, farthest = [], curve.farthest[cells]
    for outwards, end in ((True, farthest), (False, farthest * _NEAREST)):
        memory, trials, heights = _Walk.allocate(math.ceil(s.size / WIDTH)), s.copy(), np.empty(s.size)
        still_open = _begin(memory, at_minimum, mating, level, line_slope, end, outwards, trials, heights)
        results += [*iterate(_Walk, memory, still_open, advance, trials, heights, ["lower"], _MAX_STEPS)]
    beyond, before = results
    return np.where(beyond == 0, before, beyond)


@compiled
def _begin(
    memory: Floats,
    tangents: Floats,
    mating: Floats,
    level: Floats,
    line_slope: Floats,
    end: Floats,
    outwards: bool,
    trials: Floats,
    heights: Floats,
) -> int:
    """Set up walks from the s in `trials`, and go on as `_advance` does."""
    still_open = 0
    for start in range(0, trials.size, WIDTH):
        walk = _Walk(memory, start // WIDTH)
        load_mating(walk.mating, mating, start)
        walk.is_open, walk.lower = True, 0.0
        walk.level, walk.line_slope, walk.end = load(level, start), load(line_slope, start), load(end, start)
        walk.reached, walk.factor = load(trials, start), _LONGER
        at = walk.at_reached
        load_tangents(at, tangents, walk.mating, start)
        walk.stride = _first_stride(walk)
        still_open += _go_on(walk, outwards, trials, heights, start)
    return still_open


@inlined
def _first_stride(walk: _Walk) -> Vector:
    """Part of the way to where B turns to the other sex, as it does when their log gains are within 1/|p|."""
    she, he, mating = walk.at_reached.female, walk.at_reached.male, walk.mating
    gap = abs(he.value + mating.log_advantage - she.value)
    to_turn = (gap + 1 / abs(mating.power)) / abs(he.slope - she.slope)
    stride = minimum(_FIRST_STRIDE, maximum(_FIRST_TURN * to_turn / walk.reached, _SHORTEST_FIRST_STRIDE))
    return where(she.diverges + he.diverges == 0, stride, _FIRST_STRIDE)


@compiled
def _advance(
    memory: Floats, scratch: Floats, tangents: Floats, outwards: bool, trials: Floats, heights: Floats
) -> int:
    """Judge the `tangents` at `trials`, put the next points and the line's height there, count the open."""
    still_open, new = 0, Tangents(scratch, 0)
    for start in range(0, trials.size, WIDTH):
        walk, trial = _Walk(memory, start // WIDTH), load(trials, start)
        load_tangents(new, tangents, walk.mating, start)
        beaten = walk.is_open & (~(new.couple >= 0) | isnan(new.female.value + new.male.value))
        walk.lower = where(beaten, where(new.couple < 0, trial, math.nan), walk.lower)
        walk.is_open = walk.is_open & ~beaten

        old, distance = walk.at_reached, trial - walk.reached
        clear = (walk.stride < _SHORTEST_STRIDE) | clear_by_parabolas(walk.mating, old, new, distance)
        if count(walk.is_open & ~clear):
            left, right = (old, new) if outwards else (new, old)
            clear = clear | clear_by_tangents(walk.mating, left, right, abs(distance))
        passed = walk.is_open & clear
        walk.reached = where(passed, trial, walk.reached)
        copy_tangents(passed, new, old)
        longer = minimum(walk.stride * walk.factor, _LONGEST_OUTWARDS if outwards else _LONGEST_INWARDS)
        walk.stride = where(passed, longer, walk.stride / _SHORTER)
        walk.factor = where(passed, minimum(walk.factor * walk.factor, _LONGER), _CAUTIOUS)
        still_open += _go_on(walk, outwards, trials, heights, start)
    return still_open


@internal
def _go_on(walk: _Walk, outwards: bool, trials: Floats, heights: Floats, start: int) -> int:
    """Close the walks whose tangents clear the rest of the way. The others go one stride on."""
    rest = walk.end - walk.reached
    walk.is_open = walk.is_open & ~((rest == 0) | clear_ahead(walk.mating, walk.at_reached, rest))
    step = walk.reached * walk.stride
    trial = minimum(walk.reached + step, walk.end) if outwards else maximum(walk.reached - step, walk.end)
    trial = where(walk.is_open, trial, walk.reached)
    store(trials, start, trial)
    store(heights, start, walk.level + walk.line_slope * trial)
    return count(walk.is_open)
