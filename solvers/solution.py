"""A model's growth rates, speeds and margin, each solved when it is first asked for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Floats, Mask, flatten
from solvers.caching import cached_property
from solvers.growth.batch import batches
from solvers.growth.rates import GROWING, GrowthRates
from solvers.growth.two_sex import CoupleCurve
from solvers.model import Model
from solvers.search.descent import AT_EDGE, AT_INFINITY, NO_RANGE, Minimum
from solvers.search.reducible import TIE, Candidate, Search, greatest
from solvers.search.two_sex import may_collapse
from solvers.status import Status
from solvers.two_sex_theory import outside_the_theory

CANNOT_RESCALE = "fecundity can be rescaled to `R0` only if its own R0 is finite and above 0"
_LARGEST_LOG = 600  # the exponential of more is too near an overflow to scale by


@dataclass(frozen=True)
class Wave:
    speed: Floats
    s: Floats  # where the search ended: finite even if the infimum is at infinity
    at_edge: Mask
    at_infinity: Mask
    candidates: list[Candidate]  # the greatest in each cell has set its speed

    @property
    def shape(self) -> Floats:
        return np.where(self.at_infinity, math.inf, self.s)


def rescaled(model: Model) -> tuple[Model, Mask]:
    """The model with its `R0` worked into its fecundity, and the cells where that cannot be done."""
    if model.R0 is None:
        return model, np.zeros((), bool)
    own = GrowthRates(replace(model, R0=None), per_generation=True).overall
    unscalable = np.abs(own) > _LARGEST_LOG
    factor = np.where(~unscalable & (model.R0 >= 0), model.R0 * np.exp(-own), math.nan)
    rates = np.where(model.entries.birth, model.rates * factor[..., None], model.rates)
    return replace(model, rates=rates, R0=None), unscalable


class Solution:
    """Arrays here broadcast to `shape`. `status` collects the flags of whatever has been solved so far."""

    def __init__(self, model: Model) -> None:
        _ = model.placement  # refuses rules that cannot apply, whatever the outputs
        self.shape = model.shape
        self.model, unscalable = rescaled(model)
        self._given, self._unscalable = model, unscalable
        self.status = np.zeros(self.shape, np.int16)
        self.valid = ~(self.model.invalid | unscalable)
        self.flag(Status.invalid, ~self.valid)
        self.per_step = GrowthRates(self.model, per_generation=False)
        self.log_lambda = self._only_valid(self.per_step.overall)
        self.growing = self.log_lambda > GROWING
        self.flag(Status.declining, self.log_lambda <= GROWING)
        self.flag(Status.not_converged, self.valid & np.isnan(self.log_lambda))
        self.log_R0: Floats = np.full((), math.nan)  # a varying environment has none
        if model.environment is None:
            self.per_generation = GrowthRates(self.model, per_generation=True)
            self.log_R0 = self._only_valid(self.per_generation.overall)
            self.flag(Status.not_converged, self.valid & np.isnan(self.log_R0))
        # λ > 1 with R0 ≤ 1 means a stage that multiplies without births.
        self.immortal = (self.log_R0 == math.inf) | (self.growing & (self.log_R0 <= 0))
        self.flag(Status.immortal, self.immortal)

    def _only_valid(self, values: Floats) -> Floats:
        return values if self.valid.all() else np.where(self.valid, values, math.nan)

    def flag(self, flag: Status, where: Mask) -> None:
        if where.any():
            self.status |= where * np.int16(flag)

    def reasons(self) -> dict[str, Mask]:
        """Why cells are invalid."""
        reasons: dict[str, Mask] = {}
        if not self.valid.all():
            for reason, mask in [*self._given.problems(), (CANNOT_RESCALE, self._unscalable)]:
                if mask.any():
                    reasons[reason] = mask | reasons.get(reason, False)
        return reasons

    def wave(self, per_generation: bool) -> Wave:
        """c* and s*, or c*_G and s*_G."""
        return self._generational_wave if per_generation else self._wave

    @cached_property
    def _wave(self) -> Wave:
        wave = self._solve_wave(self.per_step, self.growing)
        if self.model.mating:
            self._flag_collapse(wave)
        return wave

    @cached_property
    def _generational_wave(self) -> Wave:
        if self.model.entries.birth.all():  # without survival, a step is a generation
            return self._wave
        self._check_for_collapse()
        wanted = self.growing & ~self.immortal & np.isfinite(self.log_R0)
        return self._solve_wave(self.per_generation, wanted)

    @cached_property
    def margin(self) -> Floats:
        """inf ln z(s) over s ≥ 0."""
        found, _ = self._margin_search
        margin = np.where(self.log_lambda == -math.inf, -math.inf, found.value.reshape(self.shape))
        self.flag(Status.not_converged, self.valid & np.isnan(margin))
        return margin

    @property
    def margin_candidates(self) -> list[Candidate]:
        return self._margin_search[1]

    @cached_property
    def _margin_search(self) -> tuple[Minimum, list[Candidate]]:
        self._check_for_collapse()
        return self._search(self.model, self.per_step, np.isfinite(self.log_lambda), speed=False)

    def _search(
        self, model: Model, rates: GrowthRates, wanted: Mask, speed: bool
    ) -> tuple[Minimum, list[Candidate]]:
        """The minimum over s in the `wanted` cells, and NaN in the others."""
        search, wanted = Search(self.per_step, rates, speed), np.broadcast_to(wanted, self.shape)
        candidates = [one for batch in batches(model, wanted) for one in search.candidates(batch)]
        return greatest(candidates, wanted.reshape(-1)), candidates

    def _solve_wave(self, rates: GrowthRates, wanted: Mask) -> Wave:
        found, candidates = self._search(self.model, rates, wanted, speed=True)
        speed, s, outcome = (array.reshape(self.shape) for array in (found.value, found.s, found.outcome))
        wave = Wave(speed, s, outcome == AT_EDGE, outcome == AT_INFINITY, candidates)
        self.flag(Status.accelerating, speed == math.inf)
        self.flag(Status.edge_limited, wave.at_edge | wave.at_infinity)
        self.flag(Status.immortal, outcome == NO_RANGE)
        self.flag(Status.not_converged, wanted & np.isnan(speed) & (outcome != NO_RANGE))
        if self.model.environment:
            bound_only = np.zeros(self.status.size, bool)
            for candidate in candidates:
                bound_only[candidate.curve.positions] |= candidate.curve.is_bound_only()
            self.flag(Status.unproven, bound_only.reshape(self.shape))
        if self.model.mating:
            self.flag(Status.unproven, outside_the_theory(self.model, self.growing, self.immortal))
        return wave

    def _check_for_collapse(self) -> None:
        """Every measure of spread is misread without that flag, which comes with the speed per step."""
        if self.model.mating:
            self.wave(per_generation=False)

    def _flag_collapse(self, wave: Wave) -> None:
        """An introduction dies out if c*(this way) + c*(the other way) < 0."""
        speed, doubtful = wave.speed.reshape(-1), np.zeros(self.status.size, bool)
        for curve in (candidate.curve for candidate in wave.candidates):
            if isinstance(curve, CoupleCurve):
                own = speed[curve.positions]
                doubtful[curve.positions] = np.isfinite(own) & may_collapse(curve, own)
        if doubtful.any():
            mirrored = replace(self.model, sign=-self.model.sign)
            rear = self._search(mirrored, self.per_step, doubtful.reshape(self.shape), speed=True)[0].value
            self.flag(Status.collapsing, (speed + rear < -TIE * np.abs(speed)).reshape(self.shape))
            self.flag(Status.not_converged, (doubtful & np.isnan(rear)).reshape(self.shape))

    def growth_at(self, s: Floats, per_generation: bool) -> Floats:
        """u at one s per cell, on the curve that sets its speed; NaN where there is none."""
        wave, s = self.wave(per_generation), flatten(s, self.shape)
        out = np.full(self.status.size, math.nan)
        for candidate in wave.candidates:
            curve = candidate.curve
            speed, points = wave.speed.reshape(-1)[curve.positions], s[curve.positions]
            cells = np.flatnonzero((candidate.minimum.value == speed) & np.isfinite(points))
            if cells.size:
                u = curve.at(points[cells], cells, curve.origin[cells])[0]
                out[curve.positions[cells]] = np.where(points[cells] > curve.limit[cells], math.inf, u)
        return out.reshape(self.shape)
