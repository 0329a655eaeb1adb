"""Every crossing of a level along one axis, for all combinations of the others."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from solvers.arrays import Floats, Ints
from sweep.analysis.fields import Level, View
from sweep.compute.blocks import Blocks
from sweep.compute.scheduling import on_threads
from sweep.errors import warn
from sweep.store import layout
from sweep.studies.axes import Axis
from sweep.studies.grids import Grid

_TILE = 2**19


def threshold(
    source: Any,
    along: str,
    *,
    at: Mapping[str, Any] | None = None,
    of: str | None = None,
    level: float | None = None,
) -> xr.DataArray:
    """Where the output `of` crosses `level` along an axis of a cube or a study; by default, the stall.

    Crossings are bracketed on the grid and then solved on the model, so `at` may lie between grid points.
    The last dimension, `crossing`, lists them in rising order, with NaN where there is none. The
    coordinate `direction` is +1 where the output rises through the level and -1 where it falls.
    """
    view = View.of(source, at)
    axis = view.continuous_axis(along, "along")
    if (np.diff(axis.labels) < 0).any():
        view = view.take(axis.name, np.argsort(axis.labels))
        axis = view.grid.axes[axis.name]
    target, grid = Level(view, of, level), view.grid
    position = grid.dims.index(axis.name)
    others = Grid(other for other in grid.axes.values() if other is not axis)

    # Tiles follow the order in which a cube is stored, and overlap by one point along the axis.
    tiles = Blocks(tuple(length - (k == position) for k, length in enumerate(grid.shape)), _TILE)
    found: list[Any] = [None] * len(tiles)
    above, below = np.zeros((2, *others.shape, 1), bool)

    def search(index: int) -> None:
        slices = list(tiles[index])
        slices[position] = slice(slices[position].start, slices[position].stop + 1)
        excess = target.excess(slices)
        rest = (*slices[:position], *slices[position + 1 :], 0)
        for seen, mask in ((above, excess > 0), (below, excess <= 0)):
            np.copyto(
                seen[(*rest[:-1], slice(None))], True, where=np.expand_dims(mask.any(axis=position), -1)
            )
        found[index] = _crossings(target, axis, position, slices, excess)

    on_threads(search, range(len(tiles)))
    row, values, rising = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.lexsort((values, row))
    row, values, rising = row[order], values[order], rising[order]
    rank = np.arange(row.size) - np.searchsorted(row, row)
    shape = (others.size, int(rank.max(initial=0)) + 1)
    crossings, directions = np.full(shape, math.nan), np.zeros(shape, np.int8)
    crossings[row, rank], directions[row, rank] = values, np.where(rising, 1, -1)
    side = np.where(
        np.isnan(crossings[:, 0]), above.reshape(-1).astype(np.int8) - below.reshape(-1), 0
    ).astype(np.int8)

    if none := int(np.isnan(crossings[:, 0]).sum()):
        where = f" in {none:,} of {others.size:,} combinations of the other axes" if others.size > 1 else ""
        warn(
            f"{target.of} does not cross {target.level:g} for {axis.name} from {axis.labels[0]:g}"
            f" to {axis.labels[-1]:g}{where}:"
            f" it stays above in {int((side > 0).sum()):,} and below in {int((side < 0).sum()):,};"
            " the threshold there is NaN"
        )
    dims, shape_ = (*others.dims, "crossing"), (*others.shape, shape[1])
    coords = layout.coordinates(view.study, others) | view.chosen_coordinates()
    coords["crossing"] = (
        "crossing",
        np.arange(shape[1], dtype=np.int32),
        {"long_name": f"crossing, in rising order of {axis.name}"},
    )
    taken = {*coords, axis.name}
    direction, stays = (f"crossing_{name}" if name in taken else name for name in ("direction", "stays"))
    coords[direction] = (
        dims,
        directions.reshape(shape_),
        {"long_name": "+1 if the output rises through the level, -1 if it falls"},
    )
    coords[stays] = (
        others.dims,
        side.reshape(others.shape),
        {"long_name": "without a crossing: +1 if the output stays above the level, -1 if below"},
    )
    attributes = layout.parameter_attributes(view.study, axis.name) | target.attributes()
    return xr.DataArray(crossings.reshape(shape_), coords, dims, axis.name, attributes)


def companion(crossings: xr.DataArray, name: str) -> xr.DataArray:
    """The coordinate `direction` or `stays`, which gives way to a parameter of the same name."""
    return crossings.coords[f"crossing_{name}" if f"crossing_{name}" in crossings.coords else name]


def _crossings(
    target: Level, axis: Axis, position: int, slices: list[slice], excess: Floats
) -> tuple[Ints, Floats, Any]:
    """In one tile: each crossing's flat position on the other axes, its value, and if the output rises."""
    excess = np.moveaxis(excess, position, 0)
    start, x = slices[position].start, axis.labels
    # A level that is met just at an end of the axis, coming from below, counts as crossed there.
    for end, inner, is_end in ((0, 1, start == 0), (-1, -2, slices[position].stop == len(axis))):
        if is_end:
            met = (excess[end] >= -2 * target.noise) & (excess[inner] < -2 * target.noise)
            excess[end] = np.where(met, np.maximum(excess[end], 1e-300), excess[end])
    before, after = excess[:-1], excess[1:]
    step, *rest = np.nonzero(((before > 0) != (after > 0)) | (np.isnan(before) != np.isnan(after)))
    ends = np.array([x[start + step], x[start + step + 1]])
    excesses = np.array([before[(step, *rest)], after[(step, *rest)]])
    cells = [
        index + part.start
        for index, part in zip([*rest[:position], step, *rest[position:]], slices, strict=True)
    ]

    for side in (
        0,
        1,
    ):  # a crossing may hide between the last value and the end of the range where there are any
        blank = np.isnan(excesses[side])
        if blank.any():
            ends[side, blank], excesses[side, blank] = target.last_defined(
                axis, [c[blank] for c in cells], ends[1 - side, blank], ends[side, blank]
            )
    crossed = ((excesses[0] > 0) != (excesses[1] > 0)) & ~np.isnan(excesses).any(axis=0)
    cells = [index[crossed] for index in cells]
    values = target.crossing(axis, cells, *ends[:, crossed])
    shape = target.view.grid.shape
    row = np.zeros(values.size, np.intp)
    for k, index in enumerate(cells):
        row = row if k == position else row * shape[k] + index
    real = ~np.isnan(values)
    return row[real], values[real], (excesses[1, crossed] > 0)[real]
