"""The lifetime output R(s, z) = ρ(H_F (zI - H_T)⁻¹) of a model with few kinds of newborn.

With F = U Vᵀ, and one kernel m_T (or none) on all of T, that is the spectral radius of the small matrix

    G = (V ∘ m_F(s))ᵀ (I - wT)⁻¹ U / z,   where w = m_T(s) / z.

The kernel on births may depend on the parent. Reducing T once from each kind of newborn serves every s and z.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints, Mask
from solvers.entries import Entries
from solvers.growth.batch import Batch
from solvers.growth.classes import StageClass
from solvers.growth.dense.arnoldi import Reduction
from solvers.growth.dense.newborns import MOST_KINDS, factorise
from solvers.growth.dense.sparse import first_equal_rows, runs_of
from solvers.placement import Placement

_RESIDUAL = 1e-14  # of a lifetime sum, relative to the newborns that start it
_ROUNDING = 1e-14  # of a lifetime sum, from the arithmetic and from writing F as U Vᵀ
_TRUSTED = 1e-8  # the largest bound on the relative error of R; the error itself is far below its bound
_LIFESPAN_RESIDUAL = 0.25  # any residual below 1 proves that lives end, and bounds their length
_SAME_NEWBORNS = 1e-15  # two unit vectors this close differ by rounding


@dataclass(frozen=True)
class LogOutput:
    """ln R + ln z = ln ρ(zG) with its derivatives by s and by t = ln w, where w is taken as free."""

    value: Floats  # +∞ where lives have no end, and NaN where the method cannot vouch for it
    by_s: Floats
    by_t: Floats
    by_ss: Floats
    by_st: Floats
    by_tt: Floats

    def along(self, t_slope: Floats | float, t_curvature: Floats | float) -> tuple[Floats, Floats]:
        """The first two derivatives by s on a path t(s)."""
        curvature = self.by_ss + (2 * self.by_st + self.by_tt * t_slope) * t_slope + self.by_t * t_curvature
        return self.by_s + self.by_t * t_slope, curvature


@dataclass(frozen=True, eq=False)
class _Layout:
    """A class's entries by their part in the equation."""

    survival: Ints  # runs
    births: list[Ints]  # the runs of each group that follows one dispersal rule
    parents: list[Ints]  # one of each group's entries for each stage, or -1 if the stage has none


@functools.lru_cache(maxsize=16)
def _layout(entries: Entries, stage_class: StageClass, rules: tuple[Placement, int] | None) -> _Layout:
    """`rules` is a placement and a sex, or None if all births share one rule, as they do for λ and R0."""
    members = stage_class.members
    births = members[entries.birth[members]]
    rule: Ints = np.zeros(births.size, np.intp)
    if rules:
        placement, sex = rules
        rule = placement.rules_of(placement.ids[sex, births])
    groups = [births[rule == one] for one in np.unique(rule)]
    parents = [np.full(entries.stages, -1) for _ in groups]
    for group, of_stage in zip(groups, parents, strict=True):
        of_stage[entries.source[group]] = group
    survival = runs_of(entries, members[~entries.birth[members]])
    return _Layout(survival, [runs_of(entries, group) for group in groups], parents)


class _Reduced:
    """What does not depend on s, for some rows of rates. Rows with equal T share its work."""

    def __init__(
        self, layout: _Layout, rates: Floats, rows: Ints, factors: list[tuple[Floats, Floats]]
    ) -> None:
        newborns = np.concatenate([kinds for kinds, _ in factors], axis=1)
        self.offspring = np.concatenate([amounts for _, amounts in factors], axis=1)
        self.group_of_kind = np.repeat(np.arange(len(factors)), [kinds.shape[1] for kinds, _ in factors])
        self.place_of_row = np.zeros(len(rates), np.intp)
        self.place_of_row[rows] = np.arange(rows.size)

        count, kinds, stages = newborns.shape
        self.same_survival = first_equal_rows(layout.survival, rates, rows)
        alike = np.abs(newborns - newborns[self.same_survival]).max(axis=(1, 2)) < _SAME_NEWBORNS
        shared = np.where(alike, self.same_survival, np.arange(count))
        self.problems = shared[:, None] * kinds + np.arange(kinds)
        starts = newborns.reshape(-1, stages)
        self.cohorts = Reduction(layout.survival, rates, np.repeat(rows, kinds), starts, transposed=False)
        self.lifespans = Reduction(layout.survival, rates, rows, np.ones((count, stages)), transposed=True)


def _reduced(batch: Batch, layout: _Layout) -> _Reduced | None:
    """Kept with the rates, so that λ, R0, the speeds and the margin all use one reduction."""
    table, stages = batch.model.table, batch.model.entries.stages
    if layout not in table.derived:
        rows = table.rows_with(batch.present)
        factors = [factorise(runs, table.rates, rows, stages) for runs in layout.births]
        found = [one for one in factors if one is not None]
        few = len(found) == len(factors) and 0 < sum(kinds.shape[1] for kinds, _ in found) <= MOST_KINDS
        table.derived[layout] = _Reduced(layout, table.rates, rows, found) if few else None
    reduced = table.derived[layout]
    assert reduced is None or isinstance(reduced, _Reduced)
    return reduced


@dataclass(frozen=True)
class KernelTerms:
    """The kernels' part in G, at one s for each of some cells."""

    places: Ints  # of each cell's rates in the reduction
    offspring: Floats  # V ∘ m_F and its two derivatives, over e^`log_scale`; by cell, order, kind and stage
    log_scale: Floats
    survival: Floats  # rows ln m_T and its two derivatives

    def take(self, cells: Ints) -> "KernelTerms":
        if cells.size == self.places.size:
            return self
        return KernelTerms(
            self.places[cells], self.offspring[cells], self.log_scale[cells], self.survival[:, cells]
        )


class Lifetimes:
    """For one sex in the cells of a batch."""

    def __init__(self, batch: Batch, reduced: _Reduced, birth_kernels: Ints, survival_kernel: int) -> None:
        self._reduced, self._places = reduced, reduced.place_of_row[batch.rows]
        self._birth_kernels = birth_kernels  # ids by kind and parent
        self.survival_kernel = survival_kernel

    @classmethod
    def of(cls, batch: Batch, stage_class: StageClass, sex: int) -> "Lifetimes | None":
        """None if the class does not have this form."""
        model, kernels = batch.model, batch.model.placement.within(stage_class, sex)
        if not kernels.on_births.size or kernels.on_survival.size > 1:
            return None
        one_rule = np.ptp(model.placement.rules_of(kernels.on_births)) == 0
        layout = _layout(model.entries, stage_class, None if one_rule else (model.placement, sex))
        reduced = _reduced(batch, layout)
        if reduced is None:
            return None
        # A stage without births takes another's kernel, which its offspring of 0 then cancel.
        parents = np.stack([np.where(one >= 0, one, one.max()) for one in layout.parents])
        birth_kernels = model.kernel_ids[sex][parents[reduced.group_of_kind]]
        return cls(batch, reduced, birth_kernels, int(kernels.on_survival.max(initial=0)))

    def kernel_terms(self, moments: Floats, cells: Ints) -> KernelTerms:
        """`moments` is ln m with its derivatives by cell, order and kernel id."""
        places = self._places[cells]
        log_m, slope, curvature = moments.take(self._birth_kernels, axis=2).swapaxes(0, 1)
        log_scale = log_m.max(axis=(1, 2))
        offspring = np.empty((cells.size, 3, *self._birth_kernels.shape))
        offspring[:, 0] = self._reduced.offspring[places] * np.exp(log_m - log_scale[:, None, None])
        offspring[:, 1] = offspring[:, 0] * slope
        offspring[:, 2] = offspring[:, 0] * (curvature + slope * slope)
        return KernelTerms(places, offspring, log_scale, moments[:, :, self.survival_kernel].T)

    def log_output(self, terms: KernelTerms, log_z: Floats) -> LogOutput:
        reduced, w = self._reduced, np.exp(terms.survival[0] - log_z)
        cells, _, kinds, stages = terms.offspring.shape
        sums, residuals = reduced.cohorts.sums(
            reduced.problems[terms.places].reshape(-1), np.repeat(w, kinds), _RESIDUAL, 3
        )
        products = terms.offspring.reshape(cells, -1, stages) @ sums.reshape(cells, -1, stages).swapaxes(1, 2)
        # By order in s, power n of (I - wT)⁻¹ counted from 0, cell, and the two kinds.
        powers = products.reshape(cells, 3, kinds, kinds, 3).transpose(1, 4, 0, 2, 3)
        found, condition = _log_radius(powers)

        # The error of G is at most that of the cohort's sum, times the most that one individual can yet bear.
        longest_life = self._longest_life(terms.places, w)
        sum_error = residuals + _ROUNDING * np.abs(sums[:, 0]).max(axis=1)
        error = longest_life * np.abs(terms.offspring[:, 0]).max(axis=(1, 2)) * math.sqrt(stages)
        error *= sum_error.reshape(cells, kinds).max(axis=1) * condition / np.exp(found.value)
        found.value[:] = np.where(error < _TRUSTED, found.value + terms.log_scale, math.nan)
        endless = (longest_life == math.inf) | (np.maximum(terms.log_scale, terms.survival[0]) == math.inf)
        found.value[endless] = math.inf
        return found

    def _longest_life(self, places: Ints, w: Floats) -> Floats:
        """A bound on the column sums of (I - wT)⁻¹; +∞ if that series diverges, and NaN if it is unclear.

        If (I - wTᵀ) e is near 1 in every stage, then e is positive exactly if the series converges.
        """
        reduced, stages = self._reduced, self._birth_kernels.shape[1]
        tolerance = _LIFESPAN_RESIDUAL / math.sqrt(stages)
        lives, residuals = reduced.lifespans.sums(reduced.same_survival[places], w, tolerance, 1)
        longest, shortest = lives.max(axis=(1, 2)), lives.min(axis=(1, 2))
        clear: Mask = residuals + _ROUNDING * stages * np.maximum(longest, -shortest) < 2 * _LIFESPAN_RESIDUAL
        return np.where(
            clear, np.where(shortest > 0, longest / (1 - 2 * _LIFESPAN_RESIDUAL), math.inf), math.nan
        )


def _log_radius(powers: Floats) -> tuple[LogOutput, Floats]:
    """ln ρ(G) with its derivatives, and how far ρ moves for a change of 1 in the entries of G.

    With N = (I - wT)⁻¹, ∂N/∂t = N² - N and ∂²N/∂t² = 2N³ - 3N² + N.
    """
    matrix = powers[0, 0]
    by_s, by_t = powers[1, 0], powers[0, 1] - matrix
    by_ss, by_st = powers[2, 0], powers[1, 1] - powers[1, 0]
    by_tt = 2 * powers[0, 2] - 3 * powers[0, 1] + matrix
    if matrix.shape[1] == 1:
        radius, condition = matrix[:, 0, 0], np.ones(len(matrix))
        s, t, ss, st, tt = (one[:, 0, 0] / radius for one in (by_s, by_t, by_ss, by_st, by_tt))
    else:
        radius, left, right, others = _dominant(matrix)
        condition = np.abs(left).sum(axis=(1, 2)) * np.abs(right).sum(axis=(1, 2))
        # Second-order perturbation of an eigenvalue: ℓ (G_ab + G_a S G_b + G_b S G_a) r, with S = `others`.
        by_ss = by_ss + 2 * by_s @ others @ by_s
        by_st = by_st + by_s @ others @ by_t + by_t @ others @ by_s
        by_tt = by_tt + 2 * by_t @ others @ by_t
        s, t, ss, st, tt = (
            (left @ one @ right)[:, 0, 0] / radius for one in (by_s, by_t, by_ss, by_st, by_tt)
        )
    return LogOutput(np.log(radius), s, t, ss - s * s, st - s * t, tt - t * t), condition


def _dominant(matrix: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """ρ, its eigenvectors ℓ and r with ℓr = 1, and the inverse of ρI - G on the other eigenvectors."""
    usable = np.isfinite(matrix.sum(axis=(1, 2)))
    matrix = np.where(usable[:, None, None], matrix, 0.0)
    values, vectors = np.linalg.eig(matrix)
    top = values.real.argmax(axis=1)
    radius, right = values.real.max(axis=1), vectors.real[np.arange(len(matrix)), :, top, None]
    gap = radius[:, None, None] * np.eye(matrix.shape[1]) - matrix
    # ℓ (ρI - G + ρ r rᵀ) = ρ rᵀ for a unit vector r. The pseudo-inverse spares a failure in a single cell.
    inverse = np.linalg.pinv(gap + radius[:, None, None] * right * right.swapaxes(1, 2), rcond=0)
    left = radius[:, None, None] * right.swapaxes(1, 2) @ inverse
    rest = np.eye(matrix.shape[1]) - right @ left
    return np.where(usable, radius, math.nan), left, right, rest @ inverse @ rest
