"""Group a model's cells into batches that share a pattern of zeros, and so a plan."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.arrays import Floats, Ints, Mask, Shape, flatten
from solvers.kernels.kernel import Kernel
from solvers.model import Model, Rule

_CELLS = 8192  # small enough for the processor's cache, large enough to hide the interpreter


@dataclass(frozen=True, eq=False)
class Batch:
    model: Model
    cells: Ints  # flat positions in the shape that was batched
    present: Mask  # the nonzero entries
    log_rates: Floats  # see `Network.column`
    rows: Ints  # each cell's row of `log_rates`
    kernels: list[Kernel]  # per rule, with a row per cell
    mating: Floats | None  # a row per cell

    def __len__(self) -> int:
        return self.cells.size

    def kernel_moments(self, rule: int, s: Floats, cells: Ints | slice) -> Floats:
        """ln m and its derivatives in the direction of spread, by slot of the rule, derivative and cell."""
        kernel = self.kernels[rule].map(lambda array: array[cells].reshape(-1))
        sign = self.model.sign
        width = self.model.entries.stages if self.model.dispersal[rule].by_parent else 1
        moments = kernel.log_moments(sign * s if width == 1 else np.repeat(sign * s, width))
        if sign < 0:
            moments[1] *= -1
        return np.moveaxis(moments.reshape(3, s.size, width), 2, 0)

    def per_slot(self, values: list[Floats], still: float) -> Floats:
        """A value per rule and cell, laid out by slot and cell. Slot 0 gets `still`."""
        out = np.full((self.model.first_slots[-1], len(self)), still)
        first = self.model.first_slots
        for rule, value in enumerate(values):
            out[first[rule] : first[rule + 1]] = np.transpose(value)
        return out


def flat_kernel(rule: Rule, shape: Shape, stages: int) -> Kernel:
    """The rule's kernel with a row per cell of `shape`."""
    if rule.by_parent:
        return rule.kernel.map(lambda array: flatten(array, (*shape, stages)).reshape(-1, stages))
    return rule.kernel.map(lambda array: flatten(array, shape))


def flat_mating(model: Model, shape: Shape) -> Floats | None:
    return (
        np.stack([flatten(array, shape) for array in model.mating_arrays()], axis=1) if model.mating else None
    )


def batches(model: Model, wanted: Mask) -> Iterator[Batch]:
    """The cells where `wanted`, which has the model's shape, is true."""
    shape, compact = wanted.shape, model.rates.shape[:-1]
    count = math.prod(compact)
    parts = [model.rates, np.ones((*compact, 1)), *(model.newborn_factors if model.mating else ())]
    log_rates = np.log(np.concatenate(parts, axis=-1).reshape(count, -1))
    rows = flatten(np.arange(count).reshape(compact), shape)
    kernels = [flat_kernel(rule, shape, model.entries.stages) for rule in model.dispersal]
    mating = flat_mating(model, shape)
    for present, group in _patterns(model.rates.reshape(count, -1) > 0, rows, np.flatnonzero(wanted)):
        for start in range(0, group.size, _CELLS):
            cells = group[start : start + _CELLS]

            def take(array: Any, cells: Ints = cells) -> Any:
                return array[cells]

            chosen = [kernel.map(take) for kernel in kernels]
            yield Batch(
                model, cells, present, log_rates, take(rows), chosen, None if mating is None else take(mating)
            )


def _patterns(nonzero: Mask, rows: Ints, cells: Ints) -> Iterator[tuple[Mask, Ints]]:
    if nonzero.all() or (nonzero == nonzero[0]).all():
        yield nonzero[0], cells
        return
    packed = np.ascontiguousarray(np.packbits(nonzero, axis=1))
    _, first, pattern = np.unique(
        packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True
    )
    of_cell = pattern[rows[cells]]
    order = np.argsort(of_cell, kind="stable")
    used, starts = np.unique(of_cell[order], return_index=True)
    for index, group in zip(used, np.split(cells[order], starts[1:]), strict=False):
        yield nonzero[first[index]], group
