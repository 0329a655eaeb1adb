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
    still_open: int,
    advance: Callable[[Ints, Floats, Floats], int],
    s: Floats,
    u: Floats,
    results: Sequence[str],
    most_steps: int,
) -> Floats:
    """The fields named in `results`, a row each, once a cell is done; NaN if it is not after `most_steps`.

    `memory` holds states of the given `kind`, which has a field `is_open`, true in `still_open` of them.
    `s` and `u` say where the curve is to be evaluated next.
    `advance` takes the numbers of the cells that remain, with their `s` and `u`. It
    moves those on, updates the states at the front of `memory`, and counts the open ones.
    """
    cells = np.arange(s.size)
    out, sources = np.empty((len(results), cells.size)), np.empty_like(cells)
    open_row, result_rows = kind.row("is_open"), np.array([kind.row(name) for name in results])
    _close_spare(memory, open_row, cells.size)
    for step in range(most_steps + 1):
        if still_open < _STILL_OPEN * cells.size or still_open < cells.size < _FEW or step == most_steps:
            left = _drop_finished(
                memory, memory.reshape(-1), open_row, result_rows, cells, s, u, out, sources
            )
            cells, s, u = cells[:left], s[:left], u[:left]
        if not cells.size or step == most_steps:
            break
        still_open = advance(cells, s, u)
    return out


@compiled
def _drop_finished(
    memory: Floats,
    flat: Floats,
    open_row: int,
    result_rows: Ints,
    cells: Ints,
    s: Floats,
    u: Floats,
    out: Floats,
    sources: Ints,
) -> int:
    """Record the results, pack the open cells at the front, and count those.

    `flat` is `memory` with one axis, and `sources` is spare.
    No branch here depends on a cell, since the processor could not predict it. Unsigned indices are faster.
    """
    rows, left = memory.shape[1], 0
    for i in range(cells.size):
        first = i // WIDTH * rows * WIDTH + i % WIDTH  # where the cell's first row is
        is_open = flat[np.uint64(first + open_row * WIDTH)] != 0
        for k in range(result_rows.size):
            result = flat[np.uint64(first + result_rows[k] * WIDTH)]
            out[k, np.uint64(cells[i])] = math.nan if is_open else result
        front = np.uint64(left)
        sources[front], cells[front], s[front], u[front] = first, cells[i], s[i], u[i]
        left += is_open
    for start in range(0, left, WIDTH):
        group, group_sources = memory[start // WIDTH], sources[start : min(start + WIDTH, left)]
        for row in range(rows):
            for place in range(group_sources.size):
                group[row, place] = flat[np.uint64(group_sources[place] + row * WIDTH)]
    _close_spare(memory, open_row, left)
    return left


@compiled
def _close_spare(memory: Floats, open_row: int, used: int) -> None:
    """The places after the last cell of the last group must not count as open."""
    for spare in range(used, used + -used % WIDTH):
        memory[spare // WIDTH, open_row, spare % WIDTH] = 0.0
