"""A class's entries, laid out for Newton's method."""

import functools
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints, Mask
from solvers.entries import Entries
from solvers.growth.classes import StageClass, class_labels, reachability
from solvers.placement import Placement


@dataclass(frozen=True, eq=False)
class Component:
    """Stages that all lead to each other, numbered from 0, with their entries sorted by target."""

    entries: Ints  # their numbers in the model
    starts: Ints  # of each stage's inward entries
    source: Ints
    counted: Floats  # 1 where the entry carries a factor e^{-u}
    kernel_ids: Ints
    # For `nearby`, entries that are counted alike and follow one rule make a matrix. Those stand in a row.
    places: Ints  # of each entry in that wide matrix, flat
    wide_ids: Ints  # per column of it
    wide_counted: Floats

    @property
    def size(self) -> int:
        return self.starts.size - 1


@functools.lru_cache(maxsize=16)
def components(
    placement: Placement, sex: int, stage_class: StageClass, per_generation: bool
) -> tuple[Component, list[Component]]:
    """The whole class and, per generation, the parts of it in which a life can go round without a birth."""
    entries, ids, members = placement.entries, placement.ids[sex], stage_class.members
    rules = placement.rules_of(ids)
    every = np.ones(len(entries), bool)
    whole = _component(entries, members, entries.birth if per_generation else every, ids, rules)
    if not per_generation:
        return whole, []
    survival = members[~entries.birth[members]]
    target, source = entries.target[survival], entries.source[survival]
    label = class_labels(reachability(entries.stages, target, source))
    owner = np.where(label[target] == label[source], label[target], -1)
    lives = [survival[owner == one] for one in np.unique(owner[owner >= 0])]
    return whole, [_component(entries, one, every, ids, rules) for one in lives]


def _component(entries: Entries, chosen: Ints, counted: Mask, kernel_ids: Ints, rules: Ints) -> Component:
    chosen = chosen[np.argsort(entries.target[chosen], kind="stable")]
    stages, starts, rows = np.unique(entries.target[chosen], return_index=True, return_inverse=True)
    source = np.searchsorted(stages, entries.source[chosen])
    kinds, kind = np.unique(2 * rules[chosen] + counted[chosen], return_inverse=True)
    columns = kind * stages.size + source
    wide_ids = np.zeros(kinds.size * stages.size, np.intp)
    wide_ids[columns] = kernel_ids[chosen]
    return Component(
        entries=chosen,
        starts=np.append(starts, chosen.size),
        source=source.astype(np.uint32),
        counted=counted[chosen].astype(float),
        kernel_ids=kernel_ids[chosen].astype(np.uint32),
        places=rows * wide_ids.size + columns,
        wide_ids=wide_ids,
        wide_counted=np.repeat(kinds % 2, stages.size).astype(float),
    )
