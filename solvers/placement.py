"""Which kernel each entry carries. That depends on no parameter, so all blocks of a study share it.

Kernels are known by an *id*. Id 0 does not move, and each rule has the next id, or one for each stage if its
kernel depends on the parent.
"""

import functools
import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import Ints, Mask, Packed
from solvers.entries import Entries
from solvers.growth.classes import StageClass

SEXES = ("female", "male")


class Place(NamedTuple):
    """Where a rule applies."""

    picked: Packed  # the entries
    sex: str | None
    by_parent: bool


class ClassKernels(NamedTuple):
    """The distinct ids on one sex's entries within a class, in rising order."""

    on_births: Ints
    on_survival: Ints
    on_all: Ints


class Placement:
    def __init__(self, entries: Entries, places: Sequence[Place], two_sex: bool) -> None:
        self.entries, self._places = entries, places
        widths = [entries.stages if place.by_parent else 1 for place in places]
        self.first_ids: Ints = np.cumsum([1, *widths])  # of each rule, and then the number of ids
        self.ids: Ints = np.zeros((1 + two_sex, len(entries)), np.intp)  # by sex and entry
        for place, first in zip(places, self.first_ids, strict=False):
            self._put(place, first)
        self.newborns_move_by_parent = any(
            self._births_in(place).any() for place in places if place.by_parent
        )
        if two_sex:
            self._require_one_newborn_kernel()
        self.ids.flags.writeable = False
        self._of_class = weakref.WeakKeyDictionary[StageClass, list[ClassKernels]]()

    def within(self, stage_class: StageClass, sex: int) -> ClassKernels:
        if stage_class not in self._of_class:
            members = stage_class.members
            birth = self.entries.birth[members]
            self._of_class[stage_class] = [
                ClassKernels(distinct(ids[birth]), distinct(ids[~birth]), distinct(ids))
                for ids in self.ids[:, members]
            ]
        return self._of_class[stage_class][sex]

    def rules_of(self, ids: Ints) -> Ints:
        """The number of each id's rule, from 0; -1 for id 0."""
        return np.searchsorted(self.first_ids, ids, side="right") - 1

    def _put(self, place: Place, first_id: int) -> None:
        if place.sex is not None and (len(self.ids) == 1 or place.sex not in SEXES):
            raise ValueError("`sex` must be female or male, and needs a mating function")
        picked = place.picked.mask()
        for row, sex in zip(self.ids, SEXES, strict=False):
            if place.sex in (None, sex):
                if row[picked].any():
                    raise ValueError("two dispersal rules pick the same entry; use a mixture instead")
                row[picked] = first_id + self.entries.source[picked] * place.by_parent

    def _births_in(self, place: Place) -> Mask:
        return place.picked.mask()[self.entries.sexual]

    def _require_one_newborn_kernel(self) -> None:
        """Newborns may also move by their mother's size, if fathers have the same sizes as mothers."""
        birth, target = self.entries.sexual, self.entries.target
        whole = [place for place in self._places if place.by_parent and self._births_in(place).all()]
        for row, sex in zip(self.ids, SEXES, strict=True):
            of_newborn = np.zeros(self.entries.stages, np.intp)
            of_newborn[target[birth]] = row[birth]
            by_parent = (of_newborn[target[birth]] != row[birth]).any()
            if by_parent and all(place.sex not in (None, sex) for place in whole):
                raise ValueError(
                    "a two-sex model needs a single kind of newborn: the kernel on fecundity cannot depend on"
                    " the parent's stage, and may depend on its size only if it is on all of fecundity"
                )
        females, males = self.ids
        if self.newborns_move_by_parent and (females != males)[~birth].any():
            raise ValueError(
                "with two sexes, the kernel on fecundity may depend on the parent's size only if both sexes"
                " move alike after birth; give them one rule on transitions"
            )


@functools.lru_cache(maxsize=8)
def placement(entries: Entries, places: tuple[Place, ...], two_sex: bool) -> Placement:
    return Placement(entries, places, two_sex)


def distinct(ids: Ints) -> Ints:
    return np.flatnonzero(np.bincount(ids))
