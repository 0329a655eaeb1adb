"""u(s) for a batch of cells, by whichever method suits its network."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from solvers.arrays import Floats, Ints, Mask
from solvers.growth import probes
from solvers.growth.batch import Batch
from solvers.growth.dense import DenseSolver
from solvers.growth.gain import Fields
from solvers.growth.network import NO_ENTRY, network
from solvers.growth.plan import plan
from solvers.growth.root import find_roots
from solvers.growth.workspace import workspace
from solvers.vectors import LANES

LONGEST_PROGRAM = 30_000  # beyond it, LU factorisations are faster
_LONGEST_TWO_SEX_PROGRAM = 3_000_000  # two sexes have no dense method
_NUDGE = 1e-9  # of the rates: enough to break a tie, too little to move a smooth flow
_FARTHEST = 1e10  # s × distance; by then u' is within 1e-10 of its limit, and rounding takes over


@dataclass(frozen=True)
class Flows:
    """Derivatives of u at a root, with cells along the last axis."""

    entries: Floats  # by sex and entry: ∂u/∂ln(rate), which is also ∂u/∂ln m
    gains: Floats  # for two sexes: the log gain of females and of males, and ∂u/∂ln B
    kink: Mask


class Curve:
    """Methods take `cells`, positions in the batch in rising order, and a value of s for each."""

    def __init__(self, batch: Batch, per_generation: bool) -> None:
        model = batch.model
        self.batch, self.per_generation = batch, per_generation
        self.network = network(model.entries, batch.present, per_generation, model.mating is not None)
        self.mating = batch.mating if self.network.two_sex else None
        self._plan = plan(self.network, _LONGEST_TWO_SEX_PROGRAM if self.network.two_sex else LONGEST_PROGRAM)
        if self._plan is None:
            if self.network.two_sex:
                raise ValueError(
                    "this life cycle is too dense for two sexes; use a mesh of at most 200 sizes"
                )
            self.network = network(model.entries, batch.present, per_generation, False, dense=True)
            self._dense = DenseSolver(self.network, batch)
        slots = model.slots[: 1 + self.network.two_sex]
        self._slots = np.zeros((len(slots), len(self.network)), np.intp)
        carries = self.network.entry != NO_ENTRY
        self._slots[:, carries] = slots[:, self.network.entry[carries]]
        self._tail_slots = [
            np.flatnonzero(np.bincount(row))
            for row in np.hstack([self._slots, slots[:, self.network.feeders]])
        ]
        rules = np.searchsorted(model.first_slots, np.concatenate(self._tail_slots), side="right") - 1
        self._rules = np.unique(rules[rules >= 0])
        self._factored: int | None = None  # see `start_from`

    def __len__(self) -> int:
        return len(self.batch)

    def pick(self, values: Any, cells: Ints) -> Any:
        """`values[cells]`, without a copy if those are all of them."""
        return values if cells.size == len(values) else values[cells]

    def narrow(self, cells: Ints, chosen: Ints) -> Ints:
        """`cells[chosen]`, likewise."""
        return chosen if cells.size == len(self) else cells[chosen]

    @cached_property
    def convex(self) -> Mask:
        """u is convex in s unless both sexes count and the mean is not geometric."""
        if self.mating is None:
            return np.ones(len(self), bool)
        _, power, weight = self.mating
        return (power == 0) | (weight == 0) | (weight == 1)

    @cached_property
    def limit(self) -> Floats:
        """The s beyond which the kernels make u infinite."""
        ends = [kernel.limit(self.batch.model.sign) for kernel in self.batch.kernels]
        by_sex = [self.batch.over_slots(ends, slots, np.minimum, math.inf) for slots in self._tail_slots]
        if self.mating is None:
            return by_sex[0]
        _, power, weight = self.mating
        both = np.where(power == 0, np.minimum(*by_sex), np.maximum(*by_sex))
        return np.where(weight == 0, by_sex[0], np.where(weight == 1, by_sex[1], both))

    @cached_property
    def size(self) -> Floats:
        """The largest typical distance, or 1 if nothing moves."""
        sizes = [kernel.size() for kernel in self.batch.kernels]
        size = self.batch.over_slots(sizes, np.concatenate(self._tail_slots), np.maximum, 1.0)
        return size if size.min() > 0 else np.where(size > 0, size, 1.0)

    @cached_property
    def farthest(self) -> Floats:
        """The s that stands for infinity."""
        return _FARTHEST / self.size

    def start_from(self, growth: Floats) -> None:
        """Take in u(0). If one kernel moves every counted edge and nothing else, u(s) = u(0) + ln m(s)."""
        self.growth = growth
        carries = self.network.entry != NO_ENTRY
        counted, slots = self.network.counted[carries], self._slots[0, carries]
        if self.mating is None and counted.any() and (slots == slots[counted][0] * counted).all():
            self._factored = int(slots[counted][0])

    def _moments(self, s: Floats, cells: Ints) -> Floats:
        first = self.batch.model.first_slots - 1
        chosen = None if cells.size == len(self) else cells
        if first.size == 2 and self._rules.size:
            return np.ascontiguousarray(self.batch.kernel_moments(0, s, chosen))
        out = np.zeros((first[-1], 3, s.size))
        for rule in self._rules:
            out[first[rule] : first[rule + 1]] = self.batch.kernel_moments(rule, s, chosen)
        return out

    @cached_property
    def _edges(self) -> Ints:
        return np.column_stack([self.network.column, self.network.counted, *self._slots]).astype(np.int32)

    @cached_property
    def _work(self) -> Floats:
        assert self._plan
        return workspace(self.batch.model.first_slots[-1], len(self.network), self._plan.registers)

    def _problem(self, moments: Floats, cells: Ints, taped: bool = False) -> Fields:
        assert self._plan
        tape = np.zeros(LANES * (len(self._plan.program) if taped else 1))
        rows = self.pick(self.batch.rows, cells)
        return self._plan.program, self._edges, self.batch.log_rates, rows, moments, tape

    def _solve_dense(
        self, s: Floats, moments: Floats, cells: Ints, guess: Floats, flows: Floats | None
    ) -> Floats:
        out, table = np.empty((3, s.size)), np.zeros((len(moments) + 1, 3))
        for i, cell in enumerate(cells.tolist()):
            table[1:] = moments[:, :, i]
            out[:, i] = self._dense.solve(
                cell, s[i], table, guess[i], None if flows is None else flows[0, :, i]
            )
        return out

    def _solve(self, s: Floats, moments: Floats, cells: Ints, guess: Floats) -> Floats:
        if self._plan is None:
            return self._solve_dense(s, moments, cells, guess, None)
        if not len(self.network):
            return np.tile([[-math.inf], [0], [0]], s.size)
        out = np.empty((3, s.size))
        mating = None if self.mating is None else self.mating.take(cells, axis=1)
        find_roots(self._problem(moments, cells), mating, self._plan.tolerance, guess, self._work, out)
        return out

    def at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        """Rows u, u' and u''. u is +∞ where it does not exist, -∞ without any loop, and NaN on failure."""
        moments = self._moments(s, cells)
        if self._factored is None:
            return self._solve(s, moments, cells, guess)
        out = moments[self._factored - 1] if self._factored else np.zeros((3, s.size))
        out[0] += self.pick(self.growth, cells)
        return out

    def at_zero(self, cells: Ints) -> Floats:
        growth = self.pick(self.growth, cells)
        out = self.at(np.zeros(cells.size), cells, growth) if cells.size else np.empty((3, 0))
        out[0] = growth
        return out

    def tangents(self, s: Floats, cells: Ints, u: Floats, slope: Floats) -> Floats:
        """See `probes.tangents`; two sexes only."""
        out = np.empty((2, 3, s.size))
        probes.tangents(self._problem(self._moments(s, cells), cells), u, slope, self._work, out)
        return out

    def flows(self, s: Floats, u: Floats) -> Flows:
        """The derivatives of u for every cell, given its value at `s`."""
        if self.mating is None and np.unique(self.network.component[self.network.target]).size < 2:
            return self._flows(s, u, exact=True)
        # At a corner, opposite nudges hand the lead to different loops or sexes.
        up, down = (self._nudged(size)._flows(s, u, exact=False) for size in (_NUDGE, -_NUDGE))
        mean = (up.entries + down.entries) / 2
        gap, largest = (np.abs(x).max(axis=(0, 1), initial=0) for x in (up.entries - down.entries, mean))
        return Flows(mean, (up.gains + down.gains) / 2, gap > 1e-2 * largest)

    def _nudged(self, size: float) -> "Curve":
        """The curve with every rate and the sex ratio changed by its own small factor."""
        noise = size * np.random.default_rng(0).uniform(0.5, 1.5, self.batch.log_rates.shape[1])
        used, rows = np.unique(self.batch.rows, return_inverse=True)
        mating = None if self.batch.mating is None else self.batch.mating + [[size], [0], [0]]
        batch = replace(self.batch, log_rates=self.batch.log_rates[used] + noise, rows=rows, mating=mating)
        return Curve(batch, self.per_generation)

    def _flows(self, s: Floats, u: Floats, exact: bool) -> Flows:
        cells = np.arange(len(self))
        moments = self._moments(s, cells)
        edges, gains = np.empty((len(self._slots), len(self.network), s.size)), np.zeros((3, s.size))
        if self._plan is None:
            self._solve_dense(s, moments, cells, u, edges)
        elif len(self.network):
            # Close to a pole, the flows depend on the last digits of u.
            u = u if exact and self._plan.tolerance == math.inf else self._solve(s, moments, cells, u)[0]
            probes.flows(self._problem(moments, cells, taped=True), self.mating, u, self._work, edges, gains)
        return Flows(self._by_entry(edges), gains, np.zeros(s.size, bool))

    def _by_entry(self, edges: Floats) -> Floats:
        entries = self.batch.model.entries
        count, stages = len(entries), entries.stages
        columns = np.zeros((len(self.batch.model.slots), self.batch.log_rates.shape[1], edges.shape[2]))
        columns[: len(edges), self.network.column] = edges
        if self.mating is not None:  # a path picks its parent's stage and its newborn's independently
            mix, parents = columns[:, count + 1 : count + 1 + stages], columns[:, count + 1 + stages :]
            total = mix.sum(axis=1, keepdims=True)
            joint = mix[:, entries.target[entries.birth]] * parents[:, entries.source[entries.birth]]
            columns[:, np.flatnonzero(entries.birth)] = np.where(total > 0, joint / total, 0.0)
        return columns[:, :count]
