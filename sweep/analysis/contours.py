"""Contour lines as data. The grid gives their course, and the model each vertex."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from solvers.arrays import Floats, Ints
from sweep.analysis.crossings import with_neighbours
from sweep.analysis.levels import Level
from sweep.analysis.thresholds import JUMP_ATTRIBUTES, companion_name, flat_positions, warn_of_jumps
from sweep.analysis.tracing import VERTEX, Patches, Vertices, joined, trace
from sweep.analysis.views import View
from sweep.cells.blocks import Blocks, Slices
from sweep.errors import InputError, entry_point, warn
from sweep.jobs.on_threads import on_threads
from sweep.store import layout
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.grids import Grid

_BLOCK_CELLS = 2**20


@entry_point
def contour(
    source: Any,
    *,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, Any] | None = None,
    of: str | None = None,
    level: float | None = None,
    study: Any = None,
) -> xr.Dataset:
    """The lines on which an output equals a level; by default, where the spread stalls.

    Args:
        source: A cube or a study.
        x: One numeric axis of the plane. Along a dimension of an array, the output is interpolated.
        y: The other. They default to the two longest; further axes get lines for each of their values.
        at: Values, or lists of values, for other parameters. They may lie between grid points.
        of: The output; by default `spread_margin`.
        level: The level; by default 1 for λ and R0, and otherwise 0.
        study: For a cube that was made with Python functions, the study that has them.

    Returns:
        A dataset with one dimension, `point`. `line` numbers the lines, whose points are in order, and
        every axis is a variable. `jump` is 1 at points where the output jumps past the level.

    Example:
        >>> stall = sweep.contour("otter").to_dataframe()
    """
    view = View.of(source, at, with_code=study)
    rows, columns = _plane(view, x, y)
    target = Level(view, of, level)
    blocks = blocks_of_cells(view, rows, columns)
    pieces: list[list[Vertices]] = [[] for _ in range(len(blocks))]

    def trace_into_pieces(index: int) -> None:
        pieces[index] = trace_block(target, rows, columns, blocks[index])

    on_threads(trace_into_pieces, range(len(blocks)))
    lines = joined(
        [piece for block in pieces for piece in block],
        columns.labels.astype(float),
        rows.labels.astype(float),
    )
    if not lines:
        warn(f"{target.of} does not cross {target.level:g} anywhere on the grid, so there is no line")
    columns_first = x is not None and view.axis(x, "x") is columns
    return _labelled(target, rows, columns, lines, columns_first)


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


def blocks_of_cells(view: View, rows: Axis, columns: Axis) -> Blocks:
    """Blocks over the other axes, then over the steps between the grid points of `rows` and `columns`."""
    return Blocks((*_others(view, rows, columns).shape, len(rows) - 1, len(columns) - 1), _BLOCK_CELLS)


def trace_block(target: Level, rows: Axis, columns: Axis, block: Slices) -> list[Vertices]:
    """The pieces of lines in one of `blocks_of_cells`. It depends on no other block."""
    dims, others = target.view.grid.dims, _others(target.view, rows, columns)
    row_points, row_steps = with_neighbours(block[-2], len(rows))
    column_points, column_steps = with_neighbours(block[-1], len(columns))
    slices = dict(zip(others.dims, block[:-2], strict=True))
    slices |= {rows.name: row_points, columns.name: column_points}
    excess = target.excess([slices[name] for name in dims]).transpose([dims.index(name) for name in slices])
    planes = flat_positions(block[:-2], others.shape)
    patches = Patches(
        planes,
        np.tile(columns.labels[column_points].astype(float), (planes.size, 1)),
        np.tile(rows.labels[row_points].astype(float), (planes.size, 1)),
        excess.reshape(planes.size, *excess.shape[-2:]),
        row_steps,
        column_steps,
    )

    def excess_at(plane: Ints, x: Floats, y: Floats) -> Floats:
        return target.excess_at(plane, {columns.name: x, rows.name: y})

    return trace(excess_at, patches, target.scale)


def _labelled(
    target: Level, rows: Axis, columns: Axis, lines: list[Vertices], columns_first: bool
) -> xr.Dataset:
    view, others = target.view, _others(target.view, rows, columns)
    vertices = np.concatenate([np.empty(0, VERTEX), *lines])
    number = np.repeat(np.arange(len(lines), dtype=np.int32), [len(line) for line in lines])
    variables = {"line": xr.Variable("point", number, {"long_name": "number of the line"})}
    for name, coordinate in layout.coordinates(view.study, others).items():
        whole = xr.Variable(*coordinate)
        positions = dict(zip(others.dims, np.unravel_index(vertices["plane"], others.shape), strict=True))
        values = whole.values[tuple(positions[str(dim)] for dim in whole.dims)]
        variables[name] = xr.Variable("point", values, whole.attrs)
    plane = [(rows.name, "y"), (columns.name, "x")]
    for name, field in reversed(plane) if columns_first else plane:
        described = layout.label_attributes(view.study, name)
        variables[name] = xr.Variable("point", vertices[field].copy(), described)
    coords = view.chosen_coordinates()
    jump = xr.Variable("point", vertices["jump"].astype(np.int8), JUMP_ATTRIBUTES)
    variables[companion_name("jump", {*variables, *coords})] = jump
    warn_of_jumps(target, vertices["jump"], "points")
    return xr.Dataset(variables, coords, target.attributes())
