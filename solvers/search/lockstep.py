"""Take many cells through an iteration together, dropping finished ones when that is worth the trouble."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled
from solvers.vectors import WIDTH, State

_STILL_OPEN = 0.8  # while this share of the cells is open, dropping the others costs more than it saves
_FEW = 256  # cells; costly models come in batches this small, and should never solve one in vain


def iterate(
    kind: type[State],
    memory: Floats,
    advance: Callable[[Ints, Floats, Floats], int],
    s: Floats,
    u: Floats,
    results: Sequence[str],
    most_steps: int,
) -> Floats:
    """The fields named in `results`, a row each, once a cell is done; NaN if it is not after `most_steps`.

    `memory` holds states of the given `kind`, which has a field `is_open`. `s` and `u` say where the curve is
    to be evaluated next. `advance` takes the numbers of the cells that remain, with their `s` and `u`. It
    moves those on, updates the states at the front of `memory`, and returns how many are still open.
    """
    cells = np.arange(s.size)
    out = np.full((len(results), cells.size), math.nan)
    open_row, result_rows = kind.row("is_open"), np.array([kind.row(name) for name in results])
    for step in range(1, most_steps + 1):
        if not cells.size:
            break
        still_open = advance(cells, s, u)
        if still_open < _STILL_OPEN * cells.size or cells.size < _FEW or step == most_steps:
            left = _drop_finished(memory, open_row, result_rows, cells, s, u, out)
            cells, s, u = cells[:left], s[:left], u[:left]
    return out


@compiled
def _drop_finished(
    memory: Floats, open_row: int, result_rows: Ints, cells: Ints, s: Floats, u: Floats, out: Floats
) -> int:
    """Record the cells that are done, pack the others at the front, and count those."""
    left = 0
    for i in range(cells.size):
        group, place = memory[np.uint64(i // WIDTH)], np.uint64(i % WIDTH)  # unsigned indices are faster
        if not group[np.uint64(open_row), place]:
            for k in range(result_rows.size):
                out[k, np.uint64(cells[i])] = group[np.uint64(result_rows[k]), place]
            continue
        if left < i:
            front, new_place = memory[np.uint64(left // WIDTH)], np.uint64(left % WIDTH)
            for row in range(len(group)):
                front[row, new_place] = group[row, place]
            cells[left], s[left], u[left] = cells[i], s[i], u[i]
        left += 1
    for spare in range(left, left + -left % WIDTH):  # the rest of the last group
        memory[spare // WIDTH, open_row, spare % WIDTH] = 0.0
    return left
