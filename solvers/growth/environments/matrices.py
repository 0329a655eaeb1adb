"""The matrices H_k(s) of one class, for every member k of the environment in each cell."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats, Ints, Mask, Shape, flatten
from solvers.growth.batch import Batch, flat_kernel
from solvers.growth.classes import StageClass
from solvers.growth.dense.sparse import runs_of, to_matrix
from solvers.growth.environments.arithmetic import LOG_ZERO, Layout
from solvers.vectors import WIDTH

Number = TypeVar("Number", bound=np.number)

_WIDEST_SPREAD = 100  # of ln m among the entries; beyond it, products of plain numbers could underflow
_FEWEST_TO_COMPRESS = 2000  # entries
_RANK_ROUNDING = 1e-14  # singular values below this share of the largest are rounding
_SPARE_PROBES = 8  # a range is known once so many random vectors add nothing to it


@dataclass(frozen=True)
class Matrices:
    """A set of H_k / e^`log_scale` for each of some columns. A column is a cell at one s."""

    layout: Layout
    values: Floats  # by column, member and entry
    start: Floats  # a positive population, by column and stage
    log_scale: Floats


def in_groups(array: NDArray[Number]) -> NDArray[Number]:
    """An array by column first, as one by group, the other axes and the WIDTH columns of the group."""
    filled = np.minimum(np.arange(-(-len(array) // WIDTH) * WIDTH), len(array) - 1)
    return np.ascontiguousarray(np.moveaxis(array[filled].reshape(-1, WIDTH, *array.shape[1:]), 1, -1))


def by_column(array: Floats, columns: int) -> Floats:
    """The reverse of `in_groups`."""
    return np.moveaxis(array, -1, 1).reshape(-1, *array.shape[1:-1])[:columns]


class Members:
    def __init__(self, batch: Batch, stage_class: StageClass) -> None:
        model, environment = batch.model, batch.model.environment
        assert environment is not None
        self._model, self._class, self.count = environment.members, stage_class, environment.order.members
        shape = (*model.shape, self.count)
        self.shares = _of_cells(environment.order.shares, shape, batch.positions)
        table_rows = np.arange(len(self._model.table.rates)).reshape(self._model.rates.shape[:-1])
        # Cells with the same rates in every member share a life cycle.
        self._rows, life_cycle = np.unique(
            _of_cells(table_rows, shape, batch.positions), axis=0, return_inverse=True
        )
        self._life_cycle = life_cycle.reshape(-1)

        flat = (batch.positions[:, None] * self.count + np.arange(self.count)).reshape(-1)
        kernels = [flat_kernel(rule, shape, model.entries.stages) for rule in self._model.dispersal]
        kernels = [kernel.map(lambda array: array[flat]) for kernel in kernels]
        self._batch = Batch(self._model, flat, batch.present, flat, kernels, None)

        entries = model.entries
        self.entries = stage_class.members[np.argsort(entries.target[stage_class.members], kind="stable")]
        self._stages, starts = np.unique(entries.target[self.entries], return_index=True)
        self._starts = np.append(starts, self.entries.size)
        self._source = np.searchsorted(self._stages, entries.source[self.entries])
        self._kernel_ids = self._model.kernel_ids[0][self.entries]
        self._inflow = np.flatnonzero(batch.present & stage_class.upstream[entries.target])

    @property
    def stages(self) -> int:
        return self._stages.size

    @cached_property
    def _rates(self) -> Floats:
        """By life cycle, member and entry."""
        return self._model.table.rates[:, self.entries][self._rows]

    def _used_kernels(self, entries: Ints) -> Mask:
        """By cell, member and kernel id: whether it moves a nonzero entry, in a member that can occur."""
        kernel_ids = self._model.kernel_ids[0][entries]
        order = np.argsort(kernel_ids, kind="stable")
        present, starts = np.unique(kernel_ids[order], return_index=True)
        used = np.zeros((len(self._model.table.rates), self._model.first_kernel_ids[-1]), bool)
        used[:, present] = np.logical_or.reduceat(
            self._model.table.rates[:, entries[order]] > 0, starts, axis=1
        )
        return used[self._rows[self._life_cycle]] & (self.shares > 0)[..., None]

    @cached_property
    def _own_kernels(self) -> Mask:
        return self._used_kernels(self.entries)

    def over_kernels(self, by_rule: list[Floats], best: np.ufunc, still: float) -> Floats:
        """The `best` value in each cell, among the kernels in the class and on the way to it."""
        used = (
            self._own_kernels if self._inflow.size == self.entries.size else self._used_kernels(self._inflow)
        )
        table, first = np.full((len(self._batch), used.shape[2]), still), self._model.first_kernel_ids
        for rule, values in enumerate(by_rule):
            table[:, first[rule] : first[rule + 1]] = (
                np.reshape(values, (-1, 1)) if values.ndim < 2 else values
            )
        return best.reduce(np.where(used, table.reshape(used.shape), still), axis=(1, 2))

    @cached_property
    def limit(self) -> Floats:
        ends = [kernel.limit(self._model.sign) for kernel in self._batch.kernels]
        return self.over_kernels(ends, np.minimum, math.inf)

    @cached_property
    def distance(self) -> Floats:
        largest = self.over_kernels([kernel.size() for kernel in self._batch.kernels], np.maximum, 0.0)
        return np.where(largest > 0, largest, 1.0)

    def moments(self, s: Floats, cells: Ints) -> Floats:
        """ln m and its two derivatives, by order, cell, member and kernel id; 0 for kernels not in use."""
        first = self._model.first_kernel_ids
        chosen = (cells[:, None] * self.count + np.arange(self.count)).reshape(-1)
        table = np.zeros((3, chosen.size, first[-1]))
        for rule in range(len(self._model.dispersal)):
            moments = self._batch.kernel_moments(rule, np.repeat(s, self.count), chosen)
            table[:, :, first[rule] : first[rule + 1]] = moments.transpose(1, 2, 0)
        return np.where(self._own_kernels[cells], table.reshape(3, cells.size, self.count, -1), 0.0)

    def _scaled(self, log_m: Floats, cells: Ints) -> tuple[Floats, Floats]:
        """ln m less its greatest value in each column, and that value."""
        used = self._own_kernels[cells]
        log_scale = np.where(used, log_m, -math.inf).max(axis=(1, 2))
        return np.where(used, log_m - log_scale[:, None, None], 0.0), log_scale

    def needs_logs(self, log_m: Floats, cells: Ints) -> Mask:
        return self._scaled(log_m, cells)[0].min(axis=(1, 2)) < -_WIDEST_SPREAD

    def matrices(self, log_m: Floats, cells: Ints, logs: bool) -> Matrices:
        """`log_m` is by column, member and kernel id, and `cells` gives each column's cell."""
        log_m, log_scale = self._scaled(log_m, cells)
        life_cycles = self._life_cycle[cells]
        if not logs and self._compression is not None:
            return self._compression.matrices(np.exp(log_m), life_cycles, log_scale)
        rates, layout = self._rates[life_cycles], Layout(self._starts, self._source, logs)
        if logs:
            values = np.maximum(np.log(rates) + log_m[..., self._kernel_ids], LOG_ZERO)
        else:
            values = rates * np.exp(log_m)[..., self._kernel_ids]
        return Matrices(layout, values, np.full((cells.size, self.stages), float(not logs)), log_scale)

    def values_per_column(self, logs: bool) -> int:
        compression = None if logs else self._compression
        return self.count * (self.entries.size if compression is None else compression.basis[0].size)

    def elasticities(self, by_value: Floats, log_m: Floats, cell: int) -> Floats:
        """∂u/∂ln(rate) of each entry, summed over the members, from ∂u/∂(the values of its `Matrices`)."""
        life_cycle, target = self._life_cycle[cell], np.repeat(np.arange(self.stages), np.diff(self._starts))
        if self._compression is not None:
            basis = self._compression.basis[life_cycle]
            by_value = (basis @ by_value.reshape(self.count, basis.shape[1], -1) @ basis.T)[
                :, target, self._source
            ]
        m = np.exp(self._scaled(log_m[None], np.array([cell]))[0][0])
        return np.maximum(by_value * self._rates[life_cycle] * m[:, self._kernel_ids], 0).sum(axis=0)

    def patterns(self) -> tuple[Mask, Ints]:
        """The distinct patterns of nonzero rates, by member, target and source, and each cell's."""
        distinct, which = np.unique(
            self._rates.reshape(len(self._rates), -1) > 0, axis=0, return_inverse=True
        )
        layout = Layout(self._starts, self._source, False)
        nonzero = layout.to_matrices(distinct.reshape(len(distinct), self.count, -1).astype(float)) > 0
        return nonzero, which.reshape(-1)[self._life_cycle]

    @cached_property
    def _compression(self) -> "_Compression | None":
        if self.entries.size < _FEWEST_TO_COMPRESS:
            return None
        model, members = self._model, self._class.members
        key = "compression", self._class, len(model.dispersal), self._rows.tobytes()
        if key not in model.table.derived:
            rule = np.searchsorted(model.first_kernel_ids, model.kernel_ids[0][members], side="right")
            groups = [members[rule == one] for one in np.unique(rule)]
            whole = np.empty((model.entries.stages,) * 2)
            parts = np.empty((*self._rows.shape, len(groups), self.stages, self.stages))
            kernel_ids = np.zeros((len(groups), model.entries.stages), np.intp)
            for number, group in enumerate(groups):
                runs = runs_of(model.entries, group)
                kernel_ids[number, model.entries.source[group]] = model.kernel_ids[0][group]
                for place, table_row in np.ndenumerate(self._rows):
                    to_matrix(runs, model.table.rates[table_row], whole)
                    parts[(*place, number)] = whole[self._stages][:, self._stages]
            model.table.derived[key] = _Compression.of(parts, kernel_ids[:, self._stages], self.entries.size)
        found = model.table.derived[key]
        assert found is None or isinstance(found, _Compression)
        return found


def _of_cells(array: NDArray[Number], shape: Shape, positions: Ints) -> NDArray[Number]:
    return flatten(array, shape).reshape(-1, shape[-1])[positions]


@dataclass(frozen=True)
class _Compression:
    """After one step on a mesh, every population is a sum of a few smooth shapes, however fine the mesh.

    With those as the columns of Q, Qᵀ H_k Q grows as H_k does, and a step costs the same on any mesh.
    """

    basis: Floats  # Q, by life cycle
    projected: Floats  # Qᵀ A, by life cycle, member and the dispersal rule that the part A follows
    kernel_ids: Ints  # by rule and source

    @classmethod
    def of(cls, parts: Floats, kernel_ids: Ints, entries: int) -> "_Compression | None":
        """None if it would not halve the work."""
        most, stages = math.isqrt(entries // 2), parts.shape[-1]
        probes = np.random.default_rng(0).standard_normal((*parts.shape[1:4], most + _SPARE_PROBES))
        # Each column counts alike, so that a rare flow keeps its shape.
        totals = parts.sum(axis=3, keepdims=True)
        shapes = parts / np.where(totals > 0, totals, 1.0)
        for count in sorted({min(64, probes.shape[-1]), probes.shape[-1]}):
            vectors, sizes, _ = np.linalg.svd(
                (shapes @ probes[..., :count]).sum(axis=(1, 2)), full_matrices=False
            )
            rank = int((sizes > _RANK_ROUNDING * sizes[:, :1]).sum(axis=1).max())
            if rank <= min(count, stages) - _SPARE_PROBES:
                basis = vectors[..., :rank]
                return cls(basis, basis.swapaxes(1, 2)[:, None, None] @ parts, kernel_ids)
        return None

    def matrices(self, m: Floats, life_cycles: Ints, log_scale: Floats) -> Matrices:
        basis, rank = self.basis[life_cycles], self.basis.shape[2]
        rows = (self.projected[life_cycles] * m[..., self.kernel_ids][:, :, :, None]).sum(axis=2)
        values = (rows @ basis[:, None]).reshape(*rows.shape[:2], -1)
        layout = Layout(np.arange(rank + 1) * rank, np.tile(np.arange(rank), rank), False)
        return Matrices(layout, values, basis.sum(axis=1), log_scale)
