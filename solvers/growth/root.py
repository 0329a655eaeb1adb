"""Find the u at which the loop gain is 1, and u's first two derivatives in s."""

import math

import numpy as np

from solvers.arrays import Floats
from solvers.compiler import compiled, inlined, internal
from solvers.growth.gain import Problem, load_tile, read_gain
from solvers.growth.lanes import (
    CLEARANCE,
    DIVERGED,
    DONE,
    GAIN,
    HIGH,
    LANES,
    LOW,
    POLE,
    RESULT,
    STEP,
    Jet,
    U,
    get,
    get_jet,
    put,
    put_if,
    resolution,
)
from solvers.growth.mating import read_couple

_FREE_STEPS = 4  # most cells are done by then; only the others pay for a bracket
_MAX_STEPS = 300


@compiled
def find_roots(
    problem: Problem, mating: Floats | None, tolerance: float, guess: Floats, work: Floats, out: Floats
) -> None:
    """Rows u, u' and u'' per cell. u is +∞ where no root exists, and NaN where none was found."""
    for start in range(0, guess.size, LANES):
        load_tile(work, problem, start, guess)
        for lane in range(LANES):
            put(work, LOW, lane, -math.inf)
            put(work, HIGH, lane, math.inf)
            put(work, DONE, lane, 0.0)
            put(work, RESULT, lane, math.nan)
        for iteration in range(_MAX_STEPS):
            if mating is None:
                read_gain(work, problem, 0)
                for lane in range(LANES):
                    put(work, CLEARANCE, lane, -get(work, POLE, lane))
            else:
                read_couple(work, problem, mating, start)
            waiting, diverged = _halley_steps(work, tolerance, iteration < _FREE_STEPS)
            if diverged or (waiting and iteration >= _FREE_STEPS):
                waiting = _bracketed_steps(work, iteration, mating is None)
            if not waiting:
                break
        for row in range(3):
            for lane in range(min(LANES, guess.size - start)):
                out[row, np.uint64(start + lane)] = get(work, RESULT + row, lane)


@inlined
def _halley(newton: float, gain: Jet) -> tuple[float, float]:
    """Halley's step, and the relative change of slope along Newton's."""
    bend = gain[5] / gain[2] * newton
    return newton / min(max(1 + bend / 2, 0.25), 4.0), bend


@inlined
def _finish(condition: bool, work: Floats, lane: int, gain: Jet, step: float) -> None:
    _, ds, du, dss, dsu, duu = gain
    per_gain = -1 / (du + duu * step)
    slope = (ds + dsu * step) * per_gain
    put_if(condition, work, RESULT, lane, get(work, U, lane) + step)
    put_if(condition, work, RESULT + 1, lane, slope)
    put_if(condition, work, RESULT + 2, lane, (dss + (2 * dsu + duu * slope) * slope) * per_gain)
    put_if(condition, work, DONE, lane, 1.0)


@internal
def _halley_steps(work: Floats, tolerance: float, move: bool) -> tuple[int, int]:
    """Finish the lanes that are one short step from the root. Count the others, and the diverged."""
    waiting = diverged = 0
    for lane in range(LANES):
        gain, u = get_jet(work, GAIN, lane), get(work, U, lane)
        step, bend = _halley(get(work, STEP, lane), gain)
        open_, regular = get(work, DONE, lane) == 0, get(work, DIVERGED, lane) == 0
        close = (
            regular
            & (abs(bend) < tolerance)
            & (abs(gain[0]) < tolerance - resolution(u) * gain[2])
            & (abs(step) < tolerance * get(work, CLEARANCE, lane))
        )
        _finish(open_ & close, work, lane, gain, step)
        put_if(move & open_ & regular & (not close), work, U, lane, u + step)
        waiting += open_ & (not close)
        diverged += open_ & (not regular)
    return waiting, diverged


@internal
def _bracketed_steps(work: Floats, iteration: int, convex: bool) -> int:
    waiting = 0
    for lane in range(LANES):
        if get(work, DONE, lane) == 0 and (iteration >= _FREE_STEPS or get(work, DIVERGED, lane)):
            _bracketed_step(work, lane, iteration, convex)
        waiting += get(work, DONE, lane) == 0
    return waiting


@inlined
def _bracketed_step(work: Floats, lane: int, iteration: int, convex: bool) -> None:
    gain, u, newton = get_jet(work, GAIN, lane), get(work, U, lane), get(work, STEP, lane)
    if not newton < math.inf and (get(work, DIVERGED, lane) or math.isnan(newton)):
        put(work, RESULT, lane, newton)
        put(work, DONE, lane, 1.0)
        return
    diverged, pole, tiny = get(work, DIVERGED, lane) != 0, u + get(work, POLE, lane), resolution(u)
    low, high = get(work, LOW, lane), get(work, HIGH, lane)
    below = diverged or gain[0] >= 0
    if below:
        low = max(low, u)
    else:
        high = u
    if convex:  # the tangent of a convex gain reaches zero before the gain does
        low = max(low, pole)
    if convex or diverged:
        low = max(low, u + newton)
    put(work, LOW, lane, low)
    put(work, HIGH, lane, high)

    # Finish from below: there the deciding loop is the right one even if the root is on a pole.
    if below and high - u <= 4 * tiny:
        _finish(True, work, lane, gain, 0.0)
        return
    if high - low <= 2 * tiny:
        put(work, U, lane, min(low, high) - tiny)
        return
    trial = u + _halley(newton, gain)[0]
    slow = iteration > 10 and iteration % 3 != 0 and high - low < math.inf
    if diverged or slow or not low <= trial < high or trial == u:
        trial = (low + high) / 2
        if high - low == math.inf:
            stride = max(0.1, abs(newton), 1e5 * tiny)
            trial = low + stride if high == math.inf else high - stride
        elif iteration > 6 and iteration % 2 and 2 * low - high < pole < high:
            nearer = pole + math.sqrt(
                max(low - pole, tiny) * (high - pole)
            )  # halve the log distance to the pole
            trial = nearer if low < nearer < high else trial
    put(work, U, lane, trial)
