"""The minimum over s when each class of a life cycle has an s of its own.

Write f_i(s) for u_i(s)/s (the speed) or u_i(s) (the margin) of class i. No tail is steeper than one that
feeds it, so the result is the least, over all s with s_j ≤ s_i wherever i feeds j, of the greatest f_i(s_i).
Each f_i has one minimum, so that is the greatest of these candidates:

- each class's own minimum;
- where i feeds j and has its minimum at the smaller s, the point between the two minima where f_i = f_j.

Classes that neither grow nor feed a growing one are left out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Floats, Ints, Mask, as_run
from solvers.caching import cached_property
from solvers.growth.batch import Batch
from solvers.growth.class_curve import AT_LIMIT, Subject
from solvers.growth.classes import StageClass
from solvers.growth.curve import Curve, Elasticities
from solvers.growth.methods import curve_of, sexes_of
from solvers.growth.rates import GROWING, GrowthRates
from solvers.growth.two_sex import CoupleCurve
from solvers.search import two_sex
from solvers.search.descent import INTERIOR, NO_RANGE, Minimum
from solvers.search.minimum import minimise

TIE = 1e-10  # relative; candidates this close are equal but for rounding


@dataclass(frozen=True)
class Candidate:
    curve: Curve
    minimum: Minimum


@dataclass(frozen=True)
class Search:
    per_step: GrowthRates  # decides which classes grow
    rates: GrowthRates  # u(0) of the curves that are searched: per step, or per generation
    speed: bool  # whether f is u/s, or u

    def candidates(self, batch: Batch) -> Iterator[Candidate]:
        if len(batch.classes) == 1:
            yield from self._own_minimum(self._subject(batch, batch.classes[0]))
        elif batch.classes:
            for part, leading in self._by_leading_classes(batch):
                yield from self._ordered_minima(part, leading)

    def _subject(self, batch: Batch, stage_class: StageClass) -> Subject:
        """A class without births has no generations, so its curve is always per step."""
        rates = self.rates if stage_class.has_births else self.per_step
        sexes = sexes_of(batch, stage_class)
        return Subject(batch, stage_class, rates.per_generation, sexes, rates.of(stage_class, batch))

    def _own_minimum(self, subject: Subject) -> list[Candidate]:
        curve = curve_of(subject)
        found = minimise(curve, self.speed)
        if not isinstance(curve, CoupleCurve):
            return [Candidate(curve, found)]
        two_sex.make_global(curve, found, self.speed)
        return [Candidate(*leader) for leader in two_sex.hold_to_top_speeds(curve, found, self.speed)]

    def _by_leading_classes(self, batch: Batch) -> Iterator[tuple[Batch, list[StageClass]]]:
        """Cells in which the same classes grow. Where none does, those that decline most slowly lead."""
        growth = np.stack([self.per_step.of(one, batch) for one in batch.classes], axis=1)
        best = growth.max(axis=1, keepdims=True)
        leads = np.where(best > GROWING, growth > GROWING, growth >= best - GROWING)
        if (leads == leads[0]).all():
            patterns, of_cell = leads[:1], np.zeros(len(batch), np.intp)
        else:
            patterns, of_cell = np.unique(leads, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            part = batch.take(np.flatnonzero(of_cell == number))
            yield part, [batch.classes[k] for k in np.flatnonzero(pattern)]

    def _ordered_minima(self, batch: Batch, growing: list[StageClass]) -> Iterator[Candidate]:
        leading = [one for one in growing if one.has_births or not self.rates.per_generation]
        relevant = [one for one in batch.classes if one in leading or any(map(one.feeds, leading))]
        if any(one in growing and one not in leading for one in relevant):
            # A class that multiplies without births makes the lifetime sums of those it feeds infinite.
            curve = curve_of(self._subject(batch, leading[0]))
            yield Candidate(curve, Minimum.filled(len(batch), NO_RANGE, math.nan, math.nan))
            return

        # Where a class does not grow, u/s rises from -∞ at s = 0.
        searched = leading if self.speed else relevant
        subjects = {one: self._subject(batch, one) for one in relevant}
        places = {one: np.zeros(len(batch)) for one in relevant}
        best = np.full(len(batch), -math.inf)
        for one in searched:
            for candidate in self._own_minimum(subjects[one]):
                found = candidate.minimum
                places[one] = np.where(found.value > -math.inf, found.s, places[one])
                best = np.maximum(best, found.value)
                yield candidate

        for fed in searched:
            for feeder in (one for one in relevant if one.feeds(fed)):
                crossing = self._crossing(subjects[feeder], subjects[fed], places[feeder], places[fed], best)
                if crossing is not None:
                    yield crossing

    def _crossing(
        self, feeder: Subject, fed: Subject, feeder_s: Floats, fed_s: Floats, best: Floats
    ) -> Candidate | None:
        """Where the feeder's tail is too flat for the fed class's own minimum, and that raises `best`."""
        cells = np.flatnonzero((feeder_s < fed_s) & (best < math.inf))
        if not cells.size:
            return None
        s = fed_s[cells]
        u = _Crossing(feeder, fed).feeder_at(s, cells, np.zeros(cells.size))[0]
        cells = cells[~((u / s if self.speed else u) <= best[cells])]
        if not cells.size:
            return None
        curve = _Crossing(_narrowed(feeder, cells), _narrowed(fed, cells))
        found = minimise(curve, self.speed)
        found.value[found.value <= best[cells] + TIE * np.abs(found.value)] = -math.inf
        return Candidate(curve, found)


def _narrowed(subject: Subject, cells: Ints) -> Subject:
    assert subject.origin is not None
    return replace(subject, batch=subject.batch.take(cells), origin=subject.origin[cells])


class _Crossing(Curve):
    """max(u_i, u_j) of a class i and a class j that it feeds, whose minimum is where the two cross."""

    def __init__(self, feeder: Subject, fed: Subject) -> None:
        self._feeder, self._fed = curve_of(feeder), curve_of(fed)
        # Per generation, a feeder without births only ends the range, where its own lifetime sum diverges.
        self._only_limits = feeder.per_generation != fed.per_generation
        self.positions = self._fed.positions

    @cached_property
    def limit(self) -> Floats:
        return np.minimum(self._feeder.limit, self._fed.limit)

    @property
    def distance(self) -> Floats:
        return self._fed.distance

    def feeder_at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        found = self._feeder.at(s, cells, guess)
        if self._only_limits:
            found[0] = np.where(
                np.isnan(found[0]), math.nan, np.where(found[0] > GROWING, math.inf, -math.inf)
            )
        return found

    def at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        feeder, fed = self.feeder_at(s, cells, guess), self._fed.at(s, cells, guess)
        return np.where((feeder[0] > fed[0]) | np.isnan(feeder[0]), feeder, fed)

    def elasticities(self, s: Floats, u: Floats) -> Elasticities:
        """s moves so that u_j = cs and u_i = κcs still hold; κ is 0 if the feeder only limits, and else 1.

        With a_i = u_i' - κc and a_j = u_j' - c, that gives s δc = (a_i δu_j - a_j δu_i) / (a_i - κ a_j).
        """
        cells, speed, kappa = np.arange(len(self)), u / s, float(not self._only_limits)
        feeder_u, feeder_slope, _ = self._feeder.at(s, cells, kappa * u)
        fed_u, fed_slope, _ = self._fed.at(s, cells, u)
        a_i, a_j = feeder_slope - kappa * speed, fed_slope - speed
        feeder, fed = self._feeder.elasticities(s, feeder_u), self._fed.elasticities(s, fed_u)
        entries = (a_i * fed.entries - a_j * feeder.entries) / (a_i - kappa * a_j)
        matings = (a_i * fed.matings - a_j * feeder.matings) / (a_i - kappa * a_j)
        # At most one of the two classes mates, and the other's are 0.
        females, males = feeder.log_females + fed.log_females, feeder.log_males + fed.log_males
        return Elasticities(entries, feeder.kink | fed.kink, matings, females, males)

    def effect_of_limit(self, s: Floats, u: Floats) -> Floats:
        return np.where(s < self.limit * (1 - AT_LIMIT), 0.0, math.nan)

    def standard_error(self, s: Floats, cells: Ints) -> Floats:
        """The error at the crossing is a weighted mean of the two curves' errors, so this bounds it."""
        return np.maximum(self._feeder.standard_error(s, cells), self._fed.standard_error(s, cells))

    def variance(self, s: Floats, cells: Ints) -> Floats:
        """Unknown, since it would take the covariance of the two classes."""
        return np.full(cells.size, math.nan)

    def is_bound_only(self) -> Mask:
        return self._feeder.is_bound_only() | self._fed.is_bound_only()


def is_crossing(candidate: Candidate) -> bool:
    return isinstance(candidate.curve, _Crossing)


def greatest(candidates: list[Candidate], wanted: Mask) -> Minimum:
    """The winner in each `wanted` cell, and NaN in the others. A candidate that failed spoils its cell."""
    result = Minimum.filled(wanted.size, INTERIOR, np.where(wanted, -math.inf, math.nan), math.nan)
    for candidate in candidates:
        found, positions = candidate.minimum, candidate.curve.positions
        result.update(positions, found, only=_beats(found.value, result.value[as_run(positions)]))
    return result


def _beats(value: Floats, so_far: Floats) -> Mask:
    return ~(value <= so_far) & ~np.isnan(so_far)
