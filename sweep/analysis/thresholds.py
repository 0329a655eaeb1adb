"""Every crossing of a level along one axis, for all combinations of the others."""

import math
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from solvers.arrays import Floats, Ints, Mask
from sweep.analysis.crossings import Crossings, concatenated, find_crossings, with_neighbours
from sweep.analysis.levels import Level
from sweep.analysis.views import View
from sweep.cells.blocks import Blocks, Slices
from sweep.errors import entry_point, warn
from sweep.jobs.on_threads import on_threads
from sweep.store import layout
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.grids import Grid

_BLOCK_CELLS = 2**19
JUMP_ATTRIBUTES = {"long_name": "1 if the output jumps past the level without taking its value"}


class Found(NamedTuple):
    """What a search found. A line is a combination of the other axes, numbered by its flat position."""

    crossings: Crossings
    lines: Ints
    above: Mask  # for each of `lines`: whether any of its grid points is above the level
    below: Mask
    at_level: Mask


@entry_point
def threshold(
    source: Any,
    along: str,
    *,
    at: Mapping[str, Any] | None = None,
    of: str | None = None,
    level: float | None = None,
    study: Any = None,
) -> xr.DataArray:
    """Where an output crosses a level along one axis; by default, where the spread stalls.

    Crossings are bracketed on the grid and then solved on the model.

    Args:
        source: A cube or a study.
        along: The numeric axis to search along. Along a dimension of an array, the output is interpolated.
        at: Values, or lists of values, for other parameters. They may lie between grid points.
        of: The output; by default `spread_margin`.
        level: The level; by default 1 for λ and R0, and otherwise 0.
        study: For a cube that was made with Python functions, the study that has them.

    Returns:
        The crossings for all combinations of the other axes. The last dimension, `crossing`, lists them in
        rising order, with NaN where there are no more. The coordinate `direction` is +1 where the output
        rises through the level and -1 where it falls, and `jump` is 1 where it jumps past the level. On a
        line without crossings, `stays` is +1 above the level and -1 below.

    Example:
        >>> round(sweep.threshold("otter", "theta", at={"phi": 1}).item(), 4)
        0.625
    """
    view = View.of(source, at, with_code=study)
    axis = view.continuous_axis(along, "along")
    if (axis.labels[1:] < axis.labels[:-1]).any():
        view = view.take(axis.name, np.argsort(axis.labels))
        axis = view.grid.axes[axis.name]
    target = Level(view, of, level)
    found = _search(target, axis)

    # Where the output meets the level but never passes it, as on a plateau, give where it first meets it.
    only_met = found.at_level & ~found.above
    only_met[found.crossings.line] = False
    if only_met.any():
        met = _search(Level(view, of, level, met=True), axis).crossings
        met = met.take(only_met[met.line])
        found = found._replace(crossings=concatenated([found.crossings, met]))

    result = _labelled(target, axis, found)
    _warn_of_missing_crossings(result, axis)
    warn_of_jumps(target, found.crossings.jump, "crossings")
    return result


def companion_name(name: str, taken: Container[Any]) -> str:
    """The name of `direction`, `stays` or `jump`, which gives way to a parameter of the same name."""
    return f"crossing_{name}" if name in taken else name


def companion(crossings: xr.DataArray, name: str) -> xr.DataArray:
    """The coordinate `direction`, `stays` or `jump` of a result, under whichever name it has."""
    return crossings.coords[f"crossing_{name}" if f"crossing_{name}" in crossings.coords else name]


def warn_of_jumps(target: Level, jump: Mask, what: str) -> None:
    if jump.any():
        warn(
            f"{target.of} jumps past {target.level:g} without taking that value at {jump.sum():,} of"
            f" {jump.size:,} {what}; they are marked `jump`"
        )


def blocks_of_steps(view: View, axis: Axis) -> list[Slices]:
    """Blocks that can be searched on their own. Along `axis` they count the steps between grid points."""
    shape, position = view.grid.shape, view.grid.dims.index(axis.name)
    before, steps, after = shape[:position], len(axis) - 1, shape[position + 1 :]
    if view.cube is not None:  # in the order in which a cube is stored
        return list(Blocks((*before, steps, *after), _BLOCK_CELLS))
    # Whole lines, so that no cell is solved twice as the neighbour of another block.
    blocks = Blocks((*before, *after, steps), _BLOCK_CELLS)
    return [(*block[:position], block[-1], *block[position:-1]) for block in blocks]


def search_block(target: Level, axis: Axis, block: Slices) -> Found:
    """The crossings in one of `blocks_of_steps`. It depends on no other block."""
    grid = target.view.grid
    position = grid.dims.index(axis.name)
    points, steps = with_neighbours(block[position], len(axis))
    excess = target.excess([*block[:position], points, *block[position + 1 :]])
    excess = np.moveaxis(excess, position, -1).reshape(-1, points.stop - points.start)
    others = [k for k in range(len(block)) if k != position]
    lines = flat_positions([block[k] for k in others], [grid.shape[k] for k in others])

    def excess_at(line: Ints, x: Floats) -> Floats:
        return target.excess_at(lines[line], {axis.name: x})

    x = np.broadcast_to(axis.labels[points].astype(float), excess.shape)
    crossings = find_crossings(excess_at, x, excess, steps, target.scale)
    crossings = crossings._replace(line=lines[crossings.line], step=crossings.step + points.start)
    sides = excess > 0, excess <= 0, np.abs(excess) <= 2 * abs(target.noise)
    above, below, at_level = (np.asarray(side.any(axis=1)) for side in sides)
    return Found(crossings, lines, above, below, at_level)


def flat_positions(block: Sequence[slice], shape: Sequence[int]) -> Ints:
    """The positions of a block's cells in a flattened array of this shape."""
    positions = np.zeros(1, np.intp)
    for part, length in zip(block, shape, strict=True):
        positions = np.add.outer(positions * length, np.arange(part.start, part.stop)).ravel()
    return positions


def _search(target: Level, axis: Axis) -> Found:
    """All blocks together, with every line in order."""
    blocks = blocks_of_steps(target.view, axis)
    lines = np.arange(target.view.grid.size // len(axis))
    above, below, at_level = np.zeros((3, lines.size), bool)
    crossings: dict[int, Crossings] = {}

    def search(index: int) -> None:
        found = search_block(target, axis, blocks[index])
        crossings[index] = found.crossings
        above[found.lines[found.above]] = True
        below[found.lines[found.below]] = True
        at_level[found.lines[found.at_level]] = True

    on_threads(search, range(len(blocks)))
    return Found(concatenated(list(crossings.values())), lines, above, below, at_level)


def _labelled(target: Level, axis: Axis, found: Found) -> xr.DataArray:
    view = target.view
    others = Grid(other for other in view.grid.axes.values() if other is not axis)
    order = np.lexsort((found.crossings.position, found.crossings.line))
    crossings = found.crossings.take(order)
    rank = np.arange(order.size) - np.searchsorted(crossings.line, crossings.line)
    most = int(rank.max(initial=0)) + 1

    def by_line_and_rank(values: Floats | Ints | Mask, fill: np.generic) -> np.ndarray:
        table = np.full((others.size, most), fill)
        table[crossings.line, rank] = values
        return table.reshape(*others.shape, most)

    stays = found.above.astype(np.int8) - found.below
    stays[crossings.line] = 0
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
        by_line_and_rank(np.where(crossings.rising, 1, -1), np.int8(0)),
        {"long_name": "+1 if the output rises through the level, -1 if it falls"},
    )
    coords[companion_name("stays", taken)] = (
        others.dims,
        stays.reshape(others.shape),
        {"long_name": "without a crossing: +1 if the output stays above the level, -1 if below"},
    )
    coords[companion_name("jump", taken)] = (
        dims,
        by_line_and_rank(crossings.jump, np.int8(0)),
        JUMP_ATTRIBUTES,
    )
    attributes = layout.label_attributes(view.study, axis.name) | target.attributes()
    values = by_line_and_rank(crossings.position, np.float64(math.nan))
    return xr.DataArray(values, coords, dims, axis.name, attributes)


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
