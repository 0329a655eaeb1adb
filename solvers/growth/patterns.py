"""Merge patterns of zeros that can be solved as one, since each batch has a fixed cost in the interpreter.

A stack of unrelated matrices has about as many patterns as members. But the solver needs from a pattern only
its *structure*: the classes, which of them lead to which, their kernels, and where their births are. So
patterns with the same structure are solved on their union, in which a missing entry has a rate of 0.
"""

from collections import defaultdict

import numpy as np

from solvers.arrays import Ints, Mask
from solvers.entries import Entries
from solvers.growth.classes import class_labels, reachability

# In a union. Even full matrices of this size are solved by elimination; the dense methods cannot take zeros.
MOST_STAGES = 20


def merge(entries: Entries, kernel_ids: Ints, patterns: Mask) -> tuple[Mask, Ints]:
    """The unions, and the number of each pattern's union. `kernel_ids` are those of a model with one sex."""
    by_structure: dict[bytes, list[int]] = defaultdict(list)
    for number, present in enumerate(patterns):
        small = _is_small(entries, present)
        by_structure[_structure(entries, kernel_ids, present) if small else present.tobytes()].append(number)

    unions: list[Mask] = []
    union_of = np.empty(len(patterns), np.intp)
    waiting = list(by_structure.items())
    while waiting:
        structure, numbers = waiting.pop()
        union = np.asarray(patterns[numbers].any(axis=0))
        # Stages that lie on no loop in any of the patterns may do so in their union.
        if len(numbers) == 1 or (
            _is_small(entries, union) and _structure(entries, kernel_ids, union) == structure
        ):
            union_of[numbers] = len(unions)
            unions.append(union)
        else:
            half = len(numbers) // 2
            waiting += [(structure, numbers[:half]), (structure, numbers[half:])]
    return np.array(unions), union_of


def _is_small(entries: Entries, present: Mask) -> bool:
    used = np.zeros(entries.stages, bool)
    used[entries.target[present]] = used[entries.source[present]] = True
    return int(used.sum()) <= MOST_STAGES


def _structure(entries: Entries, kernel_ids: Ints, present: Mask) -> bytes:
    stages, nonzero = entries.stages, np.flatnonzero(present)
    target, source, kernel = entries.target[nonzero], entries.source[nonzero], kernel_ids[nonzero]
    upstream = reachability(stages, target, source)
    label = class_labels(upstream)
    within = label[target] == label[source]
    on_loop, newborn, parent = np.zeros((3, stages), bool)
    on_loop[target[within]] = True

    own_kernels, kernels_into = np.zeros((2, stages, kernel_ids.max() + 1), bool)
    own_kernels[label[target[within]], kernel[within]] = True
    kernels_into[target, kernel] = True
    upstream_kernels = upstream[on_loop] @ kernels_into

    # Per generation, the elimination ends on a node for newborns or for parents, which must lie on a loop.
    births = within & entries.birth[nonzero]
    newborn[target[births]] = True
    if np.count_nonzero(newborn) > 1:  # else it is the newborns'
        parent[source[births]] = True
    facts = on_loop, newborn, parent, own_kernels, upstream[on_loop][:, on_loop], upstream_kernels
    return b"".join(fact.tobytes() for fact in facts)
