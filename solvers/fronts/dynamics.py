"""One time step of the nonlinear model, in any space.

A state has the axes sex, stage, neutral fraction, and then those of space. Crowding acts where
individuals are before they move.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from solvers.arrays import Floats, Ints, Mask, as_run
from solvers.kernels.kernel import Kernel
from solvers.model import Model

LAWS: dict[str, Callable[[Floats], Floats]] = {
    "beverton_holt": lambda n: 1 / (1 + n),
    "ricker": lambda n: np.exp(-n),
}
UNCHECKED = "crowding does not hold the population in check; let it act on more entries"
# Disperses values, whose last axes are space, by the kernel with an id.
Move = Callable[[int, Floats], Floats]


class CannotSimulate(ValueError):
    pass


@dataclass(frozen=True)
class Crowding:
    law: str
    entries: Mask  # those that it lowers
    weights: Floats  # what one individual of each stage adds to it


@dataclass(frozen=True)
class _Flow:
    """Entries that are crowded alike: sources move, one matrix takes them to targets, and those move."""

    sex: int
    crowded: bool
    sources: list[tuple[int, Ints | slice]]  # each with the id of its kernel
    matrix: Any
    targets: Ints | slice
    kernel_id: int


def _flows(
    sex: int, crowded: bool, target: Ints, source: Ints, kernel_id: Ints, rates: Floats
) -> Iterator[_Flow]:
    """A kernel acts on its entries' sources or on their targets, whichever are fewer."""
    first = np.zeros(kernel_id.size, bool)
    for one in np.unique(kernel_id):
        first[kernel_id == one] = (
            np.unique(source[kernel_id == one]).size < np.unique(target[kernel_id == one]).size
        )
    before, after = np.where(first, kernel_id, 0), np.where(first, 0, kernel_id)
    for one in np.unique(after).tolist():
        chosen = after == one
        targets, i = np.unique(target[chosen], return_inverse=True)
        (ids, stages), j = np.unique([before[chosen], source[chosen]], axis=1, return_inverse=True)
        matrix = csr_array((rates[chosen], (i, j.reshape(-1))))
        matrix = matrix.toarray() if matrix.nnz > targets.size * stages.size / 8 else matrix
        sources = [(k, as_run(stages[ids == k])) for k in np.unique(ids).tolist()]
        yield _Flow(sex, crowded, sources, matrix, as_run(targets), one)


def kernels_by_id(model: Model) -> dict[int, Kernel]:
    """By its id, each kernel that a nonzero entry of a one-cell model uses."""
    kernels = {}
    for kernel_id in np.unique(model.kernel_ids[:, model.rates > 0]).tolist():
        if kernel_id:
            index = int(np.searchsorted(model.first_kernel_ids, kernel_id, side="right")) - 1
            stage = kernel_id - model.first_kernel_ids[index]
            kernels[kernel_id] = model.dispersal[index].kernel.map(lambda a, k=stage: a[k] if a.ndim else a)  # type: ignore[misc]
    return kernels


class Dynamics:
    """For a model of one cell."""

    def __init__(self, model: Model, crowding: Crowding, tracked: Mask | None = None) -> None:
        """The `tracked` stages mark the front, beside any matings. For one sex the default is all."""
        entries = model.entries
        self._model, self._crowding = model, crowding
        self._tracked = np.full(entries.stages, not model.mating if tracked is None else tracked, float)
        self.shape = len(model.kernel_ids), entries.stages
        target, source, rates = entries.target, entries.source, model.rates
        ids, crowded = model.kernel_ids, crowding.entries
        if model.mating:
            # Matings are one more stage, from which newborns come. Crowding lowers a parent's part in them.
            mix, _ = model.newborn_factors
            birth = entries.sexual
            self._parents = [
                np.bincount(source[birth & (crowded == c)], rates[birth & (crowded == c)], entries.stages)
                for c in (False, True)
            ]
            if model.placement.newborns_move_by_parent:  # then there is one for each stage of the mother
                kept = np.arange(len(entries))
                source = np.where(birth, entries.stages + source, source)
            else:
                first = np.flatnonzero(birth)[np.unique(target[birth], return_index=True)[1]]
                kept = np.append(np.flatnonzero(~birth), first)
                source = np.where(birth, entries.stages, source)[kept]
            rates = np.where(birth, mix[target], rates)[kept]
            target, ids, crowded, birth = (
                target[kept],
                ids[:, kept],
                (crowded & ~birth)[kept],
                birth[kept],
            )
        self._flows: list[_Flow] = []
        for (sex, row), kind in itertools.product(enumerate(ids), (False, True)):
            ratio = np.where(birth, model.mating.males_per_female, 1) if sex and model.mating else 1
            chosen = (crowded == kind) & (rates > 0)
            self._flows += _flows(
                sex, kind, *(array[chosen] for array in (target, source, row, rates * ratio))
            )

    def _relief(self, state: Floats) -> Floats:
        return LAWS[self._crowding.law](np.tensordot(self._crowding.weights, state, (0, 1)).sum(axis=(0, 1)))

    def _matings(self, state: Floats, relief: Floats | float) -> Floats:
        """Daughters per fraction. Mothers and fathers each pass on half."""
        mating = self._model.mating
        assert mating
        free, crowded = (np.tensordot(weights, state, (0, 1)) for weights in self._parents)
        parents = free + crowded * relief
        totals = parents.sum(axis=1)
        female, male, power, weight = (
            totals[0],
            totals[1] * mating.harem,
            np.asarray(mating.power).item(),
            np.asarray(mating.weight).item(),
        )
        least = np.minimum(female, male)
        if power == 0 or weight in (0, 1):
            matings = female ** (1 - weight) * male**weight
        elif power == -math.inf:
            matings = least
        else:
            mean = (1 - weight) * (female / least) ** power + weight * (male / least) ** power
            matings = np.where(least > 0, least * mean ** (1 / power), 0.0)
        if state.shape[2] == 1:
            return matings[None]
        shares = np.where(totals[:, None] > 0, parents / totals[:, None], 0.0).sum(axis=0)
        return np.where(matings > 0, matings * shares / shares.sum(axis=0), 0.0)

    def _mothers(self, state: Floats, relief: Floats) -> Floats:
        """The share of matings in which the mother has each stage; a single 1 if that does not matter."""
        if not self._model.placement.newborns_move_by_parent:
            return np.ones((1,) * (state.ndim - 1))
        free, crowded = (
            np.expand_dims(weights, tuple(range(1, state.ndim - 1))) for weights in self._parents
        )
        mothers = (free + crowded * relief) * state[0].sum(axis=1, keepdims=True)
        total = mothers.sum(axis=0)
        return mothers / np.where(total > 0, total, 1.0)

    def breeding(self, state: Floats) -> Floats:
        """What marks the front. With two sexes, one of which may run ahead alone, that is the matings."""
        tracked = np.tensordot(self._tracked, state, (0, 1)).sum(axis=(0, 1))
        return tracked + self._matings(state, 1.0).sum(axis=0) if self._model.mating else tracked

    def step(self, state: Floats, move: Move) -> Floats:
        relief, new = self._relief(state), np.zeros_like(state)
        if self._model.mating:
            matings = self._matings(state, relief) * self._mothers(state, relief)
            state = np.concatenate([state, np.stack([matings, matings])], axis=1)
        for flow in self._flows:
            parts = []
            for kernel_id, sources in flow.sources:
                values = state[flow.sex, sources] * relief if flow.crowded else state[flow.sex, sources]
                parts.append(move(kernel_id, values) if kernel_id else values)
            values = np.concatenate(parts) if len(parts) > 1 else parts[0]
            values = (flow.matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
            new[flow.sex, flow.targets] += move(flow.kernel_id, values) if flow.kernel_id else values
        return new

    def wake(self) -> tuple[Floats, bool]:
        """The state far behind a front by sex and stage (its mean, if it cycles), and if it is steady."""
        state = np.full((*self.shape, 1, 1), 1 / self._crowding.weights.sum())
        for _ in range(200):
            total = np.zeros_like(state)
            for _ in range(200):
                previous, state = state, self.step(state, lambda _, values: values)
                total += state
            if not state.sum() * self._crowding.weights.max() < 1e30:
                raise CannotSimulate(UNCHECKED)
            if np.abs(state - previous).max() < 1e-14 * state.max():
                return state[..., 0, 0], True
        if not total.any():
            raise CannotSimulate("the crowded population crashes to nothing; use Beverton-Holt crowding")
        return total[..., 0, 0] / 200, False
