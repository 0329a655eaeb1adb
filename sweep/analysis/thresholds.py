"""Every crossing of a level along one axis, for all combinations of the others."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from solvers.arrays import Floats, Ints
from sweep.analysis.levels import Level
from sweep.analysis.views import View
from sweep.compute.blocks import Blocks
from sweep.compute.scheduling import on_threads
from sweep.errors import warn
from sweep.store import layout
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.grids import Grid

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

    (row, values, rising), (above, below, touches) = _search(target, axis, position)
    # Where the output meets the level but never passes it, as on a plateau, give where it first meets it.
    if (only_met := touches & ~above).any():
        met = _search(Level(view, of, level, met=True), axis, position)[0]
        row, values, rising = (
            np.append(a, b[only_met[met[0]]]) for a, b in zip((row, values, rising), met, strict=True)
        )
    order = np.lexsort((values, row))
    row, values, rising = row[order], values[order], rising[order]
    rank = np.arange(row.size) - np.searchsorted(row, row)
    shape = (others.size, int(rank.max(initial=0)) + 1)
    crossings, directions = np.full(shape, math.nan), np.zeros(shape, np.int8)
    crossings[row, rank], directions[row, rank] = values, np.where(rising, 1, -1)
    side = np.where(np.isnan(crossings[:, 0]), above.astype(np.int8) - below, 0).astype(np.int8)

    if (none := np.isnan(crossings[:, 0])).any():
        words = {1: "stays above", -1: "stays below", 0: "lacks values"}
        counts = [
            f"{text} in {n:,}" for sign, text in words.items() if (n := int((side[none] == sign).sum()))
        ]
        warn(
            f"{target.of} does not cross {target.level:g} for {axis.name} from {axis.labels[0]:g} to"
            f" {axis.labels[-1]:g} in {none.sum():,} of {others.size:,} combinations of the other axes:"
            f" it {' and '.join(counts)}; the threshold there is NaN"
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


def _search(target: Level, axis: Axis, position: int) -> tuple[list[Any], Any]:
    """All crossings, as in `_crossings`, and whether each line is ever above, below or at the level."""
    shape = target.view.grid.shape
    # Tiles follow the order in which a cube is stored, and overlap by one point along the axis.
    tiles = Blocks(tuple(length - (k == position) for k, length in enumerate(shape)), _TILE)
    found: list[Any] = [None] * len(tiles)
    seen = np.zeros((3, *shape[:position], *shape[position + 1 :]), bool)

    def search(index: int) -> None:
        slices = list(tiles[index])
        slices[position] = slice(slices[position].start, slices[position].stop + 1)
        excess = target.excess(slices)
        sides = np.stack([excess > 0, excess <= 0, np.abs(excess) <= 2 * abs(target.noise)]).any(
            axis=position + 1
        )
        np.copyto(seen[(slice(None), *slices[:position], *slices[position + 1 :])], True, where=sides)
        found[index] = _crossings(target, axis, position, slices, excess)

    on_threads(search, range(len(tiles)))
    return [np.concatenate(column) for column in zip(*found, strict=True)], seen.reshape(3, -1)


def _crossings(
    target: Level, axis: Axis, position: int, slices: list[slice], excess: Floats
) -> tuple[Ints, Floats, Any]:
    """In one tile: each crossing's flat position on the other axes, its value, and if the output rises."""
    excess = np.moveaxis(excess, position, 0)
    start, x = slices[position].start, axis.labels
    before, after = excess[:-1], excess[1:]
    step, *rest = np.nonzero(((before > 0) != (after > 0)) | (np.isnan(before) != np.isnan(after)))
    ends = np.array([x[start + step], x[start + step + 1]])
    excesses = np.array([before[(step, *rest)], after[(step, *rest)]])
    cells = [
        index + part.start
        for index, part in zip([*rest[:position], step, *rest[position:]], slices, strict=True)
    ]

    # A crossing may hide between the last grid point with a value and the last place with one.
    for side in (0, 1):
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
