"""The standard errors of results in random years, and the scatter of the front itself."""

import math
from collections.abc import Callable

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.growth.curve import Curve
from solvers.search.descent import INTERIOR, Minimum
from solvers.search.reducible import Candidate
from solvers.solution import Solution

Measure = Callable[[Curve, Floats, Ints], Floats]


def lambda_error(solution: Solution) -> Floats:
    """λ × the standard error of u(0)."""
    rates = solution.per_step
    candidates = [Candidate(c, Minimum.filled(len(c), INTERIOR, c.origin, 0.0)) for c in rates.curves]
    return np.exp(solution.log_lambda) * _of_winners(candidates, rates.overall, _standard_error)


def speed_error(solution: Solution) -> Floats:
    """The standard error of u(s*), over s*. That of s* itself matters only in second order."""
    wave = solution.wave(False)
    return _of_winners(wave.candidates, wave.speed, _standard_error) / wave.s


def margin_error(solution: Solution) -> Floats:
    return _of_winners(solution.margin_candidates, solution.margin, _standard_error)


def front_sd(solution: Solution) -> Floats:
    """σ / s*, with σ² the long-run variance of the wave's log growth per step.

    After t steps, the front's position has about this sd times √t.
    """
    wave = solution.wave(False)
    variance = _of_winners(wave.candidates, wave.speed, lambda curve, s, cells: curve.variance(s, cells))
    return np.sqrt(variance) / wave.s


def _standard_error(curve: Curve, s: Floats, cells: Ints) -> Floats:
    return curve.standard_error(s, cells)


def _of_winners(candidates: list[Candidate], best: Floats, measure: Measure) -> Floats:
    """A measure at the minimum that gave each cell its `best` value."""
    flat = best.reshape(-1)
    out = np.where(flat == -math.inf, 0.0, math.nan)
    for candidate in candidates:
        curve, found = candidate.curve, candidate.minimum
        cells = np.flatnonzero((found.value == flat[curve.positions]) & np.isfinite(found.value))
        if cells.size:
            out[curve.positions[cells]] = measure(curve, found.s[cells], cells)
    return out.reshape(best.shape)
