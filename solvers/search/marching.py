"""Step many cells together until each is done, dropping finished ones as it becomes worth the trouble."""

import math
from collections.abc import Callable

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled
from solvers.vectors import LANES

OUTCOME = 0  # the row of a tile that says how a cell ended
OPEN = -1.0
_FEW = 256  # cells; costly models come in batches this small, and should never solve one in vain


def march(
    state: Floats, advance: Callable[[Ints], int], inputs: tuple[Floats, Floats], results: int, most: int
) -> Floats:
    """The first `results` rows of each cell's state once it is done; NaN if it is not after `most` steps.

    `advance` takes the cells that fill the front of `state` and `inputs`, and counts the open lanes.
    """
    open_ = np.arange(inputs[0].size)
    out = np.empty((results, open_.size))
    for _ in range(most):
        if not open_.size:
            break
        left = advance(open_)
        if left < 0.8 * open_.size or open_.size < _FEW:
            open_ = open_[: _retire(state, open_, *inputs, out)]
    out[:, open_[: _retire(state, open_, *inputs, out)]] = math.nan
    return out


@compiled
def _retire(state: Floats, open_: Ints, first: Floats, second: Floats, out: Floats) -> int:
    """Record the cells that are done, pack the others at the front, and count those."""
    left, rows = 0, state.shape[1] // LANES
    for i in range(open_.size):
        tile, lane = state[i // LANES], np.uint64(i % LANES)
        if tile[np.uint64(OUTCOME * LANES) + lane] != OPEN:
            for row in range(len(out)):
                out[row, np.uint64(open_[i])] = tile[np.uint64(row * LANES) + lane]
            continue
        front, place = state[left // LANES], np.uint64(left % LANES)
        for row in range(rows):
            front[np.uint64(row * LANES) + place] = tile[np.uint64(row * LANES) + lane]
        open_[left], first[left], second[left] = open_[i], first[i], second[i]
        left += 1
    for i in range(left, left + -left % LANES):  # spare lanes
        state[i // LANES, OUTCOME * LANES + i % LANES] = 0.0
    return left
