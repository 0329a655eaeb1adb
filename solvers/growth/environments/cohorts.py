"""Cohorts that never meet, like a strict biennial's of odd and even years.

In random years each grows at the same rate in the long run. But the largest of several is ahead of that by
luck, so following them all would overstate u by more than its standard error.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from solvers.arrays import Ints, Mask


def phases(nodes: int, target: Ints, source: Ints) -> Ints:
    """Each node's place in the rhythm that all loops of a connected graph share; all 0 if there is none."""
    if (target == source).any() or not target.size:
        return np.zeros(nodes, np.intp)
    links = csr_array(
        (np.ones(target.size), (source.astype(np.int32), target.astype(np.int32))), (nodes, nodes)
    )
    distance = np.nan_to_num(shortest_path(links, unweighted=True, indices=0), posinf=0).astype(np.intp)
    return np.asarray(distance % max(np.gcd.reduce(distance[source] + 1 - distance[target]), 1))


def keep_in_step(stage_phases: Ints, follows: Mask) -> bool:
    """Whether a chain has a rhythm too, so that the cohorts meet different years for ever."""
    if len(follows) == 1 or not stage_phases.any():
        return False
    year_phases = phases(len(follows), *np.nonzero(follows.T))
    return bool(np.gcd(stage_phases.max() + 1, year_phases.max() + 1) > 1)
