"""Find the u at which the loop gain is 1, and u's first two derivatives in s."""

import math

from solvers.arrays import Floats
from solvers.compiler import compiled, inlined, internal
from solvers.growth.elimination.gain import Fields, Problem, load_tile, read_gain
from solvers.growth.elimination.mating import load_mating, read_couple
from solvers.growth.elimination.workspace import (
    CLEARANCE,
    DIVERGED,
    DONE,
    GAIN,
    HIGH,
    LOW,
    POLE,
    RESULT,
    STEP,
    U,
    get_jet,
    resolution,
)
from solvers.tiles import copy_out, get, put, put_if
from solvers.vectors import LANES, Truths, Vector, where

_FREE_STEPS = 4  # most cells are done by then; only the others pay for a bracket
_MAX_STEPS = 300


@compiled
def find_roots(
    fields: Fields, mating: Floats | None, tolerance: float, guess: Floats, work: Floats, out: Floats
) -> None:
    """Rows u, u' and u'' per cell. u is +∞ where no root exists, and NaN where none was found."""
    problem = Problem(*fields)
    for start in range(0, guess.size, LANES):
        load_tile(work, problem, start, guess)
        if mating is not None:
            load_mating(work, mating, start)
        put(work, LOW, -math.inf)
        put(work, HIGH, math.inf)
        put(work, DONE, 0.0)
        put(work, RESULT, math.nan)
        for iteration in range(_MAX_STEPS):
            if mating is None:
                read_gain(work, problem, 0)
                put(work, CLEARANCE, -get(work, POLE))
            else:
                read_couple(work, problem)
            if not _step(work, tolerance, iteration, mating is None):
                break
        for row in range(3):
            copy_out(work, RESULT + row, out[row], start)


@inlined
def _finish(condition: Truths, work: Floats, step: Vector) -> None:
    _, ds, du, dss, dsu, duu = get_jet(work, GAIN)
    per_gain = -1 / (du + duu * step)
    slope = (ds + dsu * step) * per_gain
    put_if(condition, work, RESULT, get(work, U) + step)
    put_if(condition, work, RESULT + 1, slope)
    put_if(condition, work, RESULT + 2, (dss + (2 * dsu + duu * slope) * slope) * per_gain)
    put_if(condition, work, DONE, 1.0)


@internal
def _step(work: Floats, tolerance: float, iteration: int, convex: bool) -> int:
    """Finish the lanes that are one short step from the root, move the others, and count those."""
    gain, u, newton = get_jet(work, GAIN), get(work, U), get(work, STEP)
    bend = gain[5] / gain[2] * newton  # the relative change of slope along Newton's step
    halley = newton / min(max(1 + bend / 2, 0.25), 4.0)
    open_, regular = get(work, DONE) == 0, get(work, DIVERGED) == 0
    close = (
        regular
        & (abs(bend) < tolerance)
        & (abs(gain[0]) < tolerance - resolution(u) * gain[2])
        & (abs(halley) < tolerance * get(work, CLEARANCE))
    )
    if sum(open_ & close):
        _finish(open_ & close, work, halley)
    free = regular & (iteration < _FREE_STEPS)
    put_if(open_ & ~close & free, work, U, u + halley)
    if sum(open_ & ~close & ~free):
        _bracketed_step(open_ & ~close & ~free, work, u + halley, iteration, convex)
    return sum(get(work, DONE) == 0)


@inlined
def _bracketed_step(chosen: Truths, work: Floats, trial: Vector, iteration: int, convex: bool) -> None:
    u, newton, diverged = get(work, U), get(work, STEP), get(work, DIVERGED) != 0
    hopeless = chosen & (math.isnan(newton) | (diverged & (newton == math.inf)))
    put_if(hopeless, work, RESULT, newton)
    put_if(hopeless, work, DONE, 1.0)
    chosen = chosen & ~hopeless

    pole, tiny, below = u + get(work, POLE), resolution(u), diverged | (get(work, GAIN) >= 0)
    low, high = where(below, max(get(work, LOW), u), get(work, LOW)), where(below, get(work, HIGH), u)
    # The tangent of a convex gain reaches zero before the gain does.
    low = where(convex, max(low, pole), low)
    low = where(diverged | convex, max(low, u + newton), low)
    put_if(chosen, work, LOW, low)
    put_if(chosen, work, HIGH, high)
    # Finish from below: there the deciding loop is the right one even if the root is on a pole.
    _finish(chosen & below & (high - u <= 4 * tiny), work, 0.0)

    middle, bounded = (low + high) / 2, high - low < math.inf
    if iteration > 6 and iteration % 2:
        nearer = pole + math.sqrt(max(low - pole, tiny) * (high - pole))  # halves the log distance to it
        middle = where((2 * low - high < pole) & (low < nearer) & (nearer < high), nearer, middle)
    stride = max(max(1e5 * tiny, 0.1), abs(newton))
    split = where(bounded, middle, where(high == math.inf, low + stride, high - stride))
    slow = bounded & (iteration > 10 and iteration % 3 != 0)
    trial = where(~diverged & ~slow & (low <= trial) & (trial < high) & (trial != u), trial, split)
    put_if(chosen, work, U, where(high - low <= 2 * tiny, min(low, high) - tiny, trial))
