"""λ and R0: u(0) of each class, solved along only the axes that they depend on."""

import math
from collections import defaultdict

import numpy as np

from solvers.arrays import Floats, Ints, Shape, flatten
from solvers.caching import cached_property
from solvers.growth.batch import Batch, batches
from solvers.growth.class_curve import Subject
from solvers.growth.classes import StageClass
from solvers.growth.curve import Curve
from solvers.growth.methods import curve_of, sexes_of
from solvers.model import Model

GROWING = 1e-12  # ln λ above this is not rounding


class GrowthRates:
    """ln λ or ln R0. `overall` is that of the fastest class, and -∞ where there is no loop at all."""

    def __init__(self, model: Model, per_generation: bool) -> None:
        self.per_generation = per_generation
        self._full_shape: Shape = model.shape
        model = model.in_place()
        self.curves: list[Curve] = []
        self._by_class: dict[int, Floats] = defaultdict(lambda: np.full(math.prod(model.shape), math.nan))
        valid = np.broadcast_to(~model.invalid, model.shape)
        overall = np.where(valid, -math.inf, math.nan).reshape(-1)
        for batch in batches(model, valid):
            for stage_class in batch.classes:
                if per_generation and not stage_class.has_births:
                    continue
                curve = curve_of(Subject(batch, stage_class, per_generation, sexes_of(batch, stage_class)))
                self.curves.append(curve)
                self._by_class[stage_class.first_stage][batch.index] = curve.origin
                overall[batch.index] = np.maximum(overall[batch.index], curve.origin)
        self.overall: Floats = overall.reshape(model.shape)

    @cached_property
    def _own_positions(self) -> Ints:
        return flatten(np.arange(self.overall.size).reshape(self.overall.shape), self._full_shape)

    def of(self, stage_class: StageClass, batch: Batch) -> Floats:
        """One class's rate in a batch of the model with its dispersal."""
        return self._by_class[stage_class.first_stage].take(self._own_positions[batch.index])
