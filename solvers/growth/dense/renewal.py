"""One sex's u(s) from the renewal equation R(s, e^u) = 1 per step, or u = ln R(s, 1) per generation."""

import math

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.caching import cached_property
from solvers.growth.class_curve import ClassCurve, Subject
from solvers.growth.curve import Elasticities
from solvers.growth.dense.lifetimes import KernelTerms, Lifetimes, LogOutput
from solvers.growth.dense.newton import NewtonCurve
from solvers.growth.dense.roots import falling_root


class RenewalCurve(ClassCurve):
    def __init__(self, subject: Subject, lifetimes: Lifetimes) -> None:
        super().__init__(subject)
        self._lifetimes = lifetimes

    @cached_property
    def _general(self) -> NewtonCurve:
        return NewtonCurve(self.subject)

    def at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        terms = self._lifetimes.kernel_terms(self.moments_by_cell(s, cells), cells)
        found = self._per_generation(terms) if self.subject.per_generation else self._per_step(terms, guess)
        doubtful = np.flatnonzero(np.isnan(found[0]))
        if doubtful.size:
            found[:, doubtful] = self._general.at(s[doubtful], cells[doubtful], guess[doubtful])
        return found

    def elasticities(self, s: Floats, u: Floats) -> Elasticities:
        """Rare entries need each stage's share to its own precision, which only the logarithms keep."""
        return self._general.elasticities(s, u)

    def _per_generation(self, terms: KernelTerms) -> Floats:
        output = self._lifetimes.log_output(terms, np.zeros(terms.places.size))
        return np.stack([output.value, *output.along(terms.survival[1], terms.survival[2])])

    def _per_step(self, terms: KernelTerms, guess: Floats) -> Floats:
        """The root of g(s, u) = φ(s, t) - u, where φ is the log output and t = ln m_T(s) - u."""
        beyond_range = np.maximum(terms.log_scale, terms.survival[0]) == math.inf
        latest = np.full((6, guess.size), math.nan)

        def gain(u: Floats, cells: Ints) -> tuple[Floats, Floats, Floats]:
            output = self._lifetimes.log_output(terms.take(cells), u)
            latest[:, cells] = list(vars(output).values())
            return np.where(beyond_range[cells], math.nan, output.value - u), -output.by_t - 1, output.by_tt

        u, step = falling_root(gain, guess)
        output = LogOutput(*latest)
        _, survival_slope, survival_curvature = terms.survival
        # At the root, which is `step` beyond the last point tried: u' = φ_s + φ_t (ln m_T' - u').
        by_s, by_t = output.by_s - output.by_st * step, output.by_t - output.by_tt * step
        slope = (by_s + by_t * survival_slope) / (1 + by_t)
        curvature = output.along(survival_slope - slope, survival_curvature)[1] / (1 + by_t)
        root = np.where(output.value < math.inf, u + step, math.nan)
        return np.stack([np.where(beyond_range, math.inf, root), slope, curvature])
