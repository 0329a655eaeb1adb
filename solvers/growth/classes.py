"""Split a life cycle into its classes: the largest sets of stages that all lead to each other.

An irreducible life cycle is one class. Stages that lie on no loop belong to none, since they cannot change
a growth rate.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Ints, Mask, Packed
from solvers.compiler import compiled
from solvers.entries import Entries


@dataclass(frozen=True, eq=False)
class StageClass:
    first_stage: int  # which names it
    members: Ints  # the nonzero entries within it
    upstream: Mask  # the stages that lead to it, its own among them
    has_births: bool
    has_matings: bool  # births that are not clonal

    def feeds(self, other: "StageClass") -> bool:
        return other is not self and bool(other.upstream[self.first_stage])


def stage_classes(entries: Entries, present: Mask) -> tuple[StageClass, ...]:
    """The classes of the life cycle whose nonzero entries are `present`."""
    return _stage_classes(entries, Packed.of(present))


@functools.lru_cache(maxsize=64)
def _stage_classes(entries: Entries, present: Packed) -> tuple[StageClass, ...]:
    nonzero = np.flatnonzero(present.mask())
    target, source = entries.target[nonzero], entries.source[nonzero]
    upstream = reachability(entries.stages, target, source)
    label = class_labels(upstream)
    within = label[target] == label[source]
    looped, owner = nonzero[within], label[target[within]]
    classes = []
    for stage in np.flatnonzero(np.bincount(owner)).tolist():
        members = looped[owner == stage]
        births, matings = entries.birth[members].any(), entries.sexual[members].any()
        classes.append(StageClass(stage, members, upstream[stage], bool(births), bool(matings)))
    return tuple(classes)


def reachability(stages: int, target: Ints, source: Ints) -> Mask:
    """True at [i, j] if stage j leads to stage i, in any number of steps or none."""
    words = (stages + 63) // 64
    direct = np.eye(stages, 64 * words, dtype=bool)
    direct[target, source] = True
    rows = np.packbits(direct, axis=1, bitorder="little").view("<u8")
    _close_paths(rows)
    return np.unpackbits(rows.view(np.uint8), axis=1, count=stages, bitorder="little").view(bool)


def class_labels(upstream: Mask) -> Ints:
    """For each stage, the first stage that it both leads to and comes from."""
    return np.argmax(upstream & upstream.T, axis=1)


@compiled
def _close_paths(rows: NDArray[np.uint64]) -> None:
    """Warshall's algorithm, on rows of bits: whatever leads to `via` leads to all that `via` leads to."""
    for via in range(len(rows)):
        word, bit = via // 64, np.uint64(1) << np.uint64(via % 64)
        for stage in range(len(rows)):
            if rows[stage, word] & bit:
                for k in range(rows.shape[1]):
                    rows[stage, k] |= rows[via, k]
