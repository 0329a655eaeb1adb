"""Where an output is above a level, and where it crosses it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats, Ints
from solvers.status import Status
from sweep.analysis.views import MARGIN, View
from sweep.compute.cells import solve_points
from sweep.errors import InputError, RunError, unknown
from sweep.outputs import OUTPUTS, SPEEDS, output_name
from sweep.store.reading import UNFINISHED
from sweep.studies.inputs.axes import Axis


class Level:
    """Where an output is above a level: by default, where the population advances."""

    def __init__(self, view: View, of: str | None, level: float | None, met: bool = False) -> None:
        """With `met`, a value at the level counts as above it."""
        name = MARGIN if of is None else output_name(of, "of")
        if of is None and level is not None:
            raise InputError("`level` needs an output; name one with `of`")
        if OUTPUTS[name].items:
            raise unknown(
                "of",
                "output with one value per cell",
                name,
                [o.name for o in OUTPUTS.values() if not o.items],
            )
        if view.cube is not None and UNFINISHED in view.cube.attrs:
            raise InputError("this run is unfinished; run its command again to finish it")
        self.view, self.of = view, name
        self.level = float(name in ("lambda_", "R0")) if level is None else float(level)
        if not math.isfinite(self.level):
            raise InputError("level: it must be a finite number")
        # A speed has no value where the population declines, but the margin marks its zero there too.
        self._output = MARGIN if name in ("c_star", "c_star_G") and self.level == 0 else name
        # Rounding about a level that is met exactly, such as λ = 1 for an undying stage, is no crossing.
        self.noise = (-1e-13 if met else 1e-13) * (1 if self._output == MARGIN else abs(self.level))

    def attributes(self) -> dict[str, Any]:
        return {"of": self.of, "level": self.level}

    def _excess(self, read: Callable[[str], NDArray[Any]]) -> Floats:
        excess = read(self._output) - self.level - self.noise
        if self._output in SPEEDS and self.level >= 0:  # a declining population reaches no such speed
            excess = np.where(read("status") & Status.declining.value, -self.level - 1e-9, excess)
        return np.asarray(excess)

    def excess(self, slices: Sequence[slice]) -> Floats:
        return self._excess(lambda name: self.view.read(name, slices, exact=True))

    def _excess_at(self, axis: Axis, cells: Sequence[Ints], x: Floats) -> Floats:
        given = self.view.grid.points(cells) | {axis.name: x}
        return self._excess(solve_points(self.view.study, given, x.size, [self._output]).arrays.__getitem__)

    def last_defined(
        self, axis: Axis, cells: Sequence[Ints], inside: Floats, outside: Floats
    ) -> tuple[Floats, Floats]:
        """Between a point with a value and one without: the last point with one, and its excess."""
        inside, outside = (np.clip(end, -1e12, 1e12) for end in (inside, outside))
        for _ in range(44):
            middle = np.sinh((np.arcsinh(inside) + np.arcsinh(outside)) / 2)
            defined = ~np.isnan(self._excess_at(axis, cells, middle))
            inside, outside = np.where(defined, middle, inside), np.where(defined, outside, middle)
        return inside, self._excess_at(axis, cells, inside)

    def crossing(self, axis: Axis, cells: Sequence[Ints], one: Floats, other: Floats) -> Floats:
        """The crossing between two points of an axis, in cells given by their position on every axis.

        It is NaN where the output has no value somewhere in between.
        """
        from scipy.optimize.elementwise import find_root

        if not one.size:
            return one

        def squeezed(x: Floats, which: Ints) -> Floats:
            excess = self._excess_at(axis, [index[which.astype(np.intp)] for index in cells], x)
            return np.arcsinh(np.clip(excess, -1e300, 1e300))

        low, high = (
            np.clip(np.sort([one, other], axis=0), -1e12, 1e12)
            if np.isinf([one, other]).any()
            else np.sort([one, other], axis=0)
        )
        tolerances = {"xatol": 1e-12 * min(float((high - low).min()), 1.0), "xrtol": 1e-12, "fatol": 0.0}
        found = find_root(
            squeezed, (low, high), args=(np.arange(low.size),), tolerances=tolerances, maxiter=300
        )
        excesses = np.abs(found.f_bracket)
        unbracketed = found.status == -1
        if (unbracketed & ~(excesses.min(axis=0) < 1e-9 * (1 + abs(self.level)))).any():
            raise RunError("the cube's values are not those of its own study; check it with `sweep verify`")
        nearest = np.where(excesses[0] <= excesses[1], *np.sort([one, other], axis=0))
        return np.where(
            unbracketed, nearest, np.where(found.success & ~np.isnan(excesses).any(axis=0), found.x, math.nan)
        )
