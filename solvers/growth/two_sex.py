"""What the curve of a couple has beyond that of one sex, whatever method supplies it."""

from abc import abstractmethod

import numpy as np

from solvers.arrays import Floats, Ints, Mask
from solvers.caching import cached_property
from solvers.growth.class_curve import ClassCurve
from solvers.growth.elimination.mating import log_means


class CoupleCurve(ClassCurve):
    """The u at which B(h r R_male(s, u), R_female(s, u)) = 1. It need not be convex, but each ln R is."""

    @cached_property
    def mating(self) -> Floats:
        """Rows ln(h r), the power p and the weight w."""
        assert self.batch.mating is not None
        return self.batch.mating

    @cached_property
    def convex(self) -> Mask:
        """u is convex in s if the mean is geometric, or only one sex counts."""
        _, power, weight = self.mating
        return (power == 0) | (weight == 0) | (weight == 1)

    def joint_limit(self, by_sex: list[Floats]) -> Floats:
        """With p < 0, B stays finite when one sex's m(s) has ended."""
        female, male = by_sex
        _, power, weight = self.mating
        both = np.where(power == 0, np.minimum(female, male), np.maximum(female, male))
        return np.where(weight == 0, female, np.where(weight == 1, male, both))

    @staticmethod
    def log_matings(log_females: Floats, log_males: Floats, mating: Floats) -> tuple[Floats, Floats]:
        """ln B(h r males, females), and the males' share in its derivative."""
        out = np.empty((2, log_females.size))
        log_means(
            np.ascontiguousarray(log_females),
            np.ascontiguousarray(log_males),
            np.ascontiguousarray(mating),
            out,
        )
        return out[0], out[1]

    @abstractmethod
    def tangents(self, s: Floats, cells: Ints, u: Floats, slope: Floats) -> Floats:
        """By sex, three rows: ln R(s, u), its derivative in s along du/ds = `slope`, and 0.

        Where the sex's lifetime sum diverges, they are instead the log gain of a loop without matings
        that makes it diverge, its derivative, and 1. Past the end of a kernel's range, that gain is +∞.
        """
