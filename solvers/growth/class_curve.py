"""What all methods for the curve of one class share: its kernels, and the range of s that they allow."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.caching import cached_property
from solvers.growth.batch import Batch
from solvers.growth.classes import StageClass
from solvers.growth.curve import Curve, Elasticities, of_cells
from solvers.placement import distinct

AT_LIMIT = 1e-9  # relative; a search that ends this close to the end of the range has reached it


@dataclass(frozen=True, eq=False)
class Subject:
    """Whose growth a curve gives."""

    batch: Batch
    stage_class: StageClass
    per_generation: bool
    sexes: tuple[int, ...]  # rows of `Model.kernel_ids`: both for a couple, or one sex by itself
    origin: Floats | None = None  # u(0), if it is known


class ClassCurve(Curve):
    def __init__(self, subject: Subject) -> None:
        self.subject, self.batch = subject, subject.batch
        self.positions = subject.batch.positions
        if subject.origin is not None:
            self.origin = subject.origin

    @cached_property
    def own_kernels(self) -> list[Ints]:
        """By sex, the kernels on the class's entries."""
        placement, subject = self.batch.model.placement, self.subject
        return [placement.within(subject.stage_class, sex).on_all for sex in subject.sexes]

    @cached_property
    def _tail_kernels(self) -> list[Ints]:
        """By sex, the kernels on every way into the class too: no tail is steeper than one that feeds it."""
        batch, stage_class = self.batch, self.subject.stage_class
        if stage_class.members.size == np.count_nonzero(batch.present):
            return self.own_kernels
        inward = batch.present & stage_class.upstream[batch.model.entries.target]
        return [distinct(batch.model.kernel_ids[sex][inward]) for sex in self.subject.sexes]

    def _limit_of(self, ids_by_sex: list[Ints]) -> Floats:
        ends = [kernel.limit(self.batch.model.sign) for kernel in self.batch.kernels]
        return self.joint_limit(
            [self.batch.over_kernels(ends, kernel_ids, np.minimum, math.inf) for kernel_ids in ids_by_sex]
        )

    def joint_limit(self, by_sex: list[Floats]) -> Floats:
        return by_sex[0]

    @cached_property
    def limit(self) -> Floats:
        return self._limit_of(self._tail_kernels)

    @cached_property
    def distance(self) -> Floats:
        sizes = [kernel.size() for kernel in self.batch.kernels]
        largest = self.batch.over_kernels(sizes, np.concatenate(self._tail_kernels), np.maximum, 1.0)
        return largest if largest.min() > 0 else np.where(largest > 0, largest, 1.0)

    @cached_property
    def _rules(self) -> list[int]:
        rules = self.batch.model.placement.rules_of(np.concatenate(self.own_kernels))
        return sorted(set(rules.tolist()) - {-1})

    def moments(self, s: Floats, cells: Ints) -> Floats:
        """ln m and its two derivatives, by kernel id (without 0, which stays), derivative and cell."""
        first = self.batch.model.first_kernel_ids - 1
        chosen = None if cells.size == len(self) else cells
        if len(self.batch.kernels) == 1 and self._rules:  # a single rule needs no copy
            return np.ascontiguousarray(self.batch.kernel_moments(0, s, chosen))
        all_used = len(self._rules) == len(self.batch.kernels)
        out = (np.empty if all_used else np.zeros)((first[-1], 3, s.size))
        for rule in self._rules:
            out[first[rule] : first[rule + 1]] = self.batch.kernel_moments(rule, s, chosen)
        return out

    def moments_by_cell(self, s: Floats, cells: Ints) -> Floats:
        """The same by cell, derivative and kernel id (with 0), for models that have many kernels."""
        first = self.batch.model.first_kernel_ids
        chosen = None if cells.size == len(self) else cells
        out = np.zeros((s.size, 3, first[-1]))
        for rule in self._rules:
            out[:, :, first[rule] : first[rule + 1]] = self.batch.kernel_moments(rule, s, chosen).T
        return out

    def effect_of_limit(self, s: Floats, u: Floats) -> Floats:
        """From c = u(s)/s at s = limit: s ∂c/∂limit = u' - u/s."""
        at_limit = s > self.limit * (1 - AT_LIMIT)
        from_outside = self._limit_of(self.own_kernels) > self.limit * (1 + AT_LIMIT)
        slope = self.at(s, np.arange(len(self)), u)[1]
        return np.where(at_limit & from_outside, slope - u / s, math.nan)


class OneKernelCurve(ClassCurve):
    """u(s) = u(0) + ln m(s), which holds if one kernel moves every counted entry and nothing else moves."""

    def __init__(self, subject: Subject, kernel_id: int, general: Callable[[Subject], Curve]) -> None:
        super().__init__(subject)
        self._kernel_id, self._general = kernel_id, general

    @staticmethod
    def sole_kernel(subject: Subject) -> int | None:
        """The id of that kernel, if the class has one."""
        kernels = subject.batch.model.placement.within(subject.stage_class, subject.sexes[0])
        counted = kernels.on_births if subject.per_generation else kernels.on_all
        others_move = subject.per_generation and kernels.on_survival.any()
        return int(counted[0]) if counted.size == 1 and not others_move else None

    def at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        found = self.moments(s, cells)[self._kernel_id - 1] if self._kernel_id else np.zeros((3, s.size))
        found[0] += of_cells(self.origin, cells)
        return found

    def elasticities(self, s: Floats, u: Floats) -> Elasticities:
        return self._general(self.subject).elasticities(s, u)
