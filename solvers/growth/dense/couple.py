"""Two sexes on a size mesh: the u at which B(h r R_male, R_female) = 1, from each sex's lifetime output R."""

import math
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Floats, Ints, Mask
from solvers.caching import cached_property
from solvers.growth.class_curve import Subject
from solvers.growth.curve import Elasticities
from solvers.growth.dense.lifetimes import Lifetimes
from solvers.growth.dense.newton import NewtonSolver
from solvers.growth.dense.roots import falling_root
from solvers.growth.two_sex import CoupleCurve

_TIE = 1e-8  # of ln R: sexes this close are equally scarce, which is a corner of the minimum function


@dataclass(frozen=True)
class _Gain:
    """ln R and its first two derivatives along a line in (s, u).

    Where lives have no end, it is instead ln ρ(H_T / z), which is then at least 0.
    """

    value: Floats
    slope: Floats
    curvature: Floats
    endless: Mask

    @property
    def log_output(self) -> Floats:
        return np.where(self.endless, math.inf, self.value)


class _Sex:
    def __init__(self, subject: Subject, sex: int) -> None:
        self._subject, self._sex = subject, sex
        self._lifetimes = Lifetimes.of(subject.batch, subject.stage_class, sex)
        self._log_survival: dict[int, float] = {}  # ln ρ(T), by row of rates

    @cached_property
    def solver(self) -> NewtonSolver:
        return NewtonSolver(replace(self._subject, per_generation=True, sexes=(self._sex,)))

    def gain(self, moments: Floats, cells: Ints, log_z: Floats, s_slope: float, z_slope: Floats) -> _Gain:
        """On a line where s and ln z rise at these rates. `moments` is by cell, order and kernel id."""
        if self._lifetimes is None:
            value, slope, curvature = np.full((3, cells.size), math.nan)
            found = _Gain(value, slope, curvature, np.zeros(cells.size, bool))
        else:
            found = self._by_reduction(self._lifetimes, moments, cells, log_z, s_slope, z_slope)
        for k in np.flatnonzero(np.isnan(found.value)):
            table = discounted(moments[k], log_z[k], s_slope, z_slope[k])
            root = self.solver.solve(cells[k], 0.0, table, 0.0)
            found.endless[k] = root[0] == math.inf
            if found.endless[k]:
                root = self.solver.log_survival(cells[k], table)
            found.value[k], found.slope[k], found.curvature[k] = root
        return found

    def _by_reduction(
        self,
        lifetimes: Lifetimes,
        moments: Floats,
        cells: Ints,
        log_z: Floats,
        s_slope: float,
        z_slope: Floats,
    ) -> _Gain:
        terms = lifetimes.kernel_terms(moments * np.array([1, s_slope, s_slope**2])[:, None], cells)
        output = lifetimes.log_output(terms, log_z)
        log_m, m_slope, m_curvature = terms.survival
        slope, curvature = output.along(m_slope - z_slope, m_curvature)
        found = _Gain(output.value - log_z, slope - z_slope, curvature, output.value == math.inf)
        # One kernel moves all of T, so ln ρ(H_T / z) = ln ρ(T) + ln m_T - ln z.
        for k in np.flatnonzero(found.endless & (terms.log_scale < math.inf) & (log_m < math.inf)):
            row = int(self._subject.batch.rows[cells[k]])
            if row not in self._log_survival:
                self._log_survival[row] = self.solver.log_survival(cells[k], np.zeros(moments[k].T.shape))[0]
            found.value[k] = self._log_survival[row] + log_m[k] - log_z[k]
            found.slope[k], found.curvature[k] = m_slope[k] - z_slope[k], m_curvature[k]
        return found


def discounted(moments: Floats, log_z: float, s_slope: float, z_slope: float) -> Floats:
    """ln(m / z) and its derivatives along a line, by kernel id and order, from one cell's `moments`."""
    return np.ascontiguousarray(moments.T * [1, s_slope, s_slope**2] - [log_z, z_slope, 0])


class DenseCoupleCurve(CoupleCurve):
    """Per generation z is 1, and u = ln B. Per step, ln B = 0 at ln z = u."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._sexes = [_Sex(subject, sex) for sex in subject.sexes]

    def _gains(self, moments: Floats, cells: Ints, u: Floats, s_slope: float, u_slope: Floats) -> list[_Gain]:
        """Each sex's gain, with every birth discounted by e^{-u}."""
        if not self.subject.per_generation:
            return [sex.gain(moments, cells, u, s_slope, u_slope) for sex in self._sexes]
        zero = np.zeros(cells.size)
        gains = [sex.gain(moments, cells, zero, s_slope, zero) for sex in self._sexes]
        for gain in gains:
            gain.value[:] -= np.where(gain.endless, 0.0, u)
            gain.slope[:] -= np.where(gain.endless, 0.0, u_slope)
        return gains

    def _matings(self, gains: list[_Gain], cells: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """ln B with its two derivatives, and the males' share in the first."""
        (female, male), mating = gains, self.mating[:, cells]
        value, share = self.log_matings(female.log_output, male.log_output, mating)
        # A sex without a share may have no derivatives.
        her_slope, her_curvature = (np.where(share < 1, one, 0.0) for one in (female.slope, female.curvature))
        his_slope, his_curvature = (np.where(share > 0, one, 0.0) for one in (male.slope, male.curvature))
        power = np.where(mating[1] > -math.inf, mating[1], 0.0)
        between = power * share * (1 - share) * (his_slope - her_slope) ** 2
        slope = (1 - share) * her_slope + share * his_slope
        return value, slope, (1 - share) * her_curvature + share * his_curvature + between, share

    def at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        moments, zero = self.moments_by_cell(s, cells), np.zeros(cells.size)
        if self.subject.per_generation:
            return np.stack(self._matings(self._gains(moments, cells, zero, 1.0, zero), cells)[:3])
        found = np.tile([[math.inf], [math.nan], [math.nan]], cells.size)
        inside = np.flatnonzero(~self._beyond_range(moments, cells))
        if inside.size:
            found[:, inside] = self._per_step(moments[inside], cells[inside], guess[inside])
        return found

    def _beyond_range(self, moments: Floats, cells: Ints) -> Mask:
        female, male = (moments[:, 0, ids].max(axis=1) for ids in self.own_kernels)
        return self.log_matings(female, male, self.mating[:, cells])[0] == math.inf

    def _per_step(self, moments: Floats, cells: Ints, guess: Floats) -> Floats:
        zero, one = np.zeros(cells.size), np.ones(cells.size)

        def matings(u: Floats, some: Ints) -> tuple[Floats, Floats, Floats]:
            return self._matings(self._gains(moments[some], cells[some], u, 0.0, one[some]), cells[some])[:3]

        tried, step = falling_root(matings, guess)
        u = np.where(np.isnan(step), tried, tried + step)

        def derivatives(s_slope: float, u_slope: Floats) -> tuple[Floats, Floats]:
            """Of ln B or, at a root where one sex's lives just cease to end, of that sex's survival."""
            female, male = gains = self._gains(moments, cells, u, s_slope, u_slope)
            value, slope, curvature, _ = self._matings(gains, cells)
            his = male.endless & ~(female.endless & (female.value < male.value))
            at_divergence = (step == 0) & (value > _TIE) & (female.endless | male.endless)
            slope = np.where(at_divergence, np.where(his, male.slope, female.slope), slope)
            return slope, np.where(at_divergence, np.where(his, male.curvature, female.curvature), curvature)

        by_u = derivatives(0.0, one)[0]
        slope = -derivatives(1.0, zero)[0] / by_u
        curvature = -derivatives(1.0, slope)[1] / by_u
        return np.stack([tried + step, slope, curvature])

    def tangents(self, s: Floats, cells: Ints, u: Floats, slope: Floats) -> Floats:
        gains = self._gains(self.moments_by_cell(s, cells), cells, u, 1.0, slope)
        return np.array([[gain.value, gain.slope, gain.endless] for gain in gains])

    def elasticities(self, s: Floats, u: Floats) -> Elasticities:
        """∂u/∂ln(rate) is the sex's share in ln B, times ∂ln R/∂ln(rate), over -∂ln B/∂u."""
        cells = np.arange(len(self))
        moments = self.moments_by_cell(s, cells)
        female, male = gains = self._gains(moments, cells, u, 0.0, np.ones(cells.size))
        value, by_u, _, share = self._matings(gains, cells)
        per_mating = np.where(np.abs(value) < math.sqrt(_TIE), -1 / by_u, math.nan)  # not at a divergence
        entries = np.zeros((*self.batch.model.kernel_ids.shape, cells.size))
        for row, sex, own_share in zip(entries, self._sexes, (1 - share, share), strict=True):
            for k in np.flatnonzero(own_share > 0).tolist():
                table = discounted(moments[k], 0.0 if self.subject.per_generation else u[k], 1.0, 0.0)
                row[:, k] = own_share[k] * sex.solver.elasticities(k, s[k], table, 0.0)
        advantage, power, _ = self.mating
        tied = (power == -math.inf) & (np.abs(male.value + advantage - female.value) < _TIE)
        kink = tied | np.isnan(per_mating)
        return Elasticities(entries * per_mating, kink, per_mating, female.log_output, male.log_output)
