"""What all methods for the curve of one class share: its kernels, and the range of s that they allow."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.growth.batch import Batch
from solvers.growth.classes import StageClass
from solvers.growth.curve import Curve, Flows, of_cells

AT_LIMIT = 1e-9  # relative; a search that ends this close to the end of the range has reached it


@dataclass(frozen=True, eq=False)
class Subject:
    """Whose growth a curve gives."""

    batch: Batch
    stage_class: StageClass
    per_generation: bool
    sexes: tuple[int, ...]  # rows of `Model.slots`: both for a couple, or one sex by itself
    origin: Floats | None = None  # u(0), if it is known


class ClassCurve(Curve):
    def __init__(self, subject: Subject) -> None:
        self.subject, self.batch = subject, subject.batch
        self.positions = subject.batch.positions
        if subject.origin is not None:
            self.origin = subject.origin

    @cached_property
    def _own_slots(self) -> list[Ints]:
        """By sex, the kernels on the class's entries."""
        return self._slots_of(self.subject.stage_class.members)

    @cached_property
    def _tail_slots(self) -> list[Ints]:
        """By sex, the kernels on every way into the class too: no tail is steeper than one that feeds it."""
        batch, stage_class = self.batch, self.subject.stage_class
        if stage_class.members.size == np.count_nonzero(batch.present):
            return self._own_slots
        return self._slots_of(
            np.flatnonzero(batch.present & stage_class.upstream[batch.model.entries.target])
        )

    def _slots_of(self, entries: Ints) -> list[Ints]:
        slots = self.batch.model.slots
        return [np.flatnonzero(np.bincount(slots[sex].take(entries))) for sex in self.subject.sexes]

    def _limit_of(self, slots_by_sex: list[Ints]) -> Floats:
        ends = [kernel.limit(self.batch.model.sign) for kernel in self.batch.kernels]
        return self.joint_limit(
            [self.batch.over_slots(ends, slots, np.minimum, math.inf) for slots in slots_by_sex]
        )

    def joint_limit(self, by_sex: list[Floats]) -> Floats:
        return by_sex[0]

    @cached_property
    def limit(self) -> Floats:
        return self._limit_of(self._tail_slots)

    @cached_property
    def distance(self) -> Floats:
        sizes = [kernel.size() for kernel in self.batch.kernels]
        largest = self.batch.over_slots(sizes, np.concatenate(self._tail_slots), np.maximum, 1.0)
        return largest if largest.min() > 0 else np.where(largest > 0, largest, 1.0)

    @cached_property
    def _rules(self) -> list[int]:
        slots = np.concatenate(self._own_slots)
        return sorted({self.batch.model.rule_of(slot) for slot in slots[slots > 0].tolist()})

    def moments(self, s: Floats, cells: Ints) -> Floats:
        """ln m and its two derivatives, by slot (without slot 0, which stays), derivative and cell."""
        first = self.batch.model.first_slots - 1
        chosen = None if cells.size == len(self) else cells
        if first.size == 2 and self._rules:
            return np.ascontiguousarray(self.batch.kernel_moments(0, s, chosen))
        out = np.zeros((first[-1], 3, s.size))
        for rule in self._rules:
            out[first[rule] : first[rule + 1]] = self.batch.kernel_moments(rule, s, chosen)
        return out

    def pull_of_limit(self, s: Floats, u: Floats) -> Floats:
        """From c = u(s)/s at s = limit: s ∂c/∂limit = u' - u/s."""
        at_limit = s > self.limit * (1 - AT_LIMIT)
        from_outside = self._limit_of(self._own_slots) > self.limit * (1 + AT_LIMIT)
        slope = self.at(s, np.arange(len(self)), u)[1]
        return np.where(at_limit & from_outside, slope - u / s, math.nan)


class OneKernelCurve(ClassCurve):
    """u(s) = u(0) + ln m(s), which holds if one kernel moves every counted entry and nothing else moves."""

    def __init__(self, subject: Subject, slot: int, general: Callable[[Subject], Curve]) -> None:
        super().__init__(subject)
        self._slot, self._general = slot, general

    @staticmethod
    def sole_slot(subject: Subject) -> int | None:
        """The slot of that kernel, if the class has one."""
        model, members = subject.batch.model, subject.stage_class.members
        slots = model.slots[subject.sexes[0]].take(members)
        counted = model.entries.birth.take(members) | (not subject.per_generation)
        slot = int(slots[np.argmax(counted)])
        return slot if (slots == slot * counted).all() else None

    def at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        found = self.moments(s, cells)[self._slot - 1] if self._slot else np.zeros((3, s.size))
        found[0] += of_cells(self.origin, cells)
        return found

    def flows(self, s: Floats, u: Floats) -> Flows:
        return self._general(self.subject).flows(s, u)
