"""First-order change of λ, R0, c* and c*_G with a model's inputs, from the flows at s*.

At the minimum, moving s changes nothing to first order, so ∂c*/∂q = (1/s*) ∂u/∂q needs no second search.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.arrays import Floats, Mask, Shape, flatten
from solvers.growth.batch import batches, flat_kernel, flat_mating
from solvers.growth.curve import Curve
from solvers.growth.mating import log_means
from solvers.model import Model
from solvers.solution import Solution
from solvers.status import Status

_NEGLIGIBLE = 1e-250  # such rates, in the tails of a mesh, come and go by underflow


@dataclass(frozen=True)
class Gradient:
    """Arrays end in `shape`, which broadcasts to the solution's. They are NaN where no derivative exists."""

    model: Model  # without dispersal, if that does not matter
    shape: Shape
    value: Floats
    s: Floats
    per_u: Floats  # ∂value/∂u
    flows: Floats  # by sex and entry: ∂u/∂ln(rate)
    gains: Floats  # see `Flows`

    @cached_property
    def entry_flows(self) -> Floats:
        return self.flows[0] if len(self.flows) == 1 else self.flows.sum(axis=0)

    @cached_property
    def _slot_flows(self) -> Floats:
        """∂u/∂ln m, by kernel slot and cell."""
        total = np.zeros((self.model.first_slots[-1], self.s.size))
        for slots, flows in zip(self.model.slots, self.flows, strict=True):
            for slot in np.unique(slots[slots > 0]):
                total[slot] += flows[slots == slot].sum(axis=0).reshape(-1)
        return total

    def change(self, other: Model) -> Floats:
        """The first-order change of the value on going to a nearby model; NaN where that one is invalid."""
        model = self.model
        other = other if model.dispersal else other.in_place()
        usable = np.isfinite(self.per_u) & ~other.invalid
        change = np.where(usable, 0.0, math.nan)
        moved = (other.rates != model.rates) & ~(np.maximum(other.rates, model.rates) < _NEGLIGIBLE)
        for entry in np.flatnonzero(moved.reshape(-1, moved.shape[-1]).any(axis=0)):
            # An entry that leaves zero has no flow, yet it may matter: that gives NaN.
            relative = np.where(
                moved[..., entry], np.log(other.rates[..., entry] / model.rates[..., entry]), 0.0
            )
            change += self.entry_flows[entry] * relative
        for rule in range(len(model.dispersal) if usable.any() else 0):
            self._add_kernel_change(change.reshape(-1), rule, other, np.reshape(usable, -1))
        if not all(map(np.array_equal, model.mating_arrays(), other.mating_arrays())):
            before, after = (self._log_matings(one) for one in (model, other))
            change += np.where(self.gains[2] == 0, 0.0, self.gains[2] * (after - before))
        return change * self.per_u

    def _log_matings(self, model: Model) -> Floats:
        mating, out = flat_mating(model, self.shape), np.empty(self.s.size)
        assert mating is not None
        log_means(self.gains[0].reshape(-1), self.gains[1].reshape(-1), mating, out)
        return out.reshape(self.shape)

    def _add_kernel_change(self, change: Floats, rule: int, other: Model, usable: Mask) -> None:
        model, cells = self.model, slice(None) if usable.all() else usable
        pair = model.dispersal[rule], other.dispersal[rule]
        if all(map(np.array_equal, *(one.kernel.arrays() for one in pair))):
            return
        first, last = model.first_slots[rule : rule + 2]
        before, after = (
            flat_kernel(one, self.shape, model.entries.stages).map(lambda array: array[cells].flatten())
            for one in pair
        )
        s = np.repeat(self.s.reshape(-1)[cells], last - first)
        # Close to a pole ln m bends sharply, so go only part of the way there and scale the change up.
        part = np.clip(10 * (1 - s / before.limit(model.sign)), 1e-6, 1)
        if part.min() < 1:
            ends = iter(after.arrays())
            after = before.map(lambda a: np.where((end := next(ends)) == a, a, a + part * (end - a)))
        shift = (after.log_moments(model.sign * s)[0] - before.log_moments(model.sign * s)[0]) / part
        flows = self._slot_flows[first:last, cells]
        change[cells] += np.where(flows == 0, 0.0, flows * shift.reshape(-1, last - first).T).sum(axis=0)


def gradient(solution: Solution, quantity: str) -> Gradient:
    """Linearise lambda_, R0, c_star or c_star_G. Cells at a corner get the flag `kink`."""
    per_generation = quantity in ("R0", "c_star_G")
    if quantity.startswith("c_star"):
        model, wave = solution.model, solution.wave(per_generation)
        # At a finite end of the range, s* moves with the parameters and the formula does not hold.
        value, s = wave.speed, np.where(wave.at_edge, math.nan, wave.s)
        u: Floats = value * s
        per_u: Floats = 1 / s
    else:
        model, u = solution.model.in_place(), solution.log_growth(per_generation)
        s, value = np.zeros(u.shape), np.exp(u)
        per_u = value
    shape, flat_s, flat_u = u.shape, flatten(s, u.shape), flatten(u, u.shape)
    flows, gains = np.zeros((*model.slots.shape, u.size)), np.zeros((3, u.size))
    kink = np.zeros(u.size, bool)
    for batch in batches(model, np.asarray(np.isfinite(u))):
        cells = batch.index
        found = Curve(batch, per_generation).flows(np.array(flat_s[cells]), np.array(flat_u[cells]))
        flows[:, :, cells], gains[:, cells], kink[cells] = found.entries, found.gains, found.kink
    solution.flag(Status.kink, kink.reshape(shape))
    per_u = np.where(np.isfinite(u) & ~kink.reshape(shape), per_u, math.nan)
    return Gradient(
        model, shape, value, s, per_u, flows.reshape(*model.slots.shape, *shape), gains.reshape(3, *shape)
    )
