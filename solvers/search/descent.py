"""Descend to a local minimum over s by Newton's method inside a bracket, for many cells in step."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints, Mask, as_run
from solvers.compiler import compiled, inlined, internal
from solvers.growth.curve import Curve, of_cells
from solvers.search.marching import OPEN, OUTCOME, march
from solvers.tiles import copy_in, copy_out, get, put, put_if, tiles
from solvers.vectors import LANES, Truths, Vector, where

INTERIOR, AT_EDGE, AT_INFINITY, FAILED, NO_RANGE = range(5)
_MAX_STEPS = 300
_CLOSE = 2e-6  # a Newton step this short leaves s* good to about 1e-11

# Rows of the state. The first three become the result.
_BEST, _BEST_S = OUTCOME + 1, OUTCOME + 2
_S, _GUESS, _LOW, _HIGH, _WALL, _LIMIT, _FARTHEST, _STEP, _OLD_STEP, _STRIDE = range(3, 13)
_LAST_S, _LAST_U, _LAST_BEND = range(13, 16)
_ROWS = 16
_U, _SLOPE, _BEND = range(3)  # rows of the curve


@dataclass(frozen=True)
class Minimum:
    outcome: Floats
    value: Floats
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


def descend(curve: Curve, cells: Ints, known: Floats, speed: bool, s: Floats | None = None) -> Minimum:
    """The local minimum downhill from `s`. `known` has rows u, u' and u'' there.

    From s = 0, which is the default, the descent starts at the minimum of their parabola.
    """
    state, (seen,) = tiles(math.ceil(cells.size / LANES), _ROWS), tiles(1, 3)
    points, guesses = np.zeros(cells.size) if s is None else s.copy(), np.empty(cells.size)
    limits, farthest, sizes = (of_cells(x, cells) for x in (curve.limit, curve.farthest, curve.distance))
    _begin(state, seen, np.ascontiguousarray(known), limits, farthest, sizes, speed, points, guesses)

    def advance(open_: Ints) -> int:
        chosen = open_ if cells.size == len(curve) else cells[open_]
        found = curve.at(points[: open_.size], chosen, guesses[: open_.size])
        return _advance(state, seen, found, speed, points[: open_.size], guesses[: open_.size])

    return Minimum(*march(state, advance, (points, guesses), 3, _MAX_STEPS))


@compiled
def _begin(
    state: Floats,
    seen: Floats,
    known: Floats,
    limits: Floats,
    farthest: Floats,
    sizes: Floats,
    speed: bool,
    points: Floats,
    guesses: Floats,
) -> None:
    for start in range(0, points.size, LANES):
        tile = state[start // LANES]
        for row in range(3):
            copy_in(seen, row, known[row], start)
        copy_in(tile, _S, points, start)
        copy_in(tile, _LIMIT, limits, start)
        copy_in(tile, _FARTHEST, farthest, start)
        copy_in(tile, _STRIDE, sizes, start)
        u, slope, bend = get(seen, _U), get(seen, _SLOPE), get(seen, _BEND)
        given, limit, unit = get(tile, _S), get(tile, _LIMIT), 1 / get(tile, _STRIDE)
        s = math.sqrt(2 * u / bend) if speed else -slope / bend
        s = where(s > 0, min(s, 100 * unit), unit)
        s = min(s / math.sqrt(1 + (s / limit) * (s / limit)), 0.95 * limit)  # inside the kernels' range
        guess = u + s * (slope + s * bend / 2)
        guess = where((given == 0) & (abs(guess) < math.inf), guess, u)
        limit = where(limit <= get(tile, _FARTHEST), limit, math.inf)
        put(tile, _S, where(given == 0, s, given))
        put(tile, _GUESS, guess)
        put(tile, _LAST_U, guess)
        put(tile, _LAST_BEND, bend)
        put(tile, _LIMIT, limit)
        put(tile, _HIGH, limit)
        for row in (_LOW, _BEST_S, _LAST_S):
            put(tile, row, 0.0)
        for row in (_BEST, _STEP, _OLD_STEP):
            put(tile, row, math.inf)
        put(tile, _WALL, 1.0)
        put(tile, _STRIDE, 2.0)
        put(tile, OUTCOME, OPEN)
        copy_out(tile, _S, points, start)
        copy_out(tile, _GUESS, guesses, start)


@compiled
def _advance(state: Floats, seen: Floats, curve: Floats, speed: bool, points: Floats, guesses: Floats) -> int:
    """Take in the curve at `points`, put the next points there, and count the lanes that are still open."""
    left = 0
    for start in range(0, points.size, LANES):
        tile = state[start // LANES]
        for row in range(3):
            copy_in(seen, row, curve[row], start)
        _step(tile, seen, speed)
        copy_out(tile, _S, points, start)
        copy_out(tile, _GUESS, guesses, start)
        left += sum(get(tile, OUTCOME) == OPEN)
    return left


@inlined
def _finish(condition: Truths, tile: Floats, outcome: Vector, value: Vector, s: Vector) -> None:
    condition = condition & (get(tile, OUTCOME) == OPEN)
    put_if(condition, tile, _BEST, value)
    put_if(condition, tile, _BEST_S, s)
    put_if(condition, tile, OUTCOME, outcome)


@inlined
def _newton(tile: Floats, s: Vector, tilt: Vector, bend: Vector, speed: bool) -> tuple[Vector, Vector]:
    """The step to the minimum of a local model of u, and the reciprocal distance to the model's pole."""
    shortfall = tilt / bend
    # Exact if u is quadratic, as it is for one Gaussian kernel.
    step = -2 * shortfall / (s + math.sqrt(max(s * s - 2 * shortfall, 0.0))) if speed else -shortfall / s
    # Near a pole u'' grows like 1/distance², so two values of it say how far the pole is.
    nearness = (math.sqrt(bend / get(tile, _LAST_BEND)) - 1) / (s - get(tile, _LAST_S))
    nearness = where((bend > 0) & (abs(nearness) < math.inf), nearness, 0.0)
    return where(bend > 0, step / max(1 + step * nearness, 0.5), math.nan), nearness


@inlined
def _split(chosen: Truths, tile: Floats) -> Vector:
    """A point inside the bracket. An open end is approached by factors that square each time."""
    low, high, stride = get(tile, _LOW), get(tile, _HIGH), get(tile, _STRIDE)
    unbounded = (high == math.inf) | (low == 0)
    put_if(chosen & unbounded, tile, _STRIDE, min(stride * stride, 1e4))
    middle = where(high > 4 * low, math.sqrt(low * high), (low + high) / 2)
    middle = where(high == get(tile, _LIMIT), min(high - (high - low) / 8, 16 * low), middle)
    return where(unbounded, where(low == 0, high / stride, low * 2 * stride), middle)


@internal
def _step(tile: Floats, seen: Floats, speed: bool) -> None:
    s, u = get(tile, _S), get(seen, _U)
    _finish(math.isnan(u), tile, FAILED, math.nan, math.nan)
    exists = (get(tile, OUTCOME) == OPEN) & (u < math.inf)
    slope, bend = get(seen, _SLOPE), where(exists, get(seen, _BEND), 0.0)

    # `tilt` has the sign of the objective's derivative, and the units of u.
    per_s = 1 / s
    value, tilt = (u * per_s, s * slope - u) if speed else (u, s * slope)
    size = abs(u) + abs(s * slope)
    noise = 2e-15 * (1 + size)
    # With two sexes the slope can point at a worse minimum; then turn back to the best point.
    worse = (value - get(tile, _BEST)) * where(speed, s, 1.0) > 1e4 * noise
    behind = exists & where(worse, s < get(tile, _BEST_S), tilt < 0)
    better = exists & (value < get(tile, _BEST))
    put_if(better, tile, _BEST, value)
    put_if(better, tile, _BEST_S, s)
    put_if(behind, tile, _LOW, s)
    put_if(~behind, tile, _HIGH, s)
    put_if(~behind, tile, _WALL, where(~exists | (tilt < 0), 1.0, 0.0))
    step, nearness = _newton(tile, s, tilt, bend, speed)
    put_if(exists, tile, _LAST_S, s)
    put_if(exists, tile, _LAST_U, u)
    put_if(exists, tile, _LAST_BEND, bend)

    low, high = get(tile, _LOW), get(tile, _HIGH)
    close = (abs(step) < _CLOSE * s) & (abs(tilt) < _CLOSE * size) & (s + step < get(tile, _LIMIT))
    last = where(close, step, 0.0)
    least = value + tilt * last * per_s * where(speed, per_s, 1.0) / 2
    place = where(s > get(tile, _LIMIT) * (1 - 1e-9), AT_EDGE, INTERIOR)
    _finish(exists & ~worse & (close | (abs(tilt) < noise)), tile, place, least, s + last)
    # u' rises to the limit that u/s falls to, and gets there sooner.
    limit = where(abs(s * slope) > 1e3, slope, 0.0) if speed else where(tilt > -1e-3, u, -math.inf)
    _finish(exists & (low >= get(tile, _FARTHEST)), tile, AT_INFINITY, limit, s)
    end = where(get(tile, _WALL) > 0, AT_EDGE, place)  # the end of the range, or a corner
    _finish(high - low < 2e-14 * high, tile, end, get(tile, _BEST), get(tile, _BEST_S))

    open_, trial = get(tile, OUTCOME) == OPEN, s + step
    inside = (low < trial) & (trial < min(high, 2 * get(tile, _STRIDE) * s))
    refused = open_ & ~(inside & (abs(step) < get(tile, _OLD_STEP) / 2))
    if sum(refused):
        trial = where(refused, _split(refused, tile), trial)
    trial = where(open_, min(trial, get(tile, _FARTHEST)), s)
    step = trial - s
    bent = bend * step * step / 2 / max(1 - 2 / 3 * step * nearness, 0.5)
    guess = u + step * slope + where(abs(step) < s, bent, 0.0)
    put(tile, _OLD_STEP, get(tile, _STEP))
    put(tile, _STEP, abs(step))
    put(tile, _S, trial)
    put(tile, _GUESS, where(abs(guess) < math.inf, guess, get(tile, _LAST_U)))
