"""Descend to a local minimum over s by Newton's method inside a bracket, for many cells in step."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled, inlined
from solvers.growth.curve import Curve

INTERIOR, AT_EDGE, AT_INFINITY, FAILED = range(4)
_MAX_STEPS = 300
_CLOSE = 2e-6  # a Newton step this short leaves s* good to about 1e-11

# Columns of the state, a row per cell.
(
    _LOW,
    _HIGH,
    _WALL,
    _LIMIT,
    _FARTHEST,
    _BEST,
    _BEST_S,
    _LAST_S,
    _LAST_U,
    _LAST_BEND,
    _STEP,
    _OLD_STEP,
    _STRIDE,
) = range(13)


@dataclass(frozen=True)
class Minimum:
    value: Floats
    s: Floats
    outcome: Ints

    def update(self, cells: Ints, other: "Minimum") -> None:
        self.value[cells], self.s[cells], self.outcome[cells] = other.value, other.s, other.outcome


def descend(
    curve: Curve, cells: Ints, s: Floats, guess: Floats, at_zero: Floats | None, speed: bool
) -> Minimum:
    """The local minimum downhill from `s`. `at_zero` has rows u, u' and u'' at s = 0, if they are known."""
    count = cells.size
    found = Minimum(np.full(count, math.nan), np.full(count, math.nan), np.full(count, FAILED, np.int8))
    state = np.empty((count, 13))
    _begin(
        state,
        curve.limit[cells],
        curve.farthest[cells],
        guess,
        np.zeros(count) if at_zero is None else at_zero[2],
    )
    open_, s, guess = np.arange(count), s.copy(), guess.copy()
    whole = count == len(curve)
    for _ in range(_MAX_STEPS):
        if not open_.size:
            break
        u = curve.at(s, open_ if whole else cells[open_], guess)
        left = _advance(state, open_, s, guess, u, speed, found.value, found.s, found.outcome)
        open_, s, guess = open_[:left], s[:left], guess[:left]
    return found


@compiled
def _begin(state: Floats, limit: Floats, farthest: Floats, guess: Floats, bend: Floats) -> None:
    for i in range(len(state)):
        row = state[i]
        row[_LOW] = row[_BEST_S] = row[_LAST_S] = 0.0
        row[_HIGH] = row[_LIMIT] = limit[i] if limit[i] <= farthest[i] else math.inf
        row[_BEST] = row[_STEP] = row[_OLD_STEP] = math.inf
        row[_WALL], row[_FARTHEST], row[_STRIDE] = 1.0, farthest[i], 2.0
        row[_LAST_U], row[_LAST_BEND] = guess[i], bend[i]


@inlined
def _newton(row: Floats, s: float, tilt: float, bend: float, speed: bool) -> tuple[float, float]:
    """The step to the minimum of a local model of u, and the reciprocal distance to the model's pole."""
    if not bend > 0:
        return math.nan, 0.0
    shortfall = tilt / bend
    # Exact if u is quadratic, as it is for one Gaussian kernel.
    step = -2 * shortfall / (s + math.sqrt(max(s * s - 2 * shortfall, 0.0))) if speed else -shortfall / s
    # Near a pole u'' grows like 1/distance², so two values of it say how far the pole is.
    nearness = (math.sqrt(bend / row[_LAST_BEND]) - 1) / (s - row[_LAST_S])
    if not abs(nearness) < math.inf:
        nearness = 0.0
    return step / max(1 + step * nearness, 0.5), nearness


@inlined
def _split(row: Floats) -> float:
    """A point inside the bracket. An open end is approached by factors that square each time."""
    low, high, stride = row[_LOW], row[_HIGH], row[_STRIDE]
    if high == math.inf or low == 0:
        row[_STRIDE] = min(stride * stride, 1e4)
        return low * 2 * stride if low else high / stride
    if high == row[_LIMIT]:
        return min(high - (high - low) / 8, 16 * low)
    return math.sqrt(low * high) if high > 4 * low else (low + high) / 2


@compiled
def _advance(
    state: Floats,
    open_: Ints,
    points: Floats,
    guesses: Floats,
    curve: Floats,
    speed: bool,
    values: Floats,
    places: Floats,
    outcomes: Ints,
) -> int:
    """Record the cells that are done, pack the others' next points at the front, and count those."""
    left = 0
    for i in range(open_.size):
        cell = np.uint64(open_[i])
        row, s, u, slope, bend = state[cell], points[i], curve[0, i], curve[1, i], curve[2, i]
        if math.isnan(u):
            continue
        step, nearness = math.nan, 0.0
        if u == math.inf:
            row[_HIGH], row[_WALL] = s, 1.0
        else:
            # `tilt` has the sign of the objective's derivative, and the units of u.
            value, tilt = (u / s, s * slope - u) if speed else (u, s * slope)
            size = abs(u) + abs(s * slope)
            noise = 2e-15 * (1 + size)
            # With two sexes the slope can point at a worse minimum; then turn back to the best point.
            worse = (value - row[_BEST]) * (s if speed else 1.0) > 1e4 * noise
            if value < row[_BEST]:
                row[_BEST], row[_BEST_S] = value, s
            if (s < row[_BEST_S]) if worse else (tilt < 0):
                row[_LOW] = s
            else:
                row[_HIGH], row[_WALL] = s, tilt < 0
            step, nearness = _newton(row, s, tilt, bend, speed)
            row[_LAST_S], row[_LAST_U], row[_LAST_BEND] = s, u, bend
            close = abs(step) < _CLOSE * s and abs(tilt) < _CLOSE * size and s + step < row[_LIMIT]
            if not worse and (close or abs(tilt) < noise):
                step = step if close else 0.0
                values[cell] = value + tilt * step / (2 * s * (s if speed else 1.0))
                places[cell], outcomes[cell] = s + step, INTERIOR
                continue
            if row[_LOW] >= row[_FARTHEST]:
                if speed:  # u' rises to the limit that u/s falls to, and gets there sooner
                    values[cell] = slope if abs(s * slope) > 1e3 else 0.0
                else:
                    values[cell] = u if tilt > -1e-3 else -math.inf
                places[cell], outcomes[cell] = s, AT_INFINITY
                continue

        low, high = row[_LOW], row[_HIGH]
        if high - low < 2e-14 * high:  # a corner, or the end of the range
            values[cell], places[cell] = row[_BEST], row[_BEST_S]
            outcomes[cell] = AT_EDGE if row[_WALL] else INTERIOR
            continue
        trial = s + step
        if not (low < trial < min(high, 2 * row[_STRIDE] * s) and abs(step) < row[_OLD_STEP] / 2):
            trial = _split(row)
        trial = min(trial, row[_FARTHEST])
        step = trial - s
        row[_OLD_STEP], row[_STEP] = row[_STEP], abs(step)
        guess = u + step * slope
        if abs(step) < s:
            guess += bend * step * step / 2 / max(1 - 2 / 3 * step * nearness, 0.5)
        open_[left], points[left] = cell, trial
        guesses[left] = guess if abs(guess) < math.inf else row[_LAST_U]
        left += 1
    return left
