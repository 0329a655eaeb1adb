"""The curves that run an elimination program, for one sex and for a couple."""

import math
from dataclasses import replace

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.caching import cached_property
from solvers.growth.class_curve import ClassCurve, Subject
from solvers.growth.curve import Elasticities, of_cells
from solvers.growth.elimination import derivatives
from solvers.growth.elimination.network import NO_ENTRY, Network, RateColumns
from solvers.growth.elimination.plan import ONE, Plan
from solvers.growth.elimination.program import Fields, Kernel, Register, Value
from solvers.growth.elimination.root import Root, find_roots
from solvers.growth.two_sex import CoupleCurve

_NUDGE = 1e-9  # of the rates: enough to break a tie, too little to move a smooth elasticity
_CORNER = 1e-2  # elasticities that opposite nudges move by this share of the largest one have jumped
_NO_TAPE = Value.allocate(0)


class EliminationCurve(ClassCurve):
    def __init__(self, subject: Subject, network: Network, plan: Plan) -> None:
        super().__init__(subject)
        self._network, self._plan = network, plan

    @cached_property
    def _edges(self) -> tuple[Ints, Floats, Ints]:
        """The `columns`, `counted` and `kernel_ids` of a `Problem`."""
        network = self._network
        ids = self.batch.model.kernel_ids.take(self.subject.sexes, axis=0).take(network.entry, axis=1)
        ids[:, network.entry == NO_ENTRY] = 0
        return network.column, network.counted.astype(float), ids

    @cached_property
    def _log_rates(self) -> Floats:
        """A row per row of the model's table, with the `RateColumns`."""
        table, key = self.batch.model.table, ("log rates of a network", self._network.two_sex)
        if key not in table.derived:
            factors = table.newborn_factors if self._network.two_sex else ()
            log_one = np.zeros((len(table.rates), 1))
            table.derived[key] = np.hstack([table.log_rates, log_one, *map(np.log, factors)])
        return np.asarray(table.derived[key])

    @cached_property
    def _memory(self) -> tuple[Floats, Floats, Floats]:
        """The `kernels`, `edges` and `registers` of a `Problem`."""
        kernels = Kernel.allocate(int(self.batch.model.first_kernel_ids[-1]))
        registers = Register.allocate(self._plan.registers)
        kernels[0] = registers[ONE] = 0.0  # logarithms of 1
        return kernels, Value.allocate(len(self._network)), registers

    @cached_property
    def _root_memory(self) -> Floats:
        return Root.allocate()

    def _problem(self, moments: Floats, cells: Ints, tape: Floats = _NO_TAPE) -> Fields:
        rates, rows = self._log_rates, of_cells(self.batch.rows, cells)
        return self._plan.program, *self._edges, rates, rows, moments, *self._memory, tape

    def _mating_of(self, cells: Ints) -> Floats | None:
        return None

    def _roots(self, moments: Floats, cells: Ints, guess: Floats) -> Floats:
        out = np.empty((3, cells.size))
        problem, mating = self._problem(moments, cells), self._mating_of(cells)
        find_roots(problem, mating, self._plan.tolerance, guess, self._root_memory, out)
        return out

    def at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        return self._roots(self.moments(s, cells), cells, guess)

    def elasticities(self, s: Floats, u: Floats) -> Elasticities:
        return self._traced_back(s, u, refine=self._plan.tolerance < math.inf)

    def _traced_back(self, s: Floats, u: Floats, refine: bool) -> Elasticities:
        cells, sexes, plan, edges = np.arange(len(self)), self.subject.sexes, self._plan, len(self._network)
        moments = self.moments(s, cells)
        if refine:  # close to a divergence, elasticities depend on the last digits of u
            u, _, _ = self._roots(moments, cells, u)
        problem = self._problem(moments, cells, tape=Value.allocate(len(plan.program)))
        memory = self._root_memory, Value.allocate(plan.registers), Value.allocate(edges)
        by_edge = np.empty((len(sexes), edges, s.size))
        of_couple = np.zeros(s.size), np.zeros(s.size), np.zeros(s.size)
        derivatives.elasticities(problem, self._mating_of(cells), u, memory, by_edge, of_couple)

        by_column = np.zeros((len(self.batch.model.kernel_ids), self._log_rates.shape[1], s.size))
        for sex, values in zip(sexes, by_edge, strict=True):
            by_column[sex, self._network.column] = values
        return Elasticities(self._by_entry(by_column), np.zeros(s.size, bool), *of_couple)

    def _by_entry(self, by_column: Floats) -> Floats:
        return by_column[:, : len(self.batch.model.entries)]


class TwoSexCurve(EliminationCurve, CoupleCurve):
    def _mating_of(self, cells: Ints) -> Floats:
        return self.mating if cells.size == len(self) else self.mating.take(cells, axis=1)

    def tangents(self, s: Floats, cells: Ints, u: Floats, slope: Floats) -> Floats:
        out = np.empty((2, 3, s.size))
        derivatives.tangents(self._problem(self.moments(s, cells), cells), u, slope, self._root_memory, out)
        return out

    def elasticities(self, s: Floats, u: Floats) -> Elasticities:
        """The mean of those on either side. At a corner, opposite nudges hand the lead to different sexes."""
        up, down = (self._nudged(size)._traced_back(s, u, refine=True) for size in (_NUDGE, -_NUDGE))
        entries = (up.entries + down.entries) / 2
        jump = np.abs(up.entries - down.entries).max(axis=(0, 1), initial=0)
        largest = np.abs(entries).max(axis=(0, 1), initial=0)
        return Elasticities(
            entries,
            kink=jump > _CORNER * largest,
            matings=(up.matings + down.matings) / 2,
            log_females=(up.log_females + down.log_females) / 2,
            log_males=(up.log_males + down.log_males) / 2,
        )

    def _nudged(self, size: float) -> "TwoSexCurve":
        """The curve with every rate and the sex ratio changed by its own small factor."""
        noise = size * np.random.default_rng(0).uniform(0.5, 1.5, self._log_rates.shape[1])
        used, rows = np.unique(self.batch.rows, return_inverse=True)
        log_advantage, power, weight = self.mating
        mating = np.stack([log_advantage + size, power, weight])
        batch = replace(self.batch, rows=rows, mating=mating)
        nudged = TwoSexCurve(replace(self.subject, batch=batch), self._network, self._plan)
        nudged._log_rates = self._log_rates[used] + noise
        return nudged

    def _by_entry(self, by_column: Floats) -> Floats:
        """A path through the mating node picks its parent's stage and its newborn's independently."""
        entries = self.batch.model.entries
        columns, sexual = RateColumns.of(entries), np.flatnonzero(entries.sexual)
        newborns = by_column[:, columns.newborn_mix : columns.offspring]
        parents = by_column[:, columns.offspring :]
        total = newborns.sum(axis=1, keepdims=True)
        joint = newborns[:, entries.target[sexual]] * parents[:, entries.source[sexual]]
        by_column[:, sexual] = np.where(total > 0, joint / total, 0.0)
        return super()._by_entry(by_column)
