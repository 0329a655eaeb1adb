"""Group a model's cells into batches that share a pattern of zeros, and so a plan."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Floats, Ints, Mask, Shape, as_run, flatten
from solvers.caching import cached_property
from solvers.growth.classes import StageClass, stage_classes
from solvers.kernels.kernel import Kernel
from solvers.model import Model, Rule

_CELLS = 2**17  # fewer leave two threads waiting for the interpreter; more only take memory
_FEW_PER_PATTERN = 1000  # cells; for more, a pattern is worth a shorter program of its own

# glibc gives freed memory back to the system until it has seen one large block freed. Without this, every
# batch would pay page faults for its arrays again.
np.empty(30 * 2**20, np.uint8)


@dataclass(frozen=True, eq=False)
class Batch:
    model: Model
    positions: Ints  # flat, in the shape that was batched
    present: Mask  # the nonzero entries; unless it was made `exact`, some of them may be 0 in some cells
    rows: Ints  # each cell's row of `Model.table`
    kernels: list[Kernel]  # per rule, with a row per cell
    mating: Floats | None  # rows of `Model.mating_arrays`, a column per cell

    def __len__(self) -> int:
        return self.positions.size

    @property
    def index(self) -> Ints | slice:
        return as_run(self.positions)

    @cached_property
    def classes(self) -> tuple[StageClass, ...]:
        return stage_classes(self.model.entries, self.present)

    def take(self, cells: Ints) -> "Batch":
        if cells.size == len(self):
            return self
        return replace(
            self,
            positions=self.positions[cells],
            rows=self.rows[cells],
            kernels=[kernel.map(lambda array: array[cells]) for kernel in self.kernels],
            mating=None if self.mating is None else self.mating.take(cells, axis=1),
        )

    def kernel_moments(self, rule: int, s: Floats, cells: Ints | None) -> Floats:
        """ln m and its derivatives in the direction of spread, by kernel of the rule, derivative and cell."""
        kernel = (
            self.kernels[rule]
            if cells is None
            else self.kernels[rule].map(lambda array: array.take(cells, axis=0))
        )
        points = s if self.model.sign > 0 else -s
        if self.model.dispersal[rule].by_parent:
            kernel, points = kernel.map(np.ravel), np.repeat(points, self.model.entries.stages)
        moments = kernel.log_moments(points)
        if self.model.sign < 0:
            moments[1] *= -1
        return moments.reshape(3, s.size, -1).transpose(2, 0, 1)

    def over_kernels(self, values: list[Floats], kernel_ids: Ints, best: np.ufunc, still: float) -> Floats:
        """The `best` in each cell of a value per rule, among some kernels; `still` if none of them moves."""
        first, found = self.model.first_kernel_ids, []
        for rule, value in enumerate(values):
            own = kernel_ids[(kernel_ids >= first[rule]) & (kernel_ids < first[rule + 1])] - first[rule]
            if own.size:
                found.append(best.reduce(value[:, own], axis=1) if value.ndim == 2 else value)
        result = functools.reduce(best, found) if found else np.asarray(still)
        return result if result.ndim else np.full(len(self), result)


def flat_kernel(rule: Rule, shape: Shape, stages: int) -> Kernel:
    """The rule's kernel with a row per cell of `shape`."""
    if rule.by_parent:
        return rule.kernel.map(lambda array: flatten(array, (*shape, stages)).reshape(-1, stages))
    return rule.kernel.map(lambda array: flatten(array, shape))


def flat_mating(model: Model, shape: Shape) -> Floats | None:
    return np.stack([flatten(array, shape) for array in model.mating_arrays()]) if model.mating else None


def batches(model: Model, wanted: Mask, exact: bool = False) -> Iterator[Batch]:
    """The cells where `wanted`, which has the model's shape, is true. See `Batch.present` for `exact`."""
    shape, compact = wanted.shape, model.rates.shape[:-1]
    rows = flatten(np.arange(math.prod(compact)).reshape(compact), shape)
    kernels = [flat_kernel(rule, shape, model.entries.stages) for rule in model.dispersal]
    mating = flat_mating(model, shape)
    for present, group in _by_pattern(model, rows, np.flatnonzero(wanted), exact):
        for start in range(0, group.size, _CELLS):
            cells = group[start : start + _CELLS]
            index = as_run(cells)
            chosen = [kernel.map(lambda array, index=index: np.array(array[index])) for kernel in kernels]  # type: ignore[misc]
            couples = None if mating is None else mating.take(cells, axis=1)
            yield Batch(model, cells, present, np.array(rows[index]), chosen, couples)


def _by_pattern(model: Model, rows: Ints, cells: Ints, exact: bool) -> Iterator[tuple[Mask, Ints]]:
    patterns, of_row = model.table.patterns
    if not exact and cells.size < _FEW_PER_PATTERN * len(patterns):
        patterns, of_row = model.table.merged_patterns
    if len(patterns) == 1:
        yield patterns[0], cells
        return
    of_cell = of_row[rows[cells]]
    order = np.argsort(of_cell, kind="stable")
    used, starts = np.unique(of_cell[order], return_index=True)
    for index, group in zip(used, np.split(cells[order], starts[1:]), strict=False):
        yield patterns[index], group
