"""Every crossing of a level along one axis, for all combinations of the others."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from solvers.arrays import Floats, Ints, Mask
from sweep.analysis.answer_files import AnswerFile
from sweep.analysis.crossings import find_crossings, with_neighbours
from sweep.analysis.levels import Level, level_output
from sweep.analysis.marks import companion, companion_name, described, marks_of
from sweep.analysis.questions import Asker, Question
from sweep.analysis.views import Arrays, View, with_changes
from sweep.cells.blocks import Blocks, Slices, shape_of
from sweep.errors import entry_point, warn
from sweep.files.writing import Location
from sweep.jobs.executor import ClientLike
from sweep.store import layout
from sweep.studies.arguments import Axes, Settings, StudyLike
from sweep.studies.inputs.arrays import grid_mapping
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.grids import Grid

_BLOCK_CELLS = 2**19
_WHOLE_LINE = 1024  # steps that are worth keeping in one block, however costly the model

# A line is a combination of the other axes, numbered by its flat position.
_CROSSING = np.dtype(
    [
        ("line", np.intp),
        ("position", float),
        ("rising", bool),
        ("jump", bool),
        ("doubts", np.int16),
        ("error", np.float32),
    ]
)
_Crossings = NDArray[np.void]
# Bits for each line: whether any of its grid points is above the level, below it, or at it.
_ABOVE, _BELOW, _AT_LEVEL = np.array([1, 2, 4], np.int8)


@entry_point
def threshold(
    source: StudyLike,
    along: str,
    *,
    at: Axes | None = None,
    of: str | None = None,
    level: float | None = None,
    grid: Axes | None = None,
    set: Settings | None = None,
    study: StudyLike | None = None,
    out: Location | None = None,
    workers: int | None = None,
    client: "ClientLike | None" = None,
    progress: bool = False,
) -> xr.DataArray:
    """Where an output crosses a level along one axis; by default, where the spread stalls.

    Crossings are bracketed on the grid and then solved on the model.

    Args:
        source: A cube or a study. A study's cube is never stored, so its grid may be of any size.
        along: The numeric axis to search along. Along a dimension of an array, the output is interpolated.
        at: Values, or lists of values, for other parameters. They may lie between grid points.
        of: The output; by default `spread_margin`.
        level: The level; by default 1 for λ and R0, and otherwise 0.
        grid: Adds or replaces axes, as in `load`. With `grid` or `set`, a cube gives only its study.
        set: Fixes parameters, as in `load`.
        study: For a cube that was made with Python functions, the study that has them.
        out: A CSV or netCDF file for the result. The same call again then carries on after an interruption.
        workers: The number of threads; by default one for each core.
        client: A dask client, whose cluster then does the work.
        progress: Whether to show how far the work is.

    Returns:
        The crossings for all combinations of the other axes. The last dimension, `crossing`, lists them in
        rising order, with NaN where there are no more. The coordinate `direction` is +1 where the output
        rises through the level and -1 where it falls, and `jump` is 1 where it jumps past the level. On a
        line without crossings, `stays` is +1 above the level and -1 below. If any crossing lies
        among cells that are `collapsing` or `unproven`, a coordinate of that name marks it. In random
        years, `error` is each crossing's standard error.

    Example:
        >>> round(sweep.threshold("otter", "theta", at={"phi": 1}).item(), 4)
        0.625
    """
    source = with_changes(source, grid, set, study)
    file = AnswerFile(out, source)
    with Asker(workers, client, progress, file.path) as asker:
        crossings = find_thresholds(asker, source, along, at, of, level, study)
        file.save_thresholds(crossings.to_dataset(), str(crossings.name))
    return crossings


def find_thresholds(
    asker: Asker,
    source: StudyLike,
    along: str,
    at: Axes | None,
    of: str | None,
    level: float | None,
    with_code: StudyLike | None = None,
) -> xr.DataArray:
    view = View.of(source, at, with_code=with_code, further=[level_output(of)]).finished()
    axis = view.continuous_axis(along, "along")
    if (axis.labels[1:] < axis.labels[:-1]).any():
        view = view.take(axis.name, np.argsort(axis.labels))
        axis = view.grid.axes[axis.name]
    search = _Search(view, axis, Level(view, of, level))
    sides = np.zeros(search.lines_shape, np.int8)
    passed, met = [], []

    def take(block: Slices, found: Arrays) -> None:
        sides[search.lines_in(block)] |= found["sides"]
        passed.append(found["passed"])
        met.append(found["met"])

    notes = asker.ask(search, view, take, "searching")
    crossings, meetings = np.concatenate(passed), np.concatenate(met)
    passed.clear()
    if meetings.size:  # another block of the same line may pass the level after all
        only_met = _only_met(sides.ravel(), crossings)
        crossings = np.concatenate([crossings, meetings[only_met[meetings["line"]]]])
    if (np.diff(crossings["line"]) < 0).any():  # within a line, they come in order
        crossings = crossings[np.argsort(crossings["line"], kind="stable")]
    result = _labelled(view, search.target, axis, crossings, sides.ravel(), notes)
    _warn_of_missing_crossings(result, axis)
    return result


class _Search(Question):
    """Along the axis that is searched, its blocks count the steps between grid points."""

    exact = True

    def __init__(self, view: View, axis: Axis, target: Level) -> None:
        self.target, self.outputs = target, target.outputs
        self._along, self._points = axis.name, len(axis)
        self._dims = view.grid.dims
        self._others = [name for name in self._dims if name != axis.name]
        lengths = dict(zip(self._dims, view.grid.shape, strict=True)) | {axis.name: len(axis) - 1}
        self.lines_shape = tuple(lengths[name] for name in self._others)
        # A cube is read in the order in which it is stored. A study is solved in whole lines, so that no cell
        # is solved again as the neighbour of another block.
        self._order = self._dims if view.held(self.outputs, self.exact) else (*self._others, axis.name)
        cells = target.block_cells(view, _BLOCK_CELLS, len(axis))
        cells = max(cells, min(len(axis), _WHOLE_LINE, _BLOCK_CELLS))
        self.blocks = Blocks(tuple(lengths[name] for name in self._order), cells)

    def lines_in(self, block: Slices) -> Slices:
        return tuple(block[self._order.index(name)] for name in self._others)

    def _points_and_steps(self, block: Slices) -> tuple[slice, slice]:
        return with_neighbours(block[self._order.index(self._along)], self._points)

    def cells(self, block: Slices) -> Slices:
        slices = dict(zip(self._order, block, strict=True)) | {self._along: self._points_and_steps(block)[0]}
        return tuple(slices[name] for name in self._dims)

    def answer(self, block: Slices, part: View, values: Arrays) -> Arrays:
        target, (_, steps) = self.target, self._points_and_steps(block)
        excess = self._by_line(target.excess(values))
        sides = (
            _ABOVE * (excess > 0).any(axis=1)
            | _BELOW * (excess <= 0).any(axis=1)
            | _AT_LEVEL * (np.abs(excess) <= 2 * target.noise).any(axis=1)
        )
        passed = self._crossings(target, part, np.arange(len(excess)), excess, steps)

        # Where the output meets the level but never passes it, as on a plateau, give where it first meets it.
        met = np.empty(0, _CROSSING)
        if (lines := np.flatnonzero(_only_met(sides, passed))).size:
            lenient = target.when_met()
            met = self._crossings(lenient, part, lines, self._by_line(lenient.excess(values))[lines], steps)

        numbers = flat_positions(self.lines_in(block), self.lines_shape)
        passed["line"], met["line"] = numbers[passed["line"]], numbers[met["line"]]
        return {"passed": passed, "met": met, "sides": np.reshape(sides, shape_of(self.lines_in(block)))}

    def _by_line(self, excess: Floats) -> Floats:
        moved = np.moveaxis(excess, self._dims.index(self._along), -1)
        return moved.reshape(-1, moved.shape[-1])

    def _crossings(self, target: Level, part: View, lines: Ints, excess: Floats, steps: slice) -> _Crossings:
        """On some `lines` of the part, which each have a row in `excess`. They are sorted."""

        def excess_at(row: Ints, x: Floats) -> Floats:
            return target.excess_at(part, lines[row], {self._along: x})

        x = np.broadcast_to(part.grid.axes[self._along].labels.astype(float), excess.shape)
        found = find_crossings(excess_at, x, excess, steps, target.scale)
        found = found.take(np.lexsort((found.position, found.line)))
        crossings = np.zeros(found.line.size, _CROSSING)
        crossings["line"], crossings["position"] = lines[found.line], found.position
        cells, places = lines[found.line], {self._along: found.position}
        crossings["rising"], crossings["jump"] = (
            found.rising,
            target.jumps_at(part, cells, places, found.jump),
        )
        crossings["doubts"] = target.doubts_at(part, cells, places)
        if part.study.is_random:
            ends = x[0][found.step[:, None] + np.arange(2)]
            errors = target.crossing_errors(part, cells, self._along, found.position, ends)
            crossings["error"] = np.where(crossings["jump"], math.nan, errors)
        return crossings


def _only_met(sides: NDArray[np.int8], passed: _Crossings) -> Mask:
    """Which lines reach the level without passing it."""
    only_met = np.asarray(sides & (_AT_LEVEL | _ABOVE) == _AT_LEVEL)
    only_met[passed["line"]] = False
    return only_met


def flat_positions(block: Sequence[slice], shape: Sequence[int]) -> Ints:
    """The positions of a block's cells in a flattened array of this shape."""
    positions = np.zeros(1, np.intp)
    for part, length in zip(block, shape, strict=True):
        positions = np.add.outer(positions * length, np.arange(part.start, part.stop)).ravel()
    return positions


def _labelled(
    view: View, target: Level, axis: Axis, crossings: _Crossings, sides: NDArray[np.int8], notes: Counter[str]
) -> xr.DataArray:
    """`crossings` are in the order of their lines."""
    others = Grid(other for other in view.grid.axes.values() if other is not axis)
    counts = np.bincount(crossings["line"], minlength=others.size)
    most = max(int(counts.max()), 1)
    used = np.arange(most) < counts[:, None]

    def by_line_and_rank(values: Floats | Ints | Mask, fill: np.generic) -> np.ndarray:
        table = np.full((others.size, most), fill)
        table[used] = values
        return table.reshape(*others.shape, most)

    stays = (sides & _ABOVE > 0).astype(np.int8) - (sides & _BELOW > 0)
    stays[counts > 0] = 0
    dims = (*others.dims, "crossing")
    coords = layout.coordinates(view.study, others) | view.chosen_coordinates()
    coords["crossing"] = (
        "crossing",
        np.arange(most, dtype=np.int32),
        {"long_name": f"crossing, in rising order of {axis.name}"},
    )
    taken = {*coords, axis.name}
    coords[companion_name("direction", taken)] = (
        dims,
        by_line_and_rank(np.where(crossings["rising"], 1, -1), np.int8(0)),
        {"long_name": "+1 if the output rises through the level, -1 if it falls"},
    )
    coords[companion_name("stays", taken)] = (
        others.dims,
        stays.reshape(others.shape),
        {"long_name": "without a crossing: +1 if the output stays above the level, -1 if below"},
    )
    for mark in marks_of(target, crossings, "crossings"):
        table = by_line_and_rank(mark.marked, np.int8(0))
        coords[companion_name(mark.name, taken)] = (dims, table, {"long_name": mark.meaning})
    attributes = layout.label_attributes(view.study, axis.name) | described(target, notes)
    if view.study.is_random:
        units = {key: one for key, one in attributes.items() if key in ("units", "unit_label")}
        coords[companion_name("error", taken)] = (
            dims,
            by_line_and_rank(crossings["error"], np.float64(math.nan)),
            units | {"long_name": "standard error of the crossing"},
        )
    values = by_line_and_rank(crossings["position"], np.float64(math.nan))
    return xr.DataArray(values, coords, dims, axis.name, attributes | grid_mapping(view.study.arrays))


def _warn_of_missing_crossings(result: xr.DataArray, axis: Axis) -> None:
    missing = np.isnan(result.values[..., 0])
    if not missing.any():
        return
    stays = companion(result, "stays").values[missing]
    words = {1: "stays above", -1: "stays below", 0: "lacks values"}
    counts = [f"{text} in {(stays == side).sum():,}" for side, text in words.items() if side in stays]
    warn(
        f"{result.attrs['of']} does not cross {result.attrs['level']:g} for {axis.name} from"
        f" {axis.labels[0]:g} to {axis.labels[-1]:g} in {missing.sum():,} of {missing.size:,} combinations"
        f" of the other axes: it {' and '.join(counts)}; the threshold there is NaN"
    )
