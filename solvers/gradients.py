"""First-order change of λ, R0, c* and c*_G with a model's inputs, from the flows at s*.

At the minimum, moving s changes nothing to first order, so ∂c*/∂q = (1/s*) ∂u/∂q needs no second search.
"""

import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Mask, flatten
from solvers.growth.batch import batches, flat_kernel, flat_mating
from solvers.growth.curve import Curve
from solvers.growth.mating import log_means
from solvers.model import Model
from solvers.solution import Solution
from solvers.status import Status

QUANTITIES = ("lambda_", "R0", "c_star", "c_star_G")
_NUDGE = 1e-9  # of the rates: enough to break a tie, too little to move a smooth flow


@dataclass(frozen=True)
class Gradient:
    """Flat arrays, with cells along the last axis. They are NaN where there is no derivative."""

    solution: Solution
    value: Floats
    s: Floats
    per_u: Floats  # ∂value/∂u
    flows: Floats  # by sex and entry: ∂u/∂ln(rate)
    gains: Floats  # see `Flows`
    moves: bool  # whether kernels matter

    def by_entry(self) -> Floats:
        """∂value/∂ln(rate), in the solution's shape with the entries last."""
        return (self.flows.sum(axis=0) * self.per_u).T.reshape(*self.solution.shape, -1)

    def change(self, other: Model) -> Floats:
        """The first-order change of the value on going to a nearby model; NaN where that one is invalid."""
        model, shape = self.solution.model, self.solution.shape
        usable = np.isfinite(self.per_u) & ~flatten(other.invalid, shape)
        change = np.where(usable, 0.0, math.nan)
        # An entry that leaves zero has no flow, yet it may matter: that gives NaN.
        relative = np.where(other.rates == model.rates, 0.0, other.rates / model.rates - 1)
        for entry in np.flatnonzero(relative.reshape(-1, relative.shape[-1]).any(axis=0)):
            change += self.flows[:, entry].sum(axis=0) * flatten(relative[..., entry], shape)
        if self.moves and usable.any():
            for rule in range(len(model.dispersal)):
                change[usable] += self._kernel_change(rule, other, usable)
        if model.mating:
            before, after = (self._log_matings(one) for one in (model, other))
            change += np.where(self.gains[2] == 0, 0.0, self.gains[2] * (after - before))
        return (change * self.per_u).reshape(shape)

    def _log_matings(self, model: Model) -> Floats:
        mating, out = flat_mating(model, self.solution.shape), np.empty(self.s.size)
        assert mating is not None
        log_means(self.gains[0], self.gains[1], mating, out)
        return out

    def _kernel_change(self, rule: int, other: Model, cells: Mask) -> Floats | float:
        model = self.solution.model
        pair = model.dispersal[rule], other.dispersal[rule]
        if all(np.array_equal(a, b) for a, b in zip(*(one.kernel.arrays() for one in pair), strict=True)):
            return 0.0
        first, last = model.first_slots[rule : rule + 2]
        before, after = (
            flat_kernel(one, self.solution.shape, model.entries.stages).map(
                lambda array: array[cells].reshape(-1)
            )
            for one in pair
        )
        s = np.repeat(self.s[cells], last - first)
        # Close to a pole ln m bends sharply, so go only part of the way there and scale the change up.
        part = np.clip(10 * (1 - s / before.limit(model.sign)), 1e-6, 1)
        ends = iter(after.arrays())
        after = before.map(
            lambda array: np.where((end := next(ends)) == array, array, array + part * (end - array))
        )
        shift = (after.log_moments(model.sign * s)[0] - before.log_moments(model.sign * s)[0]) / part
        total = np.zeros(())
        for slot, column in zip(range(first, last), shift.reshape(-1, last - first).T, strict=True):
            flow = self.flows[model.slots == slot].sum(axis=0)[cells]
            total = total + np.where(flow == 0, 0.0, flow * column)
        return total


def gradient(solution: Solution, quantity: str) -> Gradient:
    """Linearise one of QUANTITIES. Cells at a corner get the flag `kink`."""
    model, shape = solution.model, solution.shape
    per_generation, moves = quantity in ("R0", "c_star_G"), quantity.startswith("c_star")
    if moves:
        wave = solution.wave(per_generation)
        value = flatten(wave.speed, shape)
        # At a finite end of the range, s* moves with the parameters and the formula does not hold.
        s = flatten(np.where(wave.at_edge, math.nan, wave.s), shape)
        u, per_u = value * s, 1 / s
    else:
        u = flatten(solution.log_growth(per_generation), shape)
        s, value = np.zeros(u.size), np.exp(u)
        per_u = value.copy()
    per_u[~np.isfinite(u)] = math.nan

    flows, gains = np.zeros((*model.slots.shape, u.size)), np.zeros((3, u.size))
    kink = np.zeros(u.size, bool)
    for batch in batches(model, np.isfinite(u).reshape(shape)):
        cells, curve = batch.cells, Curve(batch, per_generation)
        # At a corner, opposite nudges hand the lead to different loops or sexes.
        up, down = (curve.nudged(size).flows(s[cells], u[cells]) for size in (_NUDGE, -_NUDGE))
        mean = (up.entries + down.entries) / 2
        kink[cells] = np.abs(up.entries - down.entries).max(axis=(0, 1), initial=0) > 1e-2 * mean.max(
            axis=(0, 1), initial=0
        )
        flows[:, :, cells], gains[:, cells] = mean, (up.gains + down.gains) / 2
    per_u[kink] = math.nan
    solution.flag(Status.kink, kink.reshape(shape))
    return Gradient(solution, value, s, per_u, flows, gains, moves)
