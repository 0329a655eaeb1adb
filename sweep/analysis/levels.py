"""How far an output is above a level, on the grid and between its points."""

import copy
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats, Ints, Mask
from solvers.status import Status
from sweep.analysis.views import MARGIN, View
from sweep.cells.blocks import cells_per_block
from sweep.cells.solving import solve_points
from sweep.errors import InputError, unknown
from sweep.outputs import ERRORS, OUTPUTS, SPEEDS, output_name
from sweep.studies.grammar.parameters import Values
from sweep.studies.inputs.grids import Grid

# Rounding about a level that is met exactly, such as λ = 1 for an undying stage, is no crossing.
_ROUNDING = 1e-13
_BELOW_ZERO = 1e-9  # keeps a declining population below a speed of 0, too
_FAR = 1e6  # stands for an infinite excess in an interpolation, relative to the level
_RUN_BLOCKS = 4  # in a block of a search, whose root finding takes a dozen rounds however few lines it has
_SOLVES_PER_LINE = 20  # about, between the grid points
_SLOPE_STEP = 1 / 64  # relative; long enough to span the tiny jumps along a probability
DOUBTS = Status.collapsing | Status.unproven  # flags of cells whose speed does not mean what it seems to

_ExcessAndStatus = tuple[Floats, NDArray[np.int16]]


def level_output(of: str | None) -> str:
    return MARGIN if of is None else output_name(of, "of")


class Level:
    """Where an output is above a level: by default, where the population advances.

    The excess is the output less the level, and NaN where the output has no value.
    """

    def __init__(self, view: View, of: str | None, level: float | None) -> None:
        name = level_output(of)
        if of is None and level is not None:
            raise InputError("`level=` needs an output; name one with `of=`")
        if OUTPUTS[name].items:
            single = [output.name for output in OUTPUTS.values() if not output.items]
            raise unknown("of", "output with one value per cell", name, single)
        view.study.offer.require([name], "of")
        self.of = name
        self.level = float(name in ("lambda_", "R0")) if level is None else float(level)
        if not math.isfinite(self.level):
            raise InputError("level: it must be a finite number")
        # A speed has no value where the population declines, but the margin marks its zero there too.
        self._output = MARGIN if name in ("c_star", "c_star_G") and self.level == 0 else name
        self.scale = 1.0 if self._output == MARGIN else abs(self.level) or 1.0  # what errors are relative to
        self.noise = _ROUNDING * (1 if self._output == MARGIN else abs(self.level))
        self._positive_speed = self._output in SPEEDS and self.level >= 0
        self._outputs = [self._output]
        if self._positive_speed and (view.cube is None or "lambda_" in view.cube):
            self._outputs.append("lambda_")
        self.outputs = [*self._outputs, "status"] if self._positive_speed else self._outputs  # for `excess`
        recipe = view.study.recipe
        self._may_be_doubtful = bool(recipe.two_sex or recipe.environments)

    def when_met(self) -> "Level":
        """The level for which a value that equals it counts as above it."""
        met = copy.copy(self)
        met.noise = -self.noise
        return met

    def block_cells(self, view: View, most: int, line_length: int) -> int:
        """How many cells make a block of a search, given how long the lines are that it searches along."""
        solved = _RUN_BLOCKS * cells_per_block(view.study, self._outputs)
        stored = view.held(self.outputs, exact=True) == self.outputs
        return min(most, solved * max(line_length // _SOLVES_PER_LINE, 1) if stored else solved)

    def excess_at(self, view: View, cells: Ints, between: Mapping[str, Floats]) -> Floats:
        """At any values of the axes in `between`. `cells` are flat positions on the view's other axes."""
        return self._at(view, cells, between)[0]

    def doubts_at(self, view: View, cells: Ints, between: Mapping[str, Floats]) -> NDArray[np.int16]:
        """The flags among `DOUBTS` that such points have."""
        if not self._may_be_doubtful:
            return np.zeros(cells.size, np.int16)
        return self._at(view, cells, between)[1] & np.int16(DOUBTS)

    def errors_at(self, view: View, cells: Ints, between: Mapping[str, Floats]) -> Floats:
        """In random years, the output's standard error at such points. NaN for an output without one."""
        if not view.study.is_random or self._output not in ERRORS:
            return np.full(cells.size, math.nan)
        return Level(view, ERRORS[self._output], 0.0).excess_at(view, cells, between).clip(0)

    def jumps_at(self, view: View, cells: Ints, between: Mapping[str, Floats], found: Mask) -> Mask:
        """Those of the jumps that were `found` which are more than one year of a random sequence changing."""
        jumps = found.copy()
        if view.study.is_random and found.any():
            points = view, cells[found], {name: values[found] for name, values in between.items()}
            jumps[found] = ~(np.abs(self.excess_at(*points)) <= self.errors_at(*points))
        return jumps

    def crossing_errors(self, view: View, cells: Ints, along: str, x: Floats, steps: Floats) -> Floats:
        """The output's standard error over its slope, at crossings `x`. `steps` has the ends around each."""
        errors = self.errors_at(view, cells, {along: x})
        if np.isnan(errors).all():
            return errors
        width = np.minimum(steps[:, 1] - steps[:, 0], 1 + np.abs(x))
        reach = _SLOPE_STEP * np.clip(np.abs(x), _SLOPE_STEP * width, 4 * width)
        sides = np.clip([x - reach, x + reach], *steps.T)
        changes = np.abs([self.excess_at(view, cells, {along: side}) for side in sides])
        known = np.isfinite(changes)
        run, rise = (np.where(known, one, 0.0).sum(axis=0) for one in (np.abs(sides - x), changes))
        return np.asarray(errors * run / rise)

    def _at(self, view: View, cells: Ints, between: Mapping[str, Floats]) -> _ExcessAndStatus:
        grid = view.grid
        others = Grid((axis for axis in grid.axes.values() if axis.name not in between), grid.fixed)
        positions = np.unravel_index(cells, others.shape) if others.shape else ()
        return self._between(view, others.points(positions), dict(between), cells.size)

    def _between(self, view: View, given: Values, between: dict[str, Floats], count: int) -> _ExcessAndStatus:
        """An array has no values between its pixels, so along its dimensions the excess is interpolated."""
        axis = next((view.grid.axes[name] for name in between if view.grid.axes[name].interpolable), None)
        if axis is None:
            arrays = solve_points(view.study, {**given, **between}, count, self._outputs).arrays
            return self.excess(arrays), arrays["status"]
        order = np.argsort(axis.labels)
        place = np.interp(between[axis.name], axis.labels[order].astype(float), np.arange(len(axis)))
        known = ~np.isnan(place)
        place = np.where(known, place, 0)
        rest = {name: values for name, values in between.items() if name != axis.name}
        (low, low_status), (high, high_status) = (
            self._between(
                view, {**given, **axis.take(order[end(place).astype(np.intp)]).columns}, rest, count
            )
            for end in (np.floor, np.ceil)
        )
        low, high = (np.clip(end, -_FAR * self.scale, _FAR * self.scale) for end in (low, high))
        return np.where(known, low + (high - low) * (place % 1), math.nan), low_status | high_status

    def excess(self, arrays: Mapping[str, NDArray[np.generic]]) -> Floats:
        """From the values of `outputs`."""
        excess = np.asarray(arrays[self._output], float) - self.level - self.noise
        if not self._positive_speed:
            return excess
        # A declining population reaches no such speed. It is put further below the faster it declines, so
        # that a peak shows even where all the grid points around it decline.
        declining = np.asarray(arrays["status"], np.int16) & Status.declining.value > 0
        decline = 1 - np.fmin(arrays.get("lambda_", 1.0), 1.0)
        return np.where(declining, -(self.level + _BELOW_ZERO) * (1 + decline), excess)
