"""Find where a falling function of u is 0, in many cells at once."""

import math
from collections.abc import Callable

import numpy as np

from solvers.arrays import Floats, Ints

_MAX_STEPS = 200
_STRAIGHT = 1e-5  # Halley's error is the cube of the relative change of slope along his step
_RESOLUTION = 1e-14  # relative; closer values of u differ by rounding
_FIRST_STRIDE = 0.1  # in u, towards an end of the bracket that is still open
_FREE_STEPS = 12  # after these, every other step halves the bracket

# The value and its two derivatives at some u in some cells: +∞ where a sum diverges, and NaN on failure.
Function = Callable[[Floats, Ints], tuple[Floats, Floats, Floats]]


def falling_root(function: Function, guess: Floats) -> tuple[Floats, Floats]:
    """Halley's method in a bracket. Returns the last u that was tried, and the step from there to the root.

    The step is NaN on failure. If it is exactly 0, the function may jump at the root, and u is just below.
    """
    u, last_step = guess.copy(), np.full(guess.size, math.nan)
    low, high = np.full(guess.size, -math.inf), np.full(guess.size, math.inf)
    cells = np.arange(guess.size)
    for iteration in range(_MAX_STEPS):
        if not cells.size:
            break
        here = u[cells]
        value, slope, curvature = function(here, cells)
        newton = -value / slope
        change_of_slope = curvature / slope * newton
        step = newton / np.clip(1 + change_of_slope / 2, 0.25, 4)
        tiny = _RESOLUTION * (1 + np.abs(here))
        close = (np.abs(change_of_slope) < _STRAIGHT) & (np.abs(value) < _STRAIGHT - tiny * slope)
        below = value > 0
        jumps = below & (high[cells] - here <= 4 * tiny)
        last_step[cells] = np.where(close, step, np.where(jumps, 0.0, math.nan))
        going = ~(close | jumps | np.isnan(value))
        if not going.any():
            break
        cells, here, step, below, tiny = (array[going] for array in (cells, here, step, below, tiny))
        low[cells[below]], high[cells[~below]] = here[below], here[~below]
        u[cells] = _next_point(here + step, low[cells], high[cells], tiny, iteration)
    return u, last_step


def _next_point(trial: Floats, low: Floats, high: Floats, tiny: Floats, iteration: int) -> Floats:
    stride = _FIRST_STRIDE * 2.0**iteration
    bounded = high - low < math.inf
    split = np.where(bounded, (low + high) / 2, np.where(high == math.inf, low + stride, high - stride))
    slow = bounded & (iteration > _FREE_STEPS and iteration % 2 == 1)
    chosen = np.where((low < trial) & (trial < high) & ~slow, trial, split)
    return np.where(high - low <= 2 * tiny, low, chosen)
