"""A tile holds LANES cells: a flat array that is read as rows, each of them a `Vector`."""

import numpy as np

from solvers.arrays import Floats
from solvers.compiler import inlined, internal
from solvers.vectors import LANES, Truths, Vector, load, store, where


def tiles(count: int, rows: int) -> Floats:
    """`count` tiles, not yet filled."""
    size = count * rows * LANES
    memory = np.empty(size + 8)
    start = -memory.ctypes.data % 64 // 8  # vectors load fastest from a cache line's start
    return memory[start : start + size].reshape(count, rows * LANES)


@inlined
def get(tile: Floats, row: int) -> Vector:
    return load(tile, row * LANES)


@inlined
def put(tile: Floats, row: int, value: Vector) -> None:
    store(tile, row * LANES, value)


@inlined
def put_if(condition: Truths, tile: Floats, row: int, value: Vector) -> None:
    store(tile, row * LANES, where(condition, value, load(tile, row * LANES)))


@internal
def copy_in(tile: Floats, row: int, values: Floats, start: int) -> None:
    """Fill a row with the values from `start` on. Spare lanes repeat the last one."""
    if start + LANES <= values.size:
        store(tile, row * LANES, load(values, start))
    else:
        for lane in range(LANES):
            tile[row * LANES + lane] = values[min(start + lane, values.size - 1)]


@internal
def copy_out(tile: Floats, row: int, values: Floats, start: int) -> None:
    if start + LANES <= values.size:
        store(values, start, load(tile, row * LANES))
    else:
        for lane in range(values.size - start):
            values[start + lane] = tile[row * LANES + lane]
