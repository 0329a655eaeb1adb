"""Prove that a two-sex minimum is the global one, or find a point that is lower.

Draw the line u = level + slope × s through the minimum. Another s is lower exactly where the couple's log
gain is negative on that line. Along it each sex's log gain is convex, so it lies above its tangents. ln B
rises with both, so ln B of the tangents is a lower bound; and ln B is concave, so between two points that
bound is least where one sex's two tangents cross. If it is at least 0 there, the interval is clear.

Two walks, away from the minimum in each direction, clear one interval after another. A walk ends when the
tangents at the point that it has reached clear all the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled, inlined, internal
from solvers.growth.elimination.mating import Mating, load_mating, log_mean
from solvers.growth.two_sex import CoupleCurve
from solvers.search.lockstep import iterate
from solvers.vectors import WIDTH, State, Truths, Vector, count, isnan, load, maximum, minimum, store, where

_MAX_STEPS = 2000  # a few dozen are usual
_NEAREST = 1e-22  # times the farthest s: where the walk towards 0 ends
# A stride is the relative change of s from one point to the next.
_SHORTEST_STRIDE = 1e-12  # so short an interval holds nothing but rounding, and counts as clear
_FIRST_STRIDE, _LONGEST_STRIDE = 1e-4, 1e3
_LONGER, _SHORTER = 6, 4  # factors, after an interval that is clear and after one that is not


class _Tangent(NamedTuple):
    """Of one sex's log gain along the line. See `CoupleCurve.tangents`."""

    value: Vector
    slope: Vector
    # If 1, this is instead the tangent of an inner loop: wherever it is at least 0, the sex's gain is +∞.
    diverges: Vector


class _Tangents(State):
    female: _Tangent
    male: _Tangent


class _Walk(State):
    is_open: Truths
    lower: Vector  # the result
    mating: Mating
    level: Vector
    slope: Vector
    end: Vector
    reached: Vector  # all from the minimum to this s is clear
    at_reached: _Tangents
    stride: Vector


def find_lower(curve: CoupleCurve, cells: Ints, s: Floats, level: Floats, slope: Floats) -> Floats:
    """An s at which u(s) is below the line: 0 where there is none, NaN where that could not be decided."""
    at_minimum = curve.tangents(s, cells, level + slope * s, slope)
    mating = curve.mating.take(cells, axis=1)

    def advance(remaining: Ints, trials: Floats, heights: Floats) -> int:
        tangents = curve.tangents(trials, cells[remaining], heights, slope[remaining])
        return _advance(memory, tangents, outwards, trials, heights)

    results, farthest = [], curve.farthest[cells]
    for outwards, end in ((True, farthest), (False, farthest * _NEAREST)):
        memory, trials, heights = _Walk.allocate(math.ceil(s.size / WIDTH)), s.copy(), np.empty(s.size)
        _begin(memory, at_minimum, mating, level, slope, end, outwards, trials, heights)
        results += [*iterate(_Walk, memory, advance, trials, heights, ["lower"], _MAX_STEPS)]
    beyond, before = results
    return np.where(beyond == 0, before, beyond)


@inlined
def _load_tangent(rows: Floats, start: int) -> _Tangent:
    return _Tangent(load(rows[0], start), load(rows[1], start), load(rows[2], start))


@compiled
def _begin(
    memory: Floats,
    tangents: Floats,
    mating: Floats,
    level: Floats,
    slope: Floats,
    end: Floats,
    outwards: bool,
    trials: Floats,
    heights: Floats,
) -> None:
    """Set up walks from the s in `trials`, and put their first points and the line's height there."""
    for start in range(0, trials.size, WIDTH):
        walk = _Walk(memory, start // WIDTH)
        load_mating(walk.mating, mating, start)
        walk.is_open, walk.lower = True, 0.0
        walk.level, walk.slope, walk.end = load(level, start), load(slope, start), load(end, start)
        walk.reached, walk.stride = load(trials, start), _FIRST_STRIDE
        walk.at_reached.female = _load_tangent(tangents[0], start)
        walk.at_reached.male = _load_tangent(tangents[1], start)
        trial = _next_trial(walk, outwards)
        store(trials, start, trial)
        store(heights, start, walk.level + walk.slope * trial)


@compiled
def _advance(memory: Floats, tangents: Floats, outwards: bool, trials: Floats, heights: Floats) -> int:
    """Judge the `tangents` at `trials`, put the next points and the line's height there, count the open."""
    still_open = 0
    for start in range(0, trials.size, WIDTH):
        walk, trial = _Walk(memory, start // WIDTH), load(trials, start)
        she, he = _load_tangent(tangents[0], start), _load_tangent(tangents[1], start)
        gain = _couple(walk.mating, _bound_from_one(she, 0.0), _bound_from_one(he, 0.0))
        beaten = walk.is_open & (~(gain >= 0) | isnan(she.value + he.value))
        walk.lower = where(beaten, where(gain < 0, trial, math.nan), walk.lower)
        walk.is_open = walk.is_open & ~beaten

        old, width = walk.at_reached, abs(trial - walk.reached)
        if outwards:
            clear = _is_clear(walk.mating, old.female, old.male, she, he, width)
        else:
            clear = _is_clear(walk.mating, she, he, old.female, old.male, width)
        passed = walk.is_open & (clear | (walk.stride < _SHORTEST_STRIDE))
        walk.reached = where(passed, trial, walk.reached)
        old.female, old.male = _either(passed, she, old.female), _either(passed, he, old.male)
        walk.stride = where(passed, minimum(walk.stride * _LONGER, _LONGEST_STRIDE), walk.stride / _SHORTER)

        trial = _next_trial(walk, outwards)
        store(trials, start, trial)
        store(heights, start, walk.level + walk.slope * trial)
        still_open += count(walk.is_open)
    return still_open


@internal
def _next_trial(walk: _Walk, outwards: bool) -> Vector:
    """Close the walks whose tangents clear the rest of the way. The others go one stride on."""
    rest, at = walk.end - walk.reached, walk.at_reached
    at_end = _couple(walk.mating, _bound_from_one(at.female, rest), _bound_from_one(at.male, rest))
    walk.is_open = walk.is_open & ~((rest == 0) | (at_end >= 0))
    factor = 1 + walk.stride
    trial = minimum(walk.reached * factor, walk.end) if outwards else maximum(walk.reached / factor, walk.end)
    return where(walk.is_open, trial, walk.reached)


@inlined
def _either(condition: Truths, a: _Tangent, b: _Tangent) -> _Tangent:
    return _Tangent(
        where(condition, a.value, b.value),
        where(condition, a.slope, b.slope),
        where(condition, a.diverges, b.diverges),
    )


@internal
def _couple(mating: Mating, female: Vector, male: Vector) -> Vector:
    """ln B from the log gains of the sexes."""
    return log_mean(female, male + mating.log_advantage, mating.power, mating.weight)[0]


@inlined
def _line(tangent: _Tangent, distance: Vector) -> Vector:
    return where(tangent.value < math.inf, tangent.value + tangent.slope * distance, math.inf)


@inlined
def _bound_from_one(tangent: _Tangent, distance: Vector) -> Vector:
    """A lower bound on one sex's log gain at some distance from a tangent's point; -∞ if it gives none."""
    line = _line(tangent, distance)
    # A kernel whose range has ended stays ended for larger s, but that says nothing about smaller s.
    still_diverges = (distance == 0) | ((tangent.value == math.inf) & (distance > 0))
    still_diverges = still_diverges | ((tangent.value < math.inf) & (line >= 0))
    return where(tangent.diverges != 0, where(still_diverges, math.inf, -math.inf), line)


@inlined
def _crossing(left: _Tangent, right: _Tangent, width: Vector) -> Vector:
    """How far into an interval one sex's bound passes from the left tangent to the right one.

    If the sex diverges at one end, that is where the inner loop's tangent no longer proves it.
    """
    only_left = (left.diverges != 0) & (right.diverges == 0)
    only_right = (right.diverges != 0) & (left.diverges == 0)
    place = (_line(right, -width) - left.value) / (left.slope - right.slope)
    place = where(only_left, where(left.value < math.inf, -left.value / left.slope, 0.0), place)
    place = where(only_right, where(right.value < math.inf, width - right.value / right.slope, width), place)
    return where(abs(place) < math.inf, minimum(maximum(place, 0.0), width), 0.0)


@inlined
def _bound_from_two(left: _Tangent, right: _Tangent, width: Vector, crossing: Vector, at: Vector) -> Vector:
    """A lower bound on one sex's log gain, `at` some distance into an interval."""
    from_left, from_right = _line(left, at), _line(right, at - width)
    if_neither_diverges = maximum(from_left, from_right)
    if not count((left.diverges != 0) | (right.diverges != 0)):
        return if_neither_diverges
    if_left = where(at < crossing, math.inf, from_right)
    if_right = where(at > crossing, math.inf, from_left)
    if_both = maximum(_bound_from_one(left, crossing), _bound_from_one(right, crossing - width))
    if_both = where(right.value == math.inf, _bound_from_one(left, width), if_both)
    if_both = where(left.value == math.inf, math.inf, if_both)
    return where(
        left.diverges != 0,
        where(right.diverges != 0, if_both, if_left),
        where(right.diverges != 0, if_right, if_neither_diverges),
    )


@internal
def _is_clear(
    mating: Mating,
    her_left: _Tangent,
    his_left: _Tangent,
    her_right: _Tangent,
    his_right: _Tangent,
    width: Vector,
) -> Truths:
    """Whether the couple's log gain is at least 0 all through an interval."""
    hers, his = _crossing(her_left, her_right, width), _crossing(his_left, his_right, width)
    clear = width >= 0
    for at in (hers, his):
        female = _bound_from_two(her_left, her_right, width, hers, at)
        male = _bound_from_two(his_left, his_right, width, his, at)
        clear = clear & (_couple(mating, female, male) >= 0)
    return clear
