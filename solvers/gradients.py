"""First-order change of λ, R0, c* and c*_G with a model's inputs, from the flows at s*.

At the minimum, moving s changes nothing to first order, so ∂c*/∂q = (1/s*) ∂u/∂q needs no second search.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Mask, Shape, as_run
from solvers.caching import cached_property
from solvers.growth.batch import flat_kernel, flat_mating
from solvers.growth.class_curve import AT_LIMIT
from solvers.growth.curve import Elasticities
from solvers.growth.two_sex import CoupleCurve
from solvers.model import Model
from solvers.search.descent import AT_EDGE, INTERIOR, Minimum
from solvers.search.reducible import TIE, Candidate
from solvers.solution import Solution
from solvers.status import Status

_ROUNDING = 1e-12  # of ln λ and ln R0
_NEGLIGIBLE = 1e-250  # such rates, in the tails of a mesh, come and go by underflow
_PRECISE = 10  # within a tenth of a kernel's range from its end, ln m bends too sharply for a whole step


@dataclass(frozen=True)
class Change:
    value: Floats
    # The change if each input that moved did so by 100%. Rounding is relative to that.
    leverage: Floats


@dataclass(frozen=True)
class Gradient:
    """Arrays end in `shape`, which broadcasts to the solution's. They are NaN where no derivative exists."""

    model: Model  # without dispersal, if that does not matter
    shape: Shape
    value: Floats
    s: Floats
    per_u: Floats  # ∂value/∂u
    elasticities: Elasticities  # with its cells flattened
    effect_of_limit: Floats  # see `Curve`; 0 where s* lies inside its range
    value_in: Callable[[Solution], Floats]  # the same quantity in another solution

    @cached_property
    def by_entry(self) -> Floats:
        """∂u/∂ln(rate), by entry and then `shape`."""
        by_sex = self.elasticities.entries
        total = by_sex[0] if len(by_sex) == 1 else by_sex.sum(axis=0)
        return total.reshape(len(total), *self.shape)

    @property
    def by_member(self) -> Floats:
        """In a varying environment: ∂u/∂ln(rate), by `shape`, member and entry."""
        flows = self.elasticities.entries
        return np.moveaxis(flows, -1, 0).reshape(*self.shape, *flows.shape[:2])

    @cached_property
    def by_rate(self) -> Floats:
        """∂u/∂rate, by entry and then `shape`. In time, the rate rises alike in all members that have it."""
        if self.model.environment is None:
            return np.moveaxis(np.moveaxis(self.by_entry, 0, -1) / self.model.rates, -1, 0)
        rates = self.model.environment.members.rates
        total = np.where(rates == 0, 0.0, self.by_member / rates).sum(axis=-2)
        return np.moveaxis(np.where(self.model.rates == 0, math.nan, total), -1, 0)

    @cached_property
    def _by_kernel(self) -> Floats:
        """∂u/∂ln m, by kernel id and cell."""
        total = np.zeros((self.model.first_kernel_ids[-1], self.s.size))
        for kernel_ids, flows in zip(self.model.kernel_ids, self.elasticities.entries, strict=True):
            for kernel_id in np.unique(kernel_ids[kernel_ids > 0]):
                total[kernel_id] += flows[kernel_ids == kernel_id].sum(axis=0)
        return total

    def change(self, other: Model) -> Change:
        """The first-order change of the value on going to a nearby model; NaN where that one is invalid.

        δu = Σ flow × (δ ln rate + δ ln m) + ∂u/∂ln B × δ ln B + pull × δ limit
        """
        if self.model.environment:
            return self._by_solving_again(other)
        other = other if self.model.dispersal else other.in_place()
        usable = np.isfinite(self.per_u) & ~other.invalid
        change, leverage = np.where(usable, 0.0, math.nan), np.zeros(self.shape)
        for weight, shift in self._terms(other, usable) if usable.any() else ():
            change += np.where(weight == 0, 0.0, weight * shift)
            leverage += np.abs(weight) * (shift != 0)
        # An entry that leaves zero has no flow, yet it may matter.
        appears = (self.model.rates == 0) & (other.rates > _NEGLIGIBLE)
        if appears.any():
            change = np.where(appears.any(axis=-1), math.nan, change)
        return Change(change * self.per_u, leverage * np.abs(self.per_u))

    def _by_solving_again(self, other: Model) -> Change:
        """The members' order can change too. With the same random numbers, the result is smooth."""
        change = np.where(np.isfinite(self.per_u), self.value_in(Solution(other)) - self.value, math.nan)
        return Change(change, np.abs(self.per_u) + np.abs(self.value))

    def _terms(self, other: Model, usable: Mask) -> Iterator[tuple[Floats, Floats]]:
        """∂u/∂x and δx, for each input x that differs in the other model."""
        model = self.model
        moved = (other.rates != model.rates) & ~(np.maximum(other.rates, model.rates) < _NEGLIGIBLE)
        for entry in np.flatnonzero(moved.reshape(-1, moved.shape[-1]).any(axis=0)):
            ratio = other.rates[..., entry] / model.rates[..., entry]
            yield self.by_entry[entry], np.where(moved[..., entry], np.log(ratio), 0.0)
        for rule in range(len(model.dispersal)):
            yield from self._kernel_terms(rule, other, np.reshape(usable, -1))
        if not all(map(np.array_equal, model.mating_arrays(), other.mating_arrays())):
            yield (
                self.elasticities.matings.reshape(self.shape),
                self._log_matings(other) - self._log_matings(model),
            )
        if self.effect_of_limit.any():
            yield self.effect_of_limit * self.s, self._relative_shift_of_limit(other)

    def _log_matings(self, model: Model) -> Floats:
        mating = flat_mating(model, self.shape)
        assert mating is not None
        found = CoupleCurve.log_matings(self.elasticities.log_females, self.elasticities.log_males, mating)
        return found[0].reshape(self.shape)

    def _kernel_terms(self, rule: int, other: Model, usable: Mask) -> Iterator[tuple[Floats, Floats]]:
        model, cells = self.model, slice(None) if usable.all() else usable
        pair = model.dispersal[rule], other.dispersal[rule]
        if all(map(np.array_equal, *(one.kernel.arrays() for one in pair))):
            return
        first, last = model.first_kernel_ids[rule : rule + 2]
        before, after = (
            flat_kernel(one, self.shape, model.entries.stages).map(lambda array: array[cells].flatten())
            for one in pair
        )
        s = np.repeat(self.s.reshape(-1)[cells], last - first)
        # Close to a pole, go only part of the way to the other kernel, and scale the change up.
        part = np.clip(_PRECISE * (1 - s / before.limit(model.sign)), 1e-6, 1)
        if part.min() < 1:
            ends = iter(after.arrays())
            after = before.map(lambda a: np.where((end := next(ends)) == a, a, a + part * (end - a)))
        shift = (after.log_moments(model.sign * s)[0] - before.log_moments(model.sign * s)[0]) / part
        shifts = np.zeros((last - first, self.s.size))
        shifts[:, cells] = shift.reshape(-1, last - first).T
        for flows, one in zip(self._by_kernel[first:last], shifts, strict=True):
            yield flows.reshape(self.shape), one.reshape(self.shape)

    def _relative_shift_of_limit(self, other: Model) -> Floats:
        """Of the kernels whose range ends at s*, the one that ends first in the other model sets it there."""
        sign, nearest = self.model.sign, np.full(self.shape, math.inf)
        for before, after in zip(self.model.dispersal, other.dispersal, strict=True):
            old, new = before.kernel.limit(sign), after.kernel.limit(sign)
            if not before.by_parent:
                old, new = old[..., None], new[..., None]
            sets_it = np.abs(old / self.s[..., None] - 1) < AT_LIMIT
            nearest = np.minimum(nearest, np.where(sets_it, new / old - 1, math.inf).min(axis=-1))
        return nearest


def gradient(solution: Solution, quantity: str) -> Gradient:
    """Linearise lambda_, R0, c_star or c_star_G. Cells at a corner get the flag `kink`."""
    per_generation = quantity in ("R0", "c_star_G")
    u: Floats
    per_u: Floats
    if quantity.startswith("c_star"):
        model, wave = solution.model, solution.wave(per_generation)
        value, s, candidates = wave.speed, wave.s, wave.candidates
        best, u, per_u = value, value * s, 1 / s
    else:
        rates = solution.per_generation if per_generation else solution.per_step
        model, best = solution.model.in_place(), rates.overall
        candidates = [Candidate(c, Minimum.filled(len(c), INTERIOR, c.origin, 0.0)) for c in rates.curves]
        u, s, value = best, np.zeros(best.shape), np.exp(best)
        per_u = value

    shape = u.shape
    flows, pull = _winners_elasticities(model, candidates, *(np.reshape(array, -1) for array in (best, s, u)))
    kink, pull = flows.kink.reshape(shape), pull.reshape(shape)
    solution.flag(Status.kink, kink & solution.valid)
    per_u = np.where(np.isfinite(u) & ~kink & ~np.isnan(pull), per_u, math.nan)

    def value_in(other: Solution) -> Floats:
        if quantity.startswith("c_star"):
            return other.wave(per_generation).speed
        return np.exp(other.log_R0 if per_generation else other.log_lambda)

    return Gradient(model, shape, value, s, per_u, flows, np.nan_to_num(pull), value_in)


def _winners_elasticities(
    model: Model, candidates: list[Candidate], best: Floats, s: Floats, u: Floats
) -> tuple[Elasticities, Floats]:
    """The flows of the candidate that gives the `best` value in each cell, and its pull of the limit."""
    kinds = model.environment.order.members if model.environment else len(model.kernel_ids)
    flows = Elasticities.without_mating(np.zeros((kinds, len(model.entries), u.size)))
    pull, winners = np.zeros(u.size), np.zeros(u.size, np.int16)
    for candidate in candidates:
        curve, found = candidate.curve, candidate.minimum
        own = as_run(curve.positions)
        wins = np.isfinite(u[own]) & (
            found.value >= best[own] - TIE * np.abs(best[own]) - _ROUNDING * (s[own] == 0)
        )
        if not wins.any():
            continue
        # The cells that it loses are evaluated too, at a harmless point.
        own_s, own_u = np.where(wins, s[own], 0.0), np.where(wins, u[own], 0.0)
        chosen = slice(None) if wins.all() else wins
        index, part = as_run(curve.positions[chosen]), curve.elasticities(own_s, own_u)
        for whole, own_part in zip(flows.arrays(), part.arrays(), strict=True):
            whole[..., index] = own_part[..., chosen]
        winners[index] += 1
        if (at_edge := wins & (found.outcome == AT_EDGE)).any():
            pull[index] = np.where(at_edge, curve.effect_of_limit(own_s, own_u), 0.0)[chosen]
    flows.kink[winners > 1] = True  # two classes tie
    return flows, pull
