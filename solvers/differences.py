"""A derivative by finite differences, with a step that suits each cell.

A step in proportion to the parameter is usually right. It is too long just short of a bound, as for a
mortality of 0.999999, and too short just beyond one, as for a share of 1e-12 that is added to 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Mask
from solvers.gradients import Change

_STEP = 2.0**-17  # relative; truncation and rounding are then both near 1e-10
_LONG_STEP = 2.0**-6
_SHRINK = 2.0**-6
_ROUNDS = 12  # of shrinking: from the first step down to 1e-27 of a parameter that is 0
_SMALL = 1e-2  # a parameter below this may be lost in a sum with numbers near 1
_STRAIGHT = 2e-4  # second over first difference; the slope's error is about its square
_CORNER = 2e-2  # the same ratio, if no step makes it smaller, marks a corner
_NOISE = 1e-11  # of a change's leverage: what quadrature and rounding leave in a difference
_RESOLVED = 1e-8  # a change below this share of its leverage has too few digits for a slope
_EXACT_THIRD = 1e-6  # third over first difference, below which the curve is a parabola


@dataclass(frozen=True)
class _Differences:
    first: Floats  # the slope times the step; NaN if neither side has a value
    second: Floats  # its size only
    largest: Floats  # of the changes
    leverage: Floats


def slope(change: Callable[[Floats], Change], value: Floats) -> tuple[Floats, Mask]:
    """The derivative at `value`, from the `change` that any step brings, and where it has a corner."""
    size = np.where((value == 0) | ~np.isfinite(value), 1.0, np.abs(value))
    step = _STEP * np.exp2(np.round(np.log2(size)))  # a power of 2, so that value + step is exact
    found = _differences(change, step)
    lost = (size < _SMALL) & (found.largest <= _RESOLVED * found.leverage)
    if lost.any():
        step = np.where(lost, _STEP, step)
        found = _differences(change, step)

    result = found.first / step
    open_ = _is_bent(found)
    corner = np.zeros(open_.shape, bool)
    for round_ in range(_ROUNDS + 1):
        if not open_.any():
            break
        open_ &= ~_is_parabola(found, _differences(change, 2 * step))
        shorter = _SHRINK * step
        can_shrink = (_SHRINK * found.largest > _RESOLVED * found.leverage) & (
            shorter >= np.spacing(size * (value != 0))
        )
        stuck = open_ & ~(can_shrink & (round_ < _ROUNDS))
        corner |= stuck & (found.second > _CORNER * np.abs(found.first))
        open_ &= ~stuck
        if open_.any():
            step = np.where(open_, shorter, step)
            found = _differences(change, step)
            result = np.where(open_, found.first / step, result)
            open_ &= _is_bent(found)
    return np.where(corner | np.isinf(result), math.nan, result), corner


def rough_slope(change: Callable[[Floats], Change], value: Floats) -> Floats:
    """For a result with small jumps, as along a probability: a step long enough to span many of them."""
    step = _LONG_STEP * np.where(value == 0, _LONG_STEP, np.abs(value))
    return _differences(change, step).first / step


def _differences(change: Callable[[Floats], Change], step: Floats) -> _Differences:
    """Central ones or, at the end of a parameter's range, one-sided ones of the same order."""
    up, down = change(step), change(-step)
    first, second = (up.value - down.value) / 2, np.abs(up.value + down.value)
    largest = np.maximum(np.abs(up.value), np.abs(down.value))
    leverage = np.maximum(up.leverage, down.leverage)
    if np.isfinite(second).all():
        return _Differences(first, second, largest, leverage)
    for sign, near, beyond in ((1, up, down), (-1, down, up)):
        one_sided = np.isfinite(near.value) & ~np.isfinite(beyond.value)
        if one_sided.any():
            far = change(2 * sign * step).value
            first = np.where(one_sided, sign * (4 * near.value - far) / 2, first)
            second = np.where(one_sided, np.abs(far - 2 * near.value), second)
            largest = np.where(one_sided, np.abs(near.value), largest)
            leverage = np.where(one_sided, near.leverage, leverage)
    return _Differences(first, second, largest, leverage)


def _is_bent(found: _Differences) -> Mask:
    return np.asarray(found.second > _STRAIGHT * np.abs(found.first) + _NOISE * found.leverage)


def _is_parabola(found: _Differences, doubled: _Differences) -> Mask:
    """Twice the step bends a parabola four times as far, and a corner twice. A parabola's slope is exact."""
    third = np.abs(doubled.first - 2 * found.first)
    smooth = third <= _EXACT_THIRD * np.abs(found.first) + _NOISE * found.leverage
    return smooth & (doubled.second > 3.5 * found.second)
