"""Every change of sign of a function along many lines, given its values at the grid points of each.

The function is an output's excess over a level. It is NaN where the output has no value.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints, Mask
from sweep.errors import RunError

Excess = Callable[[Ints, Floats], Floats]  # from the numbers of lines and a position on each

_ROOT_TOLERANCE = 1e-12
_SOLVER_ERROR = 1e-9  # relative: solving a cell again in another batch may move it by a tenth of this
_SMALLEST_JUMP = 1e-7  # relative, and well clear of the solver's error
_FARTHEST = 1e12  # stands in for the end of an axis at infinity
_HALVINGS = 44  # these narrow an interval to 1e-13 of its width
_MOST_GAPS = 3  # stretches without values that are worked around, between two grid points
_REACH = 10  # a peak may rise by this many reliefs; the logarithm of a narrow one rises by several
QUARTERS = np.linspace(0, 1, 5)


class Crossings(NamedTuple):
    line: Ints
    step: Ints  # it lies between the grid points `step` and `step + 1`
    position: Floats
    rising: Mask  # in the order of the grid points
    jump: Mask

    def take(self, index: Mask | Ints) -> "Crossings":
        columns: list[np.ndarray] = [column[index] for column in self]
        return Crossings(*columns)


class _Intervals(NamedTuple):
    """Parts of grid steps. `ends` and `excess` have a column for each end, in the grid's order."""

    line: Ints
    step: Ints
    ends: Floats
    excess: Floats

    def take(self, index: Mask | Ints) -> "_Intervals":
        return _Intervals(self.line[index], self.step[index], self.ends[index], self.excess[index])

    def with_end(self, side: int | Ints, position: Floats, excess: Floats | float) -> "_Intervals":
        moved = self._replace(ends=self.ends.copy(), excess=self.excess.copy())
        rows = np.arange(self.line.size)
        moved.ends[rows, side], moved.excess[rows, side] = position, excess
        return moved

    def split(self, position: Floats, excess: Floats | float) -> "_Intervals":
        return _together([self.with_end(side, position, excess) for side in (1, 0)])

    @property
    def crossed(self) -> Mask:
        return np.asarray((self.excess[:, 0] > 0) != (self.excess[:, 1] > 0))


def _together(parts: Sequence[_Intervals]) -> _Intervals:
    return _Intervals(*map(np.concatenate, zip(*parts, strict=True)))


def concatenated(parts: Sequence[Crossings]) -> Crossings:
    return Crossings(*map(np.concatenate, zip(*parts, strict=True)))


def with_neighbours(steps: slice, points: int) -> tuple[slice, slice]:
    """The grid points needed to search some steps of an axis, and where those steps lie among them."""
    first = max(steps.start - 1, 0)
    return slice(first, min(steps.stop + 2, points)), slice(steps.start - first, steps.stop - first)


def compressed(position: Floats) -> Floats:
    """A scale that is linear near 0 and logarithmic far from it, on which infinite axes are finite."""
    return np.arcsinh(np.nan_to_num(position, posinf=_FARTHEST, neginf=-_FARTHEST))


def between(ends: Floats, shares: Floats) -> Floats:
    """For each pair of ends, the points at these shares of the way. Shares of 0 and 1 give the ends."""
    start, stop = compressed(ends[:, :1]), compressed(ends[:, 1:])
    inner = np.sinh(start + shares * (stop - start))
    return np.where(shares == 0, ends[:, :1], np.where(shares == 1, ends[:, 1:], inner))


@np.errstate(invalid="ignore", over="ignore")  # an output may be infinite at both ends of a step
def find_crossings(excess_at: Excess, x: Floats, excess: Floats, steps: slice, scale: float) -> Crossings:
    """The crossings within `steps`, on lines that each have a row in `x` and in `excess`.

    Grid points outside those steps serve only to show peaks and dips. Errors are relative to `scale`.
    """

    def intervals(chosen: Mask) -> _Intervals:
        line, step = np.nonzero(chosen[:, steps])
        step += steps.start
        both = line[:, None], step[:, None] + np.arange(2)
        return _Intervals(line, step, x[both], excess[both])

    above, blank = excess > 0, np.isnan(excess)
    whole = ~(blank[:, :-1] | blank[:, 1:])
    changes = above[:, :-1] != above[:, 1:]
    brackets = intervals(whole & changes)
    turning = intervals(whole & ~changes & _beside_a_turn(excess, _SOLVER_ERROR * scale))
    half_blank = intervals(blank[:, :-1] != blank[:, 1:])

    found = []
    for _ in range(1 + _MOST_GAPS):
        trimmed = _trimmed_to_values(excess_at, half_blank)
        turning = _together([turning, trimmed.take(~trimmed.crossed)])
        pairs = _split_at_peaks(excess_at, turning, _SOLVER_ERROR * scale)
        crossings, half_blank = _solved(
            excess_at, _together([brackets, trimmed.take(trimmed.crossed), pairs]), scale
        )
        found.append(crossings)
        if not half_blank.line.size:
            break
        brackets = turning = brackets.take(np.zeros(0, np.intp))
    return concatenated(found)


def _beside_a_turn(excess: Floats, noise: float) -> Mask:
    """The steps next to a grid point that is nearer to the level than its neighbours, or ends the values."""
    change = np.pad(np.diff(excess), [(0, 0), (1, 1)], constant_values=np.nan)
    away = np.where(excess[:, :-1] > 0, 1.0, -1.0)  # the sign of a change that leads away from the level
    before, own, after = away * change[:, :-2], away * change[:, 1:-1], away * change[:, 2:]
    # Written with "not", so that a missing neighbour counts as a turn.
    turns_at_start = (own >= 0) & ~(before >= -noise)
    turns_at_end = (own <= 0) & ~(after <= noise)
    return np.asarray(turns_at_start | turns_at_end)


def _trimmed_to_values(excess_at: Excess, intervals: _Intervals) -> _Intervals:
    """Move the end that has no value to the last place with one."""
    blank_side = np.isnan(intervals.excess[:, 1]).astype(np.intp)
    rows = np.arange(blank_side.size)
    inside, outside = intervals.ends[rows, 1 - blank_side], intervals.ends[rows, blank_side]
    excess = intervals.excess[rows, 1 - blank_side]
    for _ in range(_HALVINGS):
        if np.isclose(inside, outside, rtol=_ROOT_TOLERANCE / 10, atol=0).all():
            break
        middle = np.sinh((compressed(inside) + compressed(outside)) / 2)
        there = excess_at(intervals.line, middle)
        blank = np.isnan(there)
        inside, excess = np.where(blank, inside, middle), np.where(blank, excess, there)
        outside = np.where(blank, middle, outside)
    return intervals.with_end(blank_side, inside, excess)


def _split_at_peaks(excess_at: Excess, intervals: _Intervals, noise: float) -> _Intervals:
    """Two brackets for each interval in which a peak or dip passes the level that both its ends miss.

    Each round solves three inner points and keeps the neighbourhood of the one nearest to the level.
    """
    away = np.where(intervals.excess[:, 0] > 0, 1.0, -1.0)
    peak, peak_excess = np.full((2, away.size), np.nan)
    active, ends = np.arange(away.size), intervals.ends
    end_distances = away[:, None] * intervals.excess
    for _ in range(_HALVINGS):
        if not active.size:
            break
        points = between(ends, QUARTERS)
        inner = excess_at(np.repeat(intervals.line[active], 3), points[:, 1:-1].ravel()).reshape(-1, 3)
        distances = np.hstack([end_distances[:, :1], away[active, None] * inner, end_distances[:, 1:]])
        rows = np.arange(active.size)
        best = np.where(np.isnan(distances), np.inf, distances).argmin(axis=1)
        nearest = distances[rows, best]
        passed = nearest < -noise
        peak[active[passed]] = points[rows, best][passed]
        peak_excess[active[passed]] = (away[active] * nearest)[passed]

        around = rows[:, None], np.clip(best[:, None] + [-1, 1], 0, QUARTERS.size - 1)
        relief = np.fmax.reduce(distances[around], axis=1) - nearest
        # Around a peak that the points resolve, the relief at least halves each round, and little more than
        # the relief is still to be gained. On the foot of a narrow peak it does not shrink.
        resolved = relief < 0.75 * np.ptp(end_distances, axis=1)
        out_of_reach = resolved & (nearest > _REACH * relief)
        going = ~passed & ~out_of_reach & (relief > noise)
        active, ends, end_distances = active[going], points[around][going], distances[around][going]
    found = ~np.isnan(peak)
    return intervals.take(found).split(peak[found], peak_excess[found])


def _solved(excess_at: Excess, brackets: _Intervals, scale: float) -> tuple[Crossings, _Intervals]:
    """The crossing in each bracket. Those that hold a place without a value come back split there."""
    from scipy.optimize.elementwise import find_root

    rising = brackets.excess[:, 1] > 0
    gap = np.full(rising.size, np.nan)
    if not rising.size:
        return Crossings(brackets.line, brackets.step, gap, rising, rising), brackets

    def squeezed(position: Floats, which: Ints) -> Floats:
        which = which.astype(np.intp)
        excess = excess_at(brackets.line[which], position)
        blank = np.isnan(excess)
        gap[which[blank]] = position[blank]
        # A gap ends the search as a root would, and arcsinh tames outputs that rise to infinity.
        return np.arcsinh(np.clip(np.where(blank, 0, excess) / scale, -1e300, 1e300))

    ordered = np.sort(brackets.ends, axis=1).T
    low, high = np.nan_to_num(ordered, posinf=_FARTHEST, neginf=-_FARTHEST)
    width = min(float((high - low).min()), 1.0)
    tolerances = {"xatol": _ROOT_TOLERANCE * width, "xrtol": _ROOT_TOLERANCE, "fatol": 0.0}
    root = find_root(squeezed, (low, high), args=(np.arange(low.size),), tolerances=tolerances, maxiter=300)
    misses = np.abs(root.f_bracket)

    # A level met at a grid point may fall on its other side when that point is solved again.
    unbracketed = root.status == -1
    if (unbracketed & (misses.min(axis=0) > _SOLVER_ERROR * (1 + 1 / scale))).any():
        raise RunError("the cube's values are not those of its own study; check it with `sweep.verify`")
    position = np.where(unbracketed, np.where(misses[0] <= misses[1], *ordered), root.x)

    # A steep slope changes far more over a wider bracket, and a jump does not.
    change = np.sinh(misses).sum(axis=0)
    jump = ~unbracketed & (misses.min(axis=0) > 0) & (change > _SMALLEST_JUMP)
    if (suspects := np.flatnonzero(jump)).size:
        reach = 1e4 * _ROOT_TOLERANCE * (np.abs(position) + width)
        wider = np.clip([position - reach, position + reach], low, high)
        wider_change = sum(np.abs(np.sinh(squeezed(end[suspects], suspects))) for end in wider)
        jump[suspects] = change[suspects] > wider_change / 2

    whole = np.isnan(gap)
    crossings = Crossings(brackets.line, brackets.step, position, rising, jump).take(whole)
    return crossings, brackets.take(~whole).split(gap[~whole], np.nan)
