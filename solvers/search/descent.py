"""Descend to a local minimum of f(s), which is u(s)/s for a speed and u(s) for the spread margin.

The minimum is where the *trend* is 0: s u' - u for a speed and s u' for the margin. It has the sign of f'
and the units of u. Each step evaluates u, u' and u'' at one s, and then

1. narrows the bracket: the minimum lies above an s where f falls, and below one where f rises or u has ended;
2. finishes if Newton's step is short, if f still falls at the farthest s, or if the bracket has closed;
3. takes Newton's step if that stays in the bracket and makes progress, and splits the bracket otherwise.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints, Mask, as_run
from solvers.compiler import compiled, inlined
from solvers.growth.class_curve import AT_LIMIT
from solvers.growth.curve import Curve, of_cells
from solvers.search.lockstep import iterate
from solvers.vectors import (
    WIDTH,
    State,
    Truths,
    Vector,
    count,
    isnan,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)

# How a search ended.
INTERIOR = 0  # where f' = 0, or where it jumps across 0 (a corner)
AT_EDGE = 1  # at the end of the range of s, with f still falling
AT_INFINITY = 2  # f falls for ever
FAILED = 3
NO_RANGE = 4  # u exists for no s

# These decide the result.
_CLOSE = 2e-6  # relative; after a Newton step this short, s* is good to its square, about 1e-11
_ROUNDING = 2e-15  # of the terms of the trend; a smaller trend is 0
_CLEARLY_WORSE = 1e4  # roundings by which f must exceed its best value before its trend is overruled
_CLOSED = 2e-14  # relative width at which a bracket has no more points worth trying
_STEEP = 1e3  # |s u'| at the farthest s, below which u' tends to 0
_STILL_FALLING = -1e-3  # s u' at the farthest s, below which u falls without bound
_MAX_STEPS = 300  # closing a bracket by splitting alone takes about 60

# These decide only how many steps it takes.
_FARTHEST_START = 100  # s × the typical distance
_START_WITHIN = 0.95  # of the kernels' range
_LEAST_DAMPING = (
    0.5  # the correction for a nearby singularity may at most double a step, or a term of a guess
)
_OUTWARDS = 2  # times the factor, when s grows: overshooting costs less there than on the way to 0
_SHRINKING = 1 / 2  # Newton's step must be this share of the step before the last, or he is going in circles
_FIRST_FACTOR, _LARGEST_FACTOR = 2.0, 1e4  # by which s moves towards an open end of the bracket
_WIDE = 4  # high / low, above which a bracket is split on a log scale
_SHORT_OF_LIMIT = 1 / 8  # of the bracket; a minimum that is not yet enclosed is often at the kernels' limit
_TOWARDS_LIMIT = 16  # but s moves towards that by at most this factor


@dataclass(frozen=True)
class Minimum:
    """One value per cell in each field."""

    outcome: Floats
    value: Floats  # the least f
    s: Floats

    @classmethod
    def filled(cls, size: int, outcome: int, value: Floats | float, s: Floats | float) -> "Minimum":
        return cls(np.full(size, float(outcome)), np.full(size, value), np.full(size, s))

    def update(self, cells: Ints, other: "Minimum", only: Mask | None = None) -> None:
        """Take over `other` in these cells, or `only` in some of them."""
        chosen = slice(None) if only is None or only.all() else only
        index = as_run(cells[chosen])
        self.outcome[index] = other.outcome[chosen]
        self.value[index] = other.value[chosen]
        self.s[index] = other.s[chosen]


class Point(NamedTuple):
    """The curve at one s."""

    s: Vector
    u: Vector
    slope: Vector
    curvature: Vector


class _Descent(State):
    is_open: Truths
    outcome: Vector
    best: Vector  # the least f so far, and in the end the minimum
    best_s: Vector
    low: Vector  # the bracket
    high: Vector
    high_is_edge: Truths  # f was not seen to rise at `high`: the range ends there
    limit: Vector  # see `Curve`
    farthest: Vector
    factor: Vector  # by which s next moves towards an open end of the bracket
    last_step: Vector  # lengths
    step_before_last: Vector
    last_s: Vector  # the last point at which u existed
    last_u: Vector
    last_curvature: Vector


def descend(curve: Curve, cells: Ints, known: Floats, speed: bool, s: Floats | None = None) -> Minimum:
    """The local minimum of f downhill from `s`. `known` has rows u, u' and u'' there; a guess of u will do.

    From s = 0, which is the default, the descent starts at the minimum that their parabola would have.
    """
    memory = _Descent.allocate(math.ceil(cells.size / WIDTH))
    points, guesses = np.zeros(cells.size) if s is None else s.copy(), np.empty(cells.size)
    ranges = of_cells(curve.limit, cells), of_cells(curve.farthest, cells), of_cells(curve.distance, cells)
    _begin(memory, np.ascontiguousarray(known), *ranges, speed, points, guesses)

    def advance(remaining: Ints, points: Floats, guesses: Floats) -> int:
        found = curve.at(points, remaining if cells.size == len(curve) else cells[remaining], guesses)
        return _advance(memory, found, speed, points, guesses)

    results = "outcome", "best", "best_s"
    return Minimum(*iterate(_Descent, memory, cells.size, advance, points, guesses, results, _MAX_STEPS))


@inlined
def load_point(s: Floats, rows: Floats, start: int) -> Point:
    """`rows` are those of `Curve.at`."""
    return Point(load(s, start), load(rows[0], start), load(rows[1], start), load(rows[2], start))


@inlined
def _first_s(origin: Point, limit: Vector, distance: Vector, speed: bool) -> Vector:
    """The minimum of f if u were u(0) + u' s + u'' s²/2, drawn back into the kernels' range.

    s / √(1 + (s/limit)²) is close to s far inside the range, and never reaches its end.
    """
    s = sqrt(2 * origin.u / origin.curvature) if speed else -origin.slope / origin.curvature
    s = where(s > 0, minimum(s, _FARTHEST_START / distance), 1 / distance)
    share = s / limit
    return minimum(s / sqrt(1 + share * share), _START_WITHIN * limit)


@compiled
def _begin(
    memory: Floats,
    known: Floats,
    limits: Floats,
    farthest: Floats,
    distances: Floats,
    speed: bool,
    points: Floats,
    guesses: Floats,
) -> None:
    """Set up the states, and put the first s and a guess of its u in `points` and `guesses`."""
    for start in range(0, points.size, WIDTH):
        given, limit = load_point(points, known, start), load(limits, start)
        s = _first_s(given, limit, load(distances, start), speed)
        guess = given.u + s * (given.slope + s * given.curvature / 2)
        guess = where((given.s == 0) & (abs(guess) < math.inf), guess, given.u)
        store(points, start, where(given.s == 0, s, given.s))
        store(guesses, start, guess)

        state = _Descent(memory, start // WIDTH)
        state.is_open, state.outcome = True, FAILED
        state.best, state.best_s = math.inf, 0.0
        state.farthest = load(farthest, start)
        state.limit = where(limit <= state.farthest, limit, math.inf)
        state.low, state.high, state.high_is_edge = 0.0, state.limit, True
        state.factor = _FIRST_FACTOR
        state.last_step, state.step_before_last = math.inf, math.inf
        state.last_s, state.last_u, state.last_curvature = 0.0, guess, given.curvature


@compiled
def _advance(memory: Floats, found: Floats, speed: bool, points: Floats, guesses: Floats) -> int:
    """Take in the curve as `found` at `points`, put the next points there, and count the open cells."""
    still_open = 0
    for start in range(0, points.size, WIDTH):
        state, point = _Descent(memory, start // WIDTH), load_point(points, found, start)
        _finish(isnan(point.u), state, FAILED, math.nan, math.nan)
        exists = state.is_open & (point.u < math.inf)
        point = Point(point.s, point.u, point.slope, where(exists, point.curvature, 0.0))

        worse = _narrow_bracket(state, point, exists, speed)
        nearness = _nearness_of_singularity(state, point)
        step = newton_step(point, speed)
        step = step / maximum(1 + step * nearness, _LEAST_DAMPING)
        _finish_if_done(state, point, step, exists, worse, speed)
        if count(state.is_open):
            s = _next_s(state, point.s, step)
            store(points, start, s)
            store(guesses, start, _guess_u(state, point, s, nearness))
            still_open += count(state.is_open)
    return still_open


@inlined
def _objective(point: Point, speed: bool) -> Vector:
    return point.u / point.s if speed else point.u


@inlined
def _trend(point: Point, speed: bool) -> Vector:
    return point.s * point.slope - point.u if speed else point.s * point.slope


@inlined
def _size_of_trend(point: Point) -> Vector:
    """That of its terms, to which its errors are relative."""
    return abs(point.u) + abs(point.s * point.slope)


@inlined
def _rounding(point: Point) -> Vector:
    return _ROUNDING * (1 + _size_of_trend(point))


@inlined
def newton_step(point: Point, speed: bool) -> Vector:
    """The step to the minimum of f if u were a parabola, as it is for one Gaussian kernel; NaN if u'' ≤ 0.

    For a speed, the trend is then trend + u'' (t² - s²)/2 at t, which is 0 at t = √(s² - 2 trend/u'').
    """
    s, excess = point.s, _trend(point, speed) / point.curvature
    step = -2 * excess / (s + sqrt(maximum(s * s - 2 * excess, 0.0))) if speed else -excess / s
    return where(point.curvature > 0, step, math.nan)


@inlined
def is_last_step(point: Point, step: Vector, limit: Vector, speed: bool) -> Truths:
    """Whether Newton's `step` is so short that its end is the minimum."""
    flat = abs(_trend(point, speed)) < _CLOSE * _size_of_trend(point)
    return flat & (abs(step) < _CLOSE * point.s) & (point.s + step < limit)


@inlined
def value_after(point: Point, step: Vector, speed: bool) -> Vector:
    """f at the minimum, a short `step` away: f + f' × step/2."""
    derivative = _trend(point, speed) / (point.s * point.s if speed else point.s)
    return _objective(point, speed) + derivative * step / 2


@inlined
def _narrow_bracket(state: _Descent, point: Point, exists: Truths, speed: bool) -> Truths:
    """Returns where the point is clearly worse than the best one so far."""
    s, value, falling = point.s, _objective(point, speed), _trend(point, speed) < 0
    # With two sexes the trend can point at a worse minimum; then turn back to the best point.
    worse = (value - state.best) * where(speed, s, 1.0) > _CLEARLY_WORSE * _rounding(point)
    too_small = exists & where(worse, s < state.best_s, falling)
    state.low = where(too_small, s, state.low)
    state.high = where(too_small, state.high, s)
    state.high_is_edge = where(too_small, state.high_is_edge, ~exists | falling)
    better = exists & (value < state.best)
    state.best = where(better, value, state.best)
    state.best_s = where(better, s, state.best_s)
    return worse


@inlined
def _nearness_of_singularity(state: _Descent, point: Point) -> Vector:
    """1/d, if u'' grows like 1/d² with the distance d to some s, as it does towards the end of a range."""
    nearness = (sqrt(point.curvature / state.last_curvature) - 1) / (point.s - state.last_s)
    return where((point.curvature > 0) & (abs(nearness) < math.inf), nearness, 0.0)


@inlined
def _finish(condition: Truths, state: _Descent, outcome: Vector, value: Vector, s: Vector) -> None:
    condition = condition & state.is_open
    if count(condition):
        state.best = where(condition, value, state.best)
        state.best_s = where(condition, s, state.best_s)
        state.outcome = where(condition, outcome, state.outcome)
        state.is_open = state.is_open & ~condition


@inlined
def _finish_if_done(
    state: _Descent, point: Point, step: Vector, exists: Truths, worse: Truths, speed: bool
) -> None:
    s, trend = point.s, _trend(point, speed)
    place = where(s > state.limit * (1 - AT_LIMIT), AT_EDGE, INTERIOR)

    close = is_last_step(point, step, state.limit, speed)
    at_minimum = exists & ~worse & (close | (abs(trend) < _rounding(point)))
    last = where(close, step, 0.0)
    _finish(at_minimum, state, place, value_after(point, last, speed), s + last)

    if speed:  # u' rises to the limit that u/s falls to, and gets there sooner
        at_infinity = where(abs(s * point.slope) > _STEEP, point.slope, 0.0)
    else:
        at_infinity = where(trend > _STILL_FALLING, point.u, -math.inf)
    _finish(exists & (state.low >= state.farthest), state, AT_INFINITY, at_infinity, s)

    closed = state.high - state.low < _CLOSED * state.high  # on the end of the range, or on a corner
    _finish(closed, state, where(state.high_is_edge, AT_EDGE, place), state.best, state.best_s)


@inlined
def _next_s(state: _Descent, s: Vector, step: Vector) -> Vector:
    """Newton's point if it is inside the bracket and its steps are shrinking, and else a split."""
    trial = s + step
    inside = (state.low < trial) & (trial < minimum(state.high, _OUTWARDS * state.factor * s))
    refused = state.is_open & ~(inside & (abs(step) < _SHRINKING * state.step_before_last))
    if count(refused):
        trial = where(refused, _split(state, refused), trial)
    trial = where(state.is_open, minimum(trial, state.farthest), s)
    state.step_before_last = state.last_step
    state.last_step = abs(trial - s)
    return trial


@inlined
def _split(state: _Descent, chosen: Truths) -> Vector:
    """A point inside the bracket. An open end is approached by factors that square each time."""
    low, high, factor = state.low, state.high, state.factor
    open_ended = (high == math.inf) | (low == 0)
    outwards = where(low == 0, high / factor, _OUTWARDS * factor * low)
    state.factor = where(chosen & open_ended, minimum(factor * factor, _LARGEST_FACTOR), factor)

    middle = where(high > _WIDE * low, sqrt(low * high), (low + high) / 2)
    near_limit = minimum(high - _SHORT_OF_LIMIT * (high - low), _TOWARDS_LIMIT * low)
    return where(open_ended, outwards, where(high == state.limit, near_limit, middle))


@inlined
def _guess_u(state: _Descent, point: Point, s: Vector, nearness: Vector) -> Vector:
    """u at the next `s`, by Taylor's series; u''' is 2 u'' × nearness. Also remembers this point."""
    exists = point.u < math.inf
    state.last_s = where(exists, point.s, state.last_s)
    state.last_u = where(exists, point.u, state.last_u)
    state.last_curvature = where(exists, point.curvature, state.last_curvature)

    step = s - point.s
    higher_terms = point.curvature * step * step / 2 / maximum(1 - 2 / 3 * step * nearness, _LEAST_DAMPING)
    guess = point.u + step * point.slope + where(abs(step) < point.s, higher_terms, 0.0)
    return where(abs(guess) < math.inf, guess, state.last_u)
