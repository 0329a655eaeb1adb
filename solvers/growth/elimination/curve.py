"""The curves that run an elimination program, for one sex and for a couple."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.growth.class_curve import ClassCurve, Subject
from solvers.growth.curve import Elasticities
from solvers.growth.elimination import probes
from solvers.growth.elimination.gain import Fields
from solvers.growth.elimination.network import NO_ENTRY, Network
from solvers.growth.elimination.plan import Plan
from solvers.growth.elimination.root import find_roots
from solvers.growth.elimination.workspace import workspace
from solvers.growth.two_sex import CoupleCurve
from solvers.vectors import LANES

_NUDGE = 1e-9  # of the rates: enough to break a tie, too little to move a smooth flow
_CORNER = 1e-2  # flows that opposite nudges move by this share of the largest one have jumped


class EliminationCurve(ClassCurve):
    def __init__(self, subject: Subject, network: Network, plan: Plan) -> None:
        super().__init__(subject)
        self._network, self._plan = network, plan

    @cached_property
    def _edges(self) -> Ints:
        network, kernel_ids = self._network, self.batch.model.kernel_ids
        kernels = [
            np.where(network.entry == NO_ENTRY, 0, kernel_ids[sex, network.entry])
            for sex in self.subject.sexes
        ]
        return np.column_stack([network.column, network.counted, *kernels]).astype(np.int32)

    @cached_property
    def _log_rates(self) -> Floats:
        """A row per row of the model's table, with the columns that `Network.column` numbers."""
        table, key = self.batch.model.table, ("log rates of a network", self._network.two_sex)
        if key not in table.derived:
            count = len(table.rates)
            factors = table.newborn_factors if self._network.two_sex else ()
            log_factors = [np.log(factor) for factor in factors]
            table.derived[key] = np.hstack([table.log_rates, np.zeros((count, 1)), *log_factors])
        return np.asarray(table.derived[key])

    @cached_property
    def _work(self) -> Floats:
        return workspace(self.batch.model.first_kernel_ids[-1], len(self._network), self._plan.registers)

    def _problem(self, moments: Floats, cells: Ints, taped: bool = False) -> Fields:
        tape = np.zeros(LANES * (len(self._plan.program) if taped else 1))
        rows = self.batch.rows if cells.size == len(self) else self.batch.rows[cells]
        return self._plan.program, self._edges, self._log_rates, rows, moments, tape

    def _mating_of(self, cells: Ints) -> Floats | None:
        return None

    def _roots(self, moments: Floats, cells: Ints, guess: Floats) -> Floats:
        out = np.empty((3, cells.size))
        problem, mating = self._problem(moments, cells), self._mating_of(cells)
        find_roots(problem, mating, self._plan.tolerance, guess, self._work, out)
        return out

    def at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        return self._roots(self.moments(s, cells), cells, guess)

    def elasticities(self, s: Floats, u: Floats) -> Elasticities:
        return self._traced(s, u, refine=self._plan.tolerance < math.inf)

    def _traced(self, s: Floats, u: Floats, refine: bool) -> Elasticities:
        cells, sexes = np.arange(len(self)), self.subject.sexes
        moments = self.moments(s, cells)
        if refine:  # close to a pole, the flows depend on the last digits of u
            u = self._roots(moments, cells, u)[0]
        edges, gains = np.empty((len(sexes), len(self._network), s.size)), np.zeros((3, s.size))
        problem = self._problem(moments, cells, taped=True)
        probes.elasticities(problem, self._mating_of(cells), u, self._work, edges, gains)
        columns = np.zeros((len(self.batch.model.kernel_ids), self._log_rates.shape[1], s.size))
        for sex, flows in zip(sexes, edges, strict=True):
            columns[sex, self._network.column] = flows
        return Elasticities(self._by_entry(columns), np.zeros(s.size, bool), gains[2], gains[0], gains[1])

    def _by_entry(self, columns: Floats) -> Floats:
        return columns[:, : len(self.batch.model.entries)]


class TwoSexCurve(EliminationCurve, CoupleCurve):
    def _mating_of(self, cells: Ints) -> Floats:
        return self.mating if cells.size == len(self) else self.mating.take(cells, axis=1)

    def tangents(self, s: Floats, cells: Ints, u: Floats, slope: Floats) -> Floats:
        out = np.empty((2, 3, s.size))
        probes.tangents(self._problem(self.moments(s, cells), cells), u, slope, self._work, out)
        return out

    def elasticities(self, s: Floats, u: Floats) -> Elasticities:
        """At a corner, opposite nudges hand the lead to different sexes."""
        up, down = (self._nudged(size)._traced(s, u, refine=True) for size in (_NUDGE, -_NUDGE))
        mean = (up.entries + down.entries) / 2
        gap = np.abs(up.entries - down.entries).max(axis=(0, 1), initial=0)
        largest = np.abs(mean).max(axis=(0, 1), initial=0)
        return replace(
            up,
            entries=mean,
            kink=gap > _CORNER * largest,
            matings=(up.matings + down.matings) / 2,
            log_females=(up.log_females + down.log_females) / 2,
            log_males=(up.log_males + down.log_males) / 2,
        )

    def _nudged(self, size: float) -> "TwoSexCurve":
        """The curve with every rate and the sex ratio changed by its own small factor."""
        noise = size * np.random.default_rng(0).uniform(0.5, 1.5, self._log_rates.shape[1])
        used, rows = np.unique(self.batch.rows, return_inverse=True)
        mating = self.mating + [[size], [0], [0]]
        batch = replace(self.batch, rows=rows, mating=mating)
        nudged = TwoSexCurve(replace(self.subject, batch=batch), self._network, self._plan)
        nudged._log_rates = self._log_rates[used] + noise
        return nudged

    def _by_entry(self, columns: Floats) -> Floats:
        """A path through the mating node picks its parent's stage and its newborn's independently."""
        entries = self.batch.model.entries
        count, stages, sexual = len(entries), entries.stages, entries.sexual
        newborns, parents = columns[:, count + 1 : count + 1 + stages], columns[:, count + 1 + stages :]
        total = newborns.sum(axis=1, keepdims=True)
        joint = newborns[:, entries.target[sexual]] * parents[:, entries.source[sexual]]
        columns[:, np.flatnonzero(sexual)] = np.where(total > 0, joint / total, 0.0)
        return columns[:, :count]
