"""Contour lines as data. The grid gives their course, and the model each vertex."""

import itertools
from collections.abc import Mapping
from typing import Any

import contourpy
import numpy as np
import xarray as xr

from solvers.arrays import Floats
from sweep.analysis.levels import Level
from sweep.analysis.views import View
from sweep.errors import InputError, warn
from sweep.store import layout
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.grids import Grid

_STRIP = 2**20


def contour(
    source: Any,
    *,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, Any] | None = None,
    of: str | None = None,
    level: float | None = None,
) -> xr.Dataset:
    """The lines on which the output `of` equals `level` in a cube or a study; by default, the stall.

    The result has one dimension, `point`. `line` numbers the lines, whose points are in order, and every
    axis is a variable. `x` and `y` default to the two longest numeric axes.
    """
    view = View.of(source, at)
    named = [view.continuous_axis(name, place).name for name, place in ((x, "x"), (y, "y")) if name]
    spare = [
        axis for axis in view.grid.axes.values() if axis.numeric and len(axis) > 1 and axis.name not in named
    ]
    longest = sorted(spare, key=len, reverse=True)[: 2 - len(named)]
    plane = [name for name in view.grid.dims if name in (*named, *(axis.name for axis in longest))]
    if len(plane) < 2:
        raise InputError("a contour needs two different numeric axes; for one, use `threshold`")
    for name in plane:
        view.continuous_axis(name, "contour")
    others = Grid(axis for axis in view.grid.axes.values() if axis.name not in plane)
    attributes = Level(view, of, level).attributes()

    lines, owners = [], []
    for cell in itertools.product(*map(range, others.shape)):
        part = view
        for name, position in zip(others.dims, cell, strict=True):
            part = part.fix(name, position)
        for line in _lines(Level(part, of, level)):
            lines.append(line)
            owners.append(cell)
    if not lines:
        warn(
            f"{attributes['of']} does not cross {attributes['level']:g} anywhere on the grid,"
            " so there is no line"
        )
    number = np.repeat(np.arange(len(lines), dtype=np.int32), [len(line) for line in lines])
    points = np.concatenate([np.empty((0, 2)), *lines])
    variables: dict[str, Any] = {"line": ("point", number, {"long_name": "number of the line"})}
    for name, (dim, values, described) in layout.coordinates(view.study, others).items():
        positions = np.array([owner[others.dims.index(dim)] for owner in owners], np.intp)
        variables[name] = ("point", values[positions[number]], described)
    for name in dict.fromkeys([*named[:1], *plane] if x else plane):
        variables[name] = (
            "point",
            points[:, plane.index(name)],
            layout.parameter_attributes(view.study, name),
        )
    return xr.Dataset(variables, view.chosen_coordinates(), attributes)


def _lines(target: Level) -> list[Floats]:
    """Lines over a grid of two axes, found strip by strip."""
    rows, columns = target.view.grid.shape
    height = max(_STRIP // columns, 1)
    pieces = []
    for start in range(0, rows - 1, height):
        excess = target.excess([slice(start, min(start + height + 1, rows)), slice(0, columns)])
        # Only the signs count, so every vertex comes out in the middle of the grid edge that holds it.
        signs = np.ma.array(np.where(excess > 0, 1.0, -1.0), mask=np.isnan(excess))
        found: Any = contourpy.contour_generator(z=signs, corner_mask=False, line_type="Separate").lines(0.0)
        pieces += [np.rint(2 * (piece[:, ::-1] + [start, 0])).astype(np.intp) for piece in found]
    lines = _joined(pieces)
    if not lines:
        return []
    halves = np.concatenate(lines)
    axes: list[Axis] = list(target.view.grid.axes.values())
    points = np.column_stack([axis.labels[halves[:, k] // 2] for k, axis in enumerate(axes)])
    for k, axis in enumerate(axes):
        between = halves[:, k] % 2 == 1
        cells = list((halves[between] // 2).T)
        points[between, k] = target.crossing(axis, cells, axis.labels[cells[k]], axis.labels[cells[k] + 1])
    return np.split(points, np.cumsum([len(line) for line in lines])[:-1])


def _joined(pieces: list[Any]) -> list[Any]:
    """Join pieces that meet where two strips do. They all keep the higher side on their left."""
    by_start = {tuple(piece[0]): piece for piece in pieces}
    ends = {tuple(piece[-1]) for piece in pieces}
    lines = []
    for start in sorted(by_start, key=lambda start: start in ends):  # open lines first, from their beginning
        parts = [by_start.pop(start)] if start in by_start else []
        while parts and tuple(parts[-1][-1]) in by_start:
            parts.append(by_start.pop(tuple(parts[-1][-1]))[1:])
        lines += [np.concatenate(parts)] if parts else []
    return lines
