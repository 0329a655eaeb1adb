"""Products of matrices and vectors for a group of cells, either on plain numbers or on their logarithms.

Plain numbers are ten times faster. Logarithms are needed where s × distance is so large that some entries of
H(s) underflow beside others. Arrays here end in an axis of WIDTH cells, and are read through `row`.

The full matrices of a mesh are the exception. WIDTH of them would not fit the processor's cache, so a group
has only a few, and each is multiplied on its own, WIDTH stages at a time.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import inlined, internal
from solvers.elementary import exp, log
from solvers.vectors import WIDTH, Vector, load, maximum, store, vector, where

LOG_ZERO = -1e200  # stands for ln 0. Unlike -∞, it can be weighted by 0 and subtracted from itself.
EXTINCT = -1e100  # a mean of logarithms below this holds a LOG_ZERO
_TINY = 1e-300
_NO_WORK = np.empty(0)


class Layout(NamedTuple):
    """Where a matrix's entries are. Those of target i run from `starts[i]` to `starts[i + 1]`."""

    starts: Ints
    source: Ints
    logs: bool
    full: bool = False  # whether every target has an entry from each source, in order
    work: Floats = _NO_WORK  # room for one column's product, if it is `full`

    def fields(self) -> "LayoutFields":
        return self.starts, self.source, self.logs, self.full, np.empty(self.starts.size + WIDTH)

    def targets(self) -> Ints:
        return np.repeat(np.arange(self.starts.size - 1), np.diff(self.starts))

    def to_matrices(self, values: Floats) -> Floats:
        """Plain matrices, from values along a last axis."""
        stages = self.starts.size - 1
        if self.full:
            return values.reshape(*values.shape[:-1], stages, stages)
        matrices = np.zeros((stages * stages, *values.shape[:-1]))
        np.add.at(matrices, self.targets() * stages + self.source, np.moveaxis(values, -1, 0))
        return np.moveaxis(matrices, 0, -1).reshape(*values.shape[:-1], stages, stages)


# Entry points take a plain tuple, since numba is slow to type a named one.
LayoutFields = tuple[Ints, Ints, bool, bool, Floats]


@inlined
def row(array: Floats, number: int) -> Vector:
    return load(array, number * WIDTH)


@inlined
def set_row(array: Floats, number: int, value: Vector) -> None:
    store(array, number * WIDTH, value)


@inlined
def zero(logs: bool) -> Vector:
    return vector(LOG_ZERO if logs else 0.0)


@internal
def _add_logs(a: Vector, b: Vector) -> Vector:
    return maximum(maximum(a, b) + log(1 + exp(-abs(a - b))), LOG_ZERO)


@inlined
def add_product(total: Vector, a: Vector, b: Vector, logs: bool) -> Vector:
    return _add_logs(total, a + b) if logs else total + a * b


@internal
def logarithm(x: Vector, logs: bool) -> Vector:
    return x if logs else where(x > _TINY, log(x), LOG_ZERO)


@internal
def divide(x: Floats, by: Vector, logs: bool) -> None:
    """In place, except in cells where the divisor is 0."""
    factor = where(by > EXTINCT, -by, 0.0) if logs else where(by > _TINY, 1 / by, 1.0)
    for i in range(x.size // WIDTH):
        set_row(x, i, row(x, i) + factor if logs else row(x, i) * factor)


@internal
def dot(a: Floats, b: Floats, logs: bool) -> Vector:
    total = zero(logs)
    for i in range(len(a)):
        total = add_product(total, row(a, i), row(b, i), logs)
    return total


@internal
def add_multiple(total: Floats, factor: Vector, x: Floats, logs: bool) -> None:
    for i in range(len(total)):
        set_row(total, i, add_product(row(total, i), factor, row(x, i), logs))


@internal
def clear(x: Floats, logs: bool) -> None:
    for i in range(x.size // WIDTH):
        set_row(x, i, zero(logs))


@internal
def _add_up_lines(matrices: Floats, weights: Floats, work: Floats, out: Floats) -> None:
    """For each column c with a full matrix, out[:, c] = Σ_j weights[j, c] × (line j of that matrix)."""
    stages, length = len(out), matrices.shape[1] // len(out)
    clear(out, False)
    for column in range(len(matrices)):
        matrix = matrices[column]
        for start in range(0, stages, WIDTH):  # the last vector runs into the next line, and is cut below
            total = vector(0.0)
            for line in range(stages):
                total = total + weights[line, column] * load(matrix, line * length + start)
            store(work, start, total)
        for stage in range(stages):
            out[stage, column] = work[stage]


@internal
def multiply(layout: Layout, matrix: Floats, x: Floats, out: Floats) -> None:
    """out = H x, for a matrix from `Matrices.grouped`."""
    if layout.full:
        _add_up_lines(matrix, x, layout.work, out)
        return
    for target in range(len(out)):
        total = zero(layout.logs)
        for entry in range(layout.starts[target], layout.starts[target + 1]):
            total = add_product(total, row(matrix, entry), row(x, layout.source[entry]), layout.logs)
        set_row(out, target, total)


@internal
def multiply_from_left(layout: Layout, v: Floats, matrix: Floats, out: Floats) -> None:
    """out = v H, for a matrix from `Matrices.grouped` that is to be multiplied `from_left`."""
    if layout.full:
        _add_up_lines(matrix, v, layout.work, out)
        return
    clear(out, layout.logs)
    for target in range(len(out)):
        for entry in range(layout.starts[target], layout.starts[target + 1]):
            source = layout.source[entry]
            total = add_product(row(out, source), row(v, target), row(matrix, entry), layout.logs)
            set_row(out, source, total)
