"""Contour lines as data. The grid gives their course, and the model each vertex."""

from collections import Counter

import numpy as np
import xarray as xr

from solvers.arrays import Floats, Ints
from sweep.analysis.answer_files import AnswerFile
from sweep.analysis.crossings import with_neighbours
from sweep.analysis.levels import Level, level_output
from sweep.analysis.marks import companion_name, described, marks_of
from sweep.analysis.questions import Asker, Question
from sweep.analysis.thresholds import flat_positions
from sweep.analysis.tracing import VERTEX, Patches, Vertices, joined, trace
from sweep.analysis.views import Arrays, View, with_changes
from sweep.cells.blocks import Blocks, Slices
from sweep.errors import InputError, entry_point, warn
from sweep.files.writing import Location
from sweep.jobs.executor import ClientLike
from sweep.store import layout
from sweep.studies.arguments import Axes, Settings, StudyLike
from sweep.studies.inputs.arrays import is_projection
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.grids import Grid

_BLOCK_CELLS = 2**20
_LEAST_ROWS = 32  # in a block, which shares three with its neighbours


@entry_point
def contour(
    source: StudyLike,
    *,
    x: str | None = None,
    y: str | None = None,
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
) -> xr.Dataset:
    """The lines on which an output equals a level; by default, where the spread stalls.

    Args:
        source: A cube or a study. A study's cube is never stored, so its grid may be of any size.
        x: One numeric axis of the plane. Along a dimension of an array, the output is interpolated.
        y: The other. They default to the two longest; further axes get lines for each of their values.
        at: Values, or lists of values, for other parameters. They may lie between grid points.
        of: The output; by default `spread_margin`.
        level: The level; by default 1 for λ and R0, and otherwise 0.
        grid: Adds or replaces axes, as in `load`. With `grid` or `set`, a cube gives only its study.
        set: Fixes parameters, as in `load`.
        study: For a cube that was made with Python functions, the study that has them.
        out: A CSV file for the result. The same call again then carries on after an interruption.
        workers: The number of threads; by default one for each core.
        client: A dask client, whose cluster then does the work.
        progress: Whether to show how far the work is.

    Returns:
        A dataset with one dimension, `point`. `line` numbers the lines, whose points are in order, and
        every axis is a variable. `jump` is 1 at points where the output jumps past the level. If any point
        lies among cells that are `collapsing` or `unproven`, a variable of that name marks it.

    Example:
        >>> stall = sweep.contour("otter", grid={"phi": [0.95, 1, 1.05]}).to_dataframe()
        >>> stall.query("phi == 1")["theta"].round(3).tolist()
        [0.625]
    """
    source = with_changes(source, grid, set, study)
    file = AnswerFile(out, source, [".csv"])
    with Asker(workers, client, progress, file.path) as asker:
        lines = find_contours(asker, source, x, y, at, of, level, study)
        file.save(lines, "contour")
    return lines


def find_contours(
    asker: Asker,
    source: StudyLike,
    x: str | None,
    y: str | None,
    at: Axes | None,
    of: str | None,
    level: float | None,
    with_code: StudyLike | None = None,
) -> xr.Dataset:
    view = View.of(source, at, with_code=with_code, further=[level_output(of)]).finished()
    rows, columns = _plane(view, x, y)
    target = Level(view, of, level)
    pieces: list[Vertices] = []

    def take(block: Slices, found: Arrays) -> None:
        pieces.extend(np.split(found["vertices"], found["ends"])[:-1])

    notes = asker.ask(_Tracing(view, rows, columns, target), view, take, "tracing")
    lines = joined(pieces, columns.labels.astype(float), rows.labels.astype(float))
    if not lines:
        warn(f"{target.of} does not cross {target.level:g} anywhere on the grid, so there is no line")
    columns_first = x is not None and view.axis(x, "x") is columns
    return _labelled(view, target, rows, columns, lines, columns_first, notes)


def _plane(view: View, x: str | None, y: str | None) -> tuple[Axis, Axis]:
    """The two axes, in the grid's order."""
    named = [view.continuous_axis(name, place).name for name, place in ((x, "x"), (y, "y")) if name]
    spare = [
        axis
        for axis in view.grid.axes.values()
        if axis.continuous and len(axis) > 1 and axis.name not in named
    ]
    longest = sorted(spare, key=len, reverse=True)[: 2 - len(named)]
    plane = [name for name in view.grid.dims if name in (*named, *(axis.name for axis in longest))]
    if len(plane) < 2:
        raise InputError("a contour needs two different numeric axes; for one, use `threshold`")
    return view.continuous_axis(plane[0], "contour"), view.continuous_axis(plane[1], "contour")


def _others(view: View, rows: Axis, columns: Axis) -> Grid:
    return Grid(axis for axis in view.grid.axes.values() if axis.name not in (rows.name, columns.name))


class _Tracing(Question):
    """Its blocks run over the other axes, then over the steps between the grid points of rows and columns."""

    exact = True

    def __init__(self, view: View, rows: Axis, columns: Axis, target: Level) -> None:
        self._target, self.outputs = target, target.outputs
        others = _others(view, rows, columns)
        self._dims, self._order = view.grid.dims, (*others.dims, rows.name, columns.name)
        self._planes_shape, self._points = others.shape, (len(rows), len(columns))
        cells = target.block_cells(view, _BLOCK_CELLS, min(self._points))
        cells = max(cells, min(_LEAST_ROWS * len(columns), _BLOCK_CELLS))
        self.blocks = Blocks((*others.shape, len(rows) - 1, len(columns) - 1), cells)

    def cells(self, block: Slices) -> Slices:
        (rows, _), (columns, _) = map(with_neighbours, block[-2:], self._points)
        slices = dict(zip(self._order, (*block[:-2], rows, columns), strict=True))
        return tuple(slices[name] for name in self._dims)

    def answer(self, block: Slices, part: View, values: Arrays) -> Arrays:
        """Pieces of lines, one after another, and where each ends."""
        target = self._target
        rows, columns = (part.grid.axes[name] for name in self._order[-2:])
        (_, row_steps), (_, column_steps) = map(with_neighbours, block[-2:], self._points)
        excess = target.excess(values).transpose([self._dims.index(name) for name in self._order])
        planes = flat_positions(block[:-2], self._planes_shape)
        patches = Patches(
            np.arange(planes.size),
            np.tile(columns.labels.astype(float), (planes.size, 1)),
            np.tile(rows.labels.astype(float), (planes.size, 1)),
            excess.reshape(planes.size, *excess.shape[-2:]),
            row_steps,
            column_steps,
        )

        def excess_at(plane: Ints, x: Floats, y: Floats) -> Floats:
            return target.excess_at(part, plane, {columns.name: x, rows.name: y})

        pieces = trace(excess_at, patches, target.scale)
        vertices = np.concatenate([np.empty(0, VERTEX), *pieces])
        places = {columns.name: vertices["x"].copy(), rows.name: vertices["y"].copy()}
        vertices["doubts"] = target.doubts_at(part, vertices["plane"], places)
        vertices["jump"] = target.jumps_at(part, vertices["plane"], places, vertices["jump"])
        vertices["plane"] = planes[vertices["plane"]]
        return {"vertices": vertices, "ends": np.cumsum([len(piece) for piece in pieces], dtype=np.intp)}


def _labelled(
    view: View,
    target: Level,
    rows: Axis,
    columns: Axis,
    lines: list[Vertices],
    columns_first: bool,
    notes: Counter[str],
) -> xr.Dataset:
    others = _others(view, rows, columns)
    vertices = np.concatenate([np.empty(0, VERTEX), *lines])
    number = np.repeat(np.arange(len(lines), dtype=np.int32), [len(line) for line in lines])
    variables = {"line": xr.Variable("point", number, {"long_name": "number of the line"})}
    coords = view.chosen_coordinates()
    for name, coordinate in layout.coordinates(view.study, others).items():
        whole = xr.Variable(*coordinate)
        if is_projection(whole):
            coords[name] = coordinate
            continue
        positions = dict(zip(others.dims, np.unravel_index(vertices["plane"], others.shape), strict=True))
        values = whole.values[tuple(positions[str(dim)] for dim in whole.dims)]
        variables[name] = xr.Variable("point", values, whole.attrs)
    plane = [(rows.name, "y"), (columns.name, "x")]
    for name, field in reversed(plane) if columns_first else plane:
        attributes = layout.label_attributes(view.study, name)
        variables[name] = xr.Variable("point", vertices[field].copy(), attributes)
    for mark in marks_of(target, vertices, "points"):
        name = companion_name(mark.name, {*variables, *coords})
        variables[name] = xr.Variable("point", mark.marked.astype(np.int8), {"long_name": mark.meaning})
    return xr.Dataset(variables, coords, described(target, notes))
