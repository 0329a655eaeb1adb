"""The matrices H_k(s) of one class, for every member k of the environment in each cell."""

import math

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats, Ints, Mask, Shape, flatten
from solvers.caching import cached_property
from solvers.growth.batch import Batch, flat_kernel
from solvers.growth.classes import StageClass
from solvers.growth.dense.sparse import runs_of, to_matrix
from solvers.growth.environments import cohorts
from solvers.growth.environments.arithmetic import LOG_ZERO, Layout
from solvers.growth.environments.columns import Matrices, Number
from solvers.growth.environments.full_matrices import FullMatrices
from solvers.vectors import WIDTH

_WIDEST_SPREAD = 100  # of ln m among the entries; beyond it, products of plain numbers could underflow
_FEWEST_FOR_FULL = 1000  # entries, from which on a class that is a quarter full is taken as full
_VALUES_AT_ONCE = 2**20  # in the matrices of the columns that are built together


class Members:
    def __init__(self, batch: Batch, stage_class: StageClass) -> None:
        model, environment = batch.model, batch.model.environment
        assert environment is not None
        self._model, self._class, self.count = environment.members, stage_class, environment.order.members
        shape = (*model.shape, self.count)
        self.shares = _of_cells(environment.order.shares, shape, batch.positions)
        table_rows = np.arange(len(self._model.table.rates)).reshape(self._model.rates.shape[:-1])
        # Cells with the same rates in every member share a life cycle.
        self._rows, self._life_cycle = _distinct_rows(_of_cells(table_rows, shape, batch.positions))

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

    def matrices(self, log_m: Floats, cells: Ints, logs: bool, founders: Mask) -> Matrices:
        """`log_m` is by column, member and kernel id, and `cells` gives each column's cell.

        `founders` are by column and stage.
        """
        log_m, log_scale = self._scaled(log_m, cells)
        life_cycles = self._life_cycle[cells]
        if not logs and self._full is not None:
            return self._full.matrices(np.exp(log_m), life_cycles, founders * 1.0, log_scale)
        rates, layout = self._rates[life_cycles], Layout(self._starts, self._source, logs)
        if logs:
            values = np.maximum(np.log(rates) + log_m[..., self._kernel_ids], LOG_ZERO)
        else:
            values = rates * np.exp(log_m)[..., self._kernel_ids]
        start = np.full((cells.size, self.stages), float(not logs))
        return Matrices(layout, values, start, np.where(founders, start, LOG_ZERO * logs), log_scale)

    def columns_at_once(self, logs: bool) -> int:
        if logs or self._full is None:
            return WIDTH * max(_VALUES_AT_ONCE // (WIDTH * self.count * self.entries.size), 1)
        # Three columns give a cell's u, u' and u''.
        return 3 * min(max(_VALUES_AT_ONCE // (3 * self.count * self._full.size**2), 1), WIDTH // 3)

    def elasticities(self, by_value: Floats, log_m: Floats, cell: int) -> Floats:
        """∂u/∂ln(rate) of each member and entry, from ∂u/∂(the values of its `Matrices`)."""
        life_cycle, target = self._life_cycle[cell], np.repeat(np.arange(self.stages), np.diff(self._starts))
        if self._full is not None:
            by_value = self._full.by_stages(by_value, life_cycle)[:, target, self._source]
        m = np.exp(self._scaled(log_m[None], np.array([cell]))[0][0])
        return np.maximum(by_value * self._rates[life_cycle] * m[:, self._kernel_ids], 0)

    def phases(self) -> Ints:
        """By cell and stage, among the members that can occur. See `cohorts`."""
        target = np.repeat(np.arange(self.stages), np.diff(self._starts))
        keys, of_cell = _distinct_rows(np.column_stack([self._life_cycle, self.shares > 0]))
        used = np.array([(self._rates[key[0]] > 0)[key[1:] > 0].any(axis=0) for key in keys])
        distinct, of_key = _distinct_rows(used)
        found = [cohorts.phases(self.stages, target[one], self._source[one]) for one in distinct]
        return np.array(found)[of_key[of_cell]]

    def patterns(self) -> tuple[Mask, Ints]:
        """The distinct patterns of nonzero rates, by member, target and source, and each cell's."""
        distinct, which = _distinct_rows(self._rates.reshape(len(self._rates), -1) > 0)
        layout = Layout(self._starts, self._source, False)
        nonzero = layout.to_matrices(distinct.reshape(len(distinct), self.count, -1).astype(float)) > 0
        return nonzero, which[self._life_cycle]

    @cached_property
    def _full(self) -> FullMatrices | None:
        if self.entries.size < max(_FEWEST_FOR_FULL, self.stages**2 / 4):
            return None
        model, members = self._model, self._class.members
        key = "full matrices", self._class, len(model.dispersal), self._rows.tobytes()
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
            model.table.derived[key] = FullMatrices.of(parts, kernel_ids[:, self._stages])
        found = model.table.derived[key]
        assert isinstance(found, FullMatrices)
        return found


def _distinct_rows(array: NDArray[Number]) -> tuple[NDArray[Number], Ints]:
    """And each row's place among them. `numpy.unique` is slow on long rows."""
    places: dict[bytes, int] = {}
    which = np.array([places.setdefault(row.tobytes(), len(places)) for row in array])
    return array[np.unique(which, return_index=True)[1]], which


def _of_cells(array: NDArray[Number], shape: Shape, positions: Ints) -> NDArray[Number]:
    return flatten(array, shape).reshape(-1, shape[-1])[positions]
