"""A model's growth rates, speeds and margin, each solved when it is first asked for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.arrays import Floats, Mask, flatten
from solvers.growth.batch import batches
from solvers.growth.curve import Curve
from solvers.model import Model
from solvers.search.descent import AT_EDGE, AT_INFINITY
from solvers.search.minimum import lowest_growth, lowest_speed
from solvers.status import Status

GROWING = 1e-12  # ln λ above this is not rounding
CANNOT_RESCALE = "fecundity can be rescaled to `R0` only if its own R0 is finite and above 0"


@dataclass(frozen=True)
class Wave:
    speed: Floats
    s: Floats  # where the search ended: finite even if the infimum is at infinity
    at_edge: Mask
    at_infinity: Mask

    @property
    def shape(self) -> Floats:
        return np.where(self.at_infinity, math.inf, self.s)


def log_growth(model: Model, per_generation: bool) -> Floats:
    """ln λ or ln R0, over only the axes that they depend on."""
    model = model.in_place()
    out = np.full(math.prod(model.shape), math.nan)
    for batch in batches(model, np.broadcast_to(~model.invalid, model.shape)):
        zero = np.zeros(len(batch))
        out[batch.cells] = Curve(batch, per_generation).at(zero, np.arange(len(batch)), zero)[0]
    return out.reshape(model.shape)


def rescaled(model: Model) -> tuple[Model, Mask]:
    """The model with its `R0` worked into its fecundity, and the cells where that cannot be done."""
    if model.R0 is None:
        return model, np.zeros((), bool)
    own = log_growth(replace(model, R0=None), True)
    unscalable = np.abs(own) > 600
    factor = np.where(~unscalable & (model.R0 >= 0), model.R0 * np.exp(-own), math.nan)
    rates = np.where(model.entries.birth, model.rates * factor[..., None], model.rates)
    return replace(model, rates=rates, R0=None), unscalable


class Solution:
    """Arrays here broadcast to `shape`. `status` collects the flags of whatever has been solved so far."""

    def __init__(self, model: Model) -> None:
        _ = model.slots  # refuses rules that cannot apply, whatever the outputs
        self.shape = model.shape
        self.model, unscalable = rescaled(model)
        self._given, self._unscalable = model, unscalable
        self.status = np.zeros(self.shape, np.int16)
        self.valid = ~(self.model.invalid | unscalable)
        self.flag(Status.invalid, ~self.valid)
        self.log_lambda, self.log_R0 = (
            self._only_valid(log_growth(self.model, kind)) for kind in (False, True)
        )
        self.growing = self.log_lambda > GROWING
        # λ > 1 with R0 ≤ 1 means a stage that multiplies without births.
        self.immortal = (self.log_R0 == math.inf) | (self.growing & (self.log_R0 <= 0))
        self.flag(Status.declining, self.log_lambda <= GROWING)
        self.flag(Status.immortal, self.immortal)
        self.flag(Status.not_converged, self.valid & (np.isnan(self.log_lambda) | np.isnan(self.log_R0)))
        self._waves: dict[bool, Wave] = {}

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

    def log_growth(self, per_generation: bool) -> Floats:
        return self.log_R0 if per_generation else self.log_lambda

    def _curves(self, per_generation: bool, wanted: Mask) -> Iterator[Curve]:
        growth = flatten(self.log_growth(per_generation), self.shape)
        for batch in batches(self.model, np.broadcast_to(wanted, self.shape)):
            curve = Curve(batch, per_generation)
            curve.start_from(np.array(growth[batch.index]))
            yield curve

    def wave(self, per_generation: bool) -> Wave:
        """c* and s*, or c*_G and s*_G."""
        if per_generation and self.model.entries.birth.all():
            per_generation = False  # without survival, a step is a generation
        if per_generation not in self._waves:
            wanted = (
                self.growing & ~self.immortal & np.isfinite(self.log_R0) if per_generation else self.growing
            )
            speed, s = np.full((2, self.status.size), math.nan)
            outcome = np.zeros(self.status.size, np.int8)
            for curve in self._curves(per_generation, wanted):
                found, cells = lowest_speed(curve), curve.batch.index
                speed[cells], s[cells], outcome[cells] = found.value, found.s, found.outcome
            speed, s, ends = speed.reshape(self.shape), s.reshape(self.shape), outcome.reshape(self.shape)
            wave = self._waves[per_generation] = Wave(speed, s, ends == AT_EDGE, ends == AT_INFINITY)
            self.flag(Status.accelerating, speed == math.inf)
            self.flag(Status.edge_limited, wave.at_edge | wave.at_infinity)
            self.flag(Status.not_converged, wanted & np.isnan(speed))
        return self._waves[per_generation]

    @cached_property
    def margin(self) -> Floats:
        """inf ln z(s) over s ≥ 0."""
        margin = flatten(self.log_lambda, self.shape).copy()
        for curve in self._curves(False, np.isfinite(self.log_lambda)):
            margin[curve.batch.index] = lowest_growth(curve).value
        margin = margin.reshape(self.shape)
        self.flag(Status.not_converged, self.valid & np.isnan(margin))
        return margin

    def growth_at(self, s: Floats, per_generation: bool) -> Floats:
        """u at one s per cell; NaN where s is."""
        wanted = np.isfinite(self.log_growth(per_generation)) & np.isfinite(s)
        s, out = flatten(s, self.shape), np.full(self.status.size, math.nan)
        for curve in self._curves(per_generation, wanted):
            cells = curve.batch.cells
            u = curve.at(s[cells], np.arange(len(curve)), curve.growth)[0]
            out[cells] = np.where(s[cells] > curve.limit, math.inf, u)
        return out.reshape(self.shape)
