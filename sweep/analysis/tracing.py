"""Contour lines through rectangular grids: find the crossings on the grid's edges, then link them.

A line keeps the higher side on its left, so each crossing leads out of one cell and into another. A cell
with one way in and one way out is linked. Any other is cut into 4 × 4 cells and traced again.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats, Ints, Mask
from sweep.analysis.crossings import QUARTERS, between, compressed, find_crossings

Excess = Callable[[Ints, Floats, Floats], Floats]  # from the numbers of planes, and x and y in each
Vertices = NDArray[np.void]
VERTEX = np.dtype(
    [
        ("plane", np.intp),
        ("x", float),
        ("y", float),
        ("along_x", bool),  # whether its grid edge runs along x
        ("rising", bool),
        ("jump", bool),
        ("doubts", np.int16),  # flags of `status`, which tracing leaves at 0
    ]
)

_CUTS_FOR_SADDLES = 2  # after these, one point in the middle decides which side passes through a cell
_CUTS_FOR_ENDS = 10  # these bring a line to within 1e-6 of a cell of where values end
_MOST_GROWTH = 64  # in the number of cells to cut; more means a line that only rounding tells from that edge
_SAME_CROSSING = 1e-4  # the share of a grid step within which a crossing that was solved twice is found


class Patches(NamedTuple):
    """Grids of one shape, with the first axis of each array over the grids."""

    plane: Ints
    x: Floats
    y: Floats
    excess: Floats  # by patch, row (y) and column (x)
    rows: slice  # the cells to trace; the points around them serve only to show peaks and dips
    columns: slice


class _Passages(NamedTuple):
    """Vertices, with the cell that the line leaves and the one that it enters at each, or -1 for none."""

    vertices: Vertices
    leaves: Ints
    enters: Ints


def trace(excess_at: Excess, patches: Patches, scale: float) -> list[Vertices]:
    """Pieces of lines, for `joined`. Errors are relative to `scale`."""
    pieces, most_cells = [], 0
    for cuts in range(_CUTS_FOR_ENDS + 1):
        passages = _passages(excess_at, patches, scale)
        successor, unclear = _links(excess_at, patches, passages, cuts)
        pieces += [passages.vertices[chain] for chain in _chains(successor) if len(chain) > 1]
        most_cells = most_cells or _MOST_GROWTH * unclear.size
        if not 0 < unclear.size <= most_cells or cuts == _CUTS_FOR_ENDS:
            break
        patches = _cut(excess_at, patches, unclear)
    return pieces


def _passages(excess_at: Excess, patches: Patches, scale: float) -> _Passages:
    """A cell is numbered by the flat position of its first corner in `patches.excess`."""
    along_x = _passages_along(excess_at, patches, scale, along_x=True)
    along_y = _passages_along(excess_at, patches, scale, along_x=False)
    columns: list[np.ndarray] = [np.concatenate(pair) for pair in zip(along_x, along_y, strict=True)]
    return _Passages(*columns)


def _passages_along(excess_at: Excess, patches: Patches, scale: float, along_x: bool) -> _Passages:
    moving, fixed = (patches.x, patches.y) if along_x else (patches.y, patches.x)
    steps, across = (patches.columns, patches.rows) if along_x else (patches.rows, patches.columns)
    excess = patches.excess if along_x else patches.excess.swapaxes(1, 2)
    grid_lines = np.arange(across.start, across.stop + 1)
    patch, grid_line = np.repeat(np.arange(len(excess)), grid_lines.size), np.tile(grid_lines, len(excess))

    def points(line: Ints, position: Floats) -> tuple[Ints, Floats, Floats]:
        plane, other = patches.plane[patch[line]], fixed[patch[line], grid_line[line]]
        return (plane, position, other) if along_x else (plane, other, position)

    found = find_crossings(
        lambda line, position: excess_at(*points(line, position)),
        moving[patch],
        excess[patch, grid_line],
        steps,
        scale,
    )
    vertices = np.zeros(found.line.size, VERTEX)
    vertices["plane"], vertices["x"], vertices["y"] = points(found.line, found.position)
    vertices["along_x"], vertices["rising"], vertices["jump"] = along_x, found.rising, found.jump

    def cell(offset: Mask) -> Ints:
        side = grid_line[found.line] - offset
        row, column = (side, found.step) if along_x else (found.step, side)
        number = np.ravel_multi_index((patch[found.line], row, column), patches.excess.shape, mode="clip")
        return np.where((across.start <= side) & (side < across.stop), number, -1)

    backwards = found.rising == along_x  # with the higher side on its left, it heads for the earlier cell
    return _Passages(vertices, leaves=cell(~backwards), enters=cell(backwards))


def _links(excess_at: Excess, patches: Patches, passages: _Passages, cuts: int) -> tuple[Ints, Ints]:
    """The vertex that follows each, or -1, and the cells that must be cut before they can be linked."""
    vertices, leaves, enters = passages
    cells = np.setdiff1d(np.union1d(leaves, enters), [-1])
    entries, exits = _by_cell(enters), _by_cell(leaves)
    x, y, corners = _corners(patches, cells)
    # Two lines that both end where the values do look like one that passes through, until the cell is cut.
    doubtful = np.asarray(np.isnan(corners).any(axis=(1, 2))) & (cuts == 0)

    successor = np.full(vertices.size, -1)
    unclear, saddles = [], {}
    for k, cell in enumerate(cells.tolist()):
        ways_in, ways_out = entries[cell], exits[cell]
        single = len(ways_in) == len(ways_out) == 1
        turns_back = single and cuts == 0 and leaves[ways_in[0]] == enters[ways_out[0]]  # the tip of a ridge
        if single and not (doubtful[k] or turns_back):
            successor[ways_in[0]] = ways_out[0]
        elif len(ways_in) == len(ways_out) and cuts >= _CUTS_FOR_SADDLES:
            saddles[cell] = _anticlockwise(vertices, np.array(ways_in + ways_out), x[k], y[k])
        else:
            unclear.append(cell)

    middles = _excess_amid(excess_at, [vertices[around] for around in saddles.values()])
    for (cell, around), middle in zip(saddles.items(), middles, strict=True):
        # Going anticlockwise, the border is below the level from each way in to the next way out.
        partner = np.roll(around, -1 if middle > 0 else 1)
        linked = (enters[around] == cell) & (leaves[partner] == cell)
        successor[around[linked]] = partner[linked]
    return successor, np.array(unclear, np.intp)


def _excess_amid(excess_at: Excess, groups: Sequence[Vertices]) -> Floats:
    """At the mean of each group of vertices, which lies on a ridge or valley however narrow that is."""
    planes = np.array([group["plane"][0] for group in groups], np.intp)
    x, y = (np.array([group[name].mean() for group in groups]) for name in ("x", "y"))
    return excess_at(planes, x, y)


def _by_cell(cells: Ints) -> dict[int, list[int]]:
    vertices = defaultdict(list)
    for vertex, cell in enumerate(cells.tolist()):
        vertices[cell].append(vertex)
    return vertices


def _corners(patches: Patches, cells: Ints) -> tuple[Floats, Floats, Floats]:
    """For each cell: its two values of x, its two of y, and the 2 × 2 excesses."""
    patch, row, column = (index[:, None] for index in np.unravel_index(cells, patches.excess.shape))
    rows, columns = row + np.arange(2), column + np.arange(2)
    corners = patches.excess[patch[:, None], rows[:, :, None], columns[:, None, :]]
    return patches.x[patch, columns], patches.y[patch, rows], corners


def _anticlockwise(vertices: Vertices, chosen: Ints, x: Floats, y: Floats) -> Ints:
    """The chosen vertices, in their order around the cell with these sides."""

    def from_middle(position: Floats, sides: Floats) -> Floats:
        first, second = compressed(sides)
        return np.asarray((compressed(position) - first) / (second - first) - 0.5)

    angle = np.arctan2(from_middle(vertices["y"][chosen], y), from_middle(vertices["x"][chosen], x))
    return chosen[np.argsort(angle)]


def _cut(excess_at: Excess, patches: Patches, cells: Ints) -> Patches:
    """Each of the cells as a patch of its own."""
    x, y, corners = _corners(patches, cells)
    x, y = between(x, QUARTERS), between(y, QUARTERS)
    plane = patches.plane[np.unravel_index(cells, patches.excess.shape)[0]]
    points = np.broadcast_arrays(plane[:, None, None], x[:, None, :], y[:, :, None])
    excess = excess_at(*(array.ravel() for array in points)).reshape(points[0].shape)
    steps = QUARTERS.size - 1
    excess[:, ::steps, ::steps] = corners  # as the neighbouring cells saw them, to the last bit
    return Patches(plane, x, y, excess, slice(0, steps), slice(0, steps))


def _chains(successor: Ints) -> Iterator[list[int]]:
    """The open chains from their beginnings, then the closed ones, which end with their first member."""
    following, unvisited = successor.tolist(), [True] * successor.size
    has_predecessor = np.isin(np.arange(successor.size), successor)
    for start in np.argsort(has_predecessor, kind="stable").tolist():
        if not unvisited[start]:
            continue
        chain, member = [], start
        while member >= 0 and unvisited[member]:
            unvisited[member] = False
            chain.append(member)
            member = following[member]
        yield [*chain, start] if member == start else chain


def joined(pieces: Sequence[Vertices], x: Floats, y: Floats) -> list[Vertices]:
    """Whole lines, by plane, from pieces that each solved their own ends. `x` and `y` are the axes."""
    axes = {True: np.sort(compressed(x)), False: np.sort(compressed(y))}

    def place(vertex: np.void) -> tuple[tuple[float, ...], float]:
        """Its grid line and heading, which are exact, and how many grid steps along that line it lies."""
        along_x = bool(vertex["along_x"])
        moving, fixed = (vertex["x"], vertex["y"]) if along_x else (vertex["y"], vertex["x"])
        steps = np.interp(compressed(moving), axes[along_x], np.arange(axes[along_x].size))
        return (vertex["plane"], along_x, fixed, vertex["rising"]), float(steps)

    starts: dict[tuple[float, ...], dict[int, float]] = defaultdict(dict)
    for number, piece in enumerate(pieces):
        grid_line, steps = place(piece[0])
        starts[grid_line][number] = steps
    successor = np.full(len(pieces), -1)
    for number, piece in enumerate(pieces):
        grid_line, steps = place(piece[-1])
        distances = [(abs(start - steps), other) for other, start in starts[grid_line].items()]
        distance, nearest = min(distances, default=(np.inf, -1))
        if distance < _SAME_CROSSING:
            successor[number] = nearest
            del starts[grid_line][nearest]

    lines = []
    for chain in _chains(successor):
        closed = len(chain) > 1 and chain[0] == chain[-1]
        last = pieces[chain[-1]][:1] if closed else pieces[chain[-1]]
        lines.append(np.concatenate([*(pieces[number][:-1] for number in chain[:-1]), last]))
    return sorted(lines, key=lambda line: line["plane"][0])
