"""Write a fecundity matrix as F = U Vᵀ: a few kinds of newborn, and how many of each a parent has."""

import math

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiler import summing
from solvers.growth.dense.sparse import first_equal_rows, to_matrix

MOST_KINDS = 8  # each kind needs a reduction of its own, so with more Newton's method is faster
_ROUNDING = 1e-14  # of a parent's offspring: what may be left of them after all kinds


def factorise(runs: Ints, rates: Floats, rows: Ints, stages: int) -> tuple[Floats, Floats] | None:
    """Uᵀ and Vᵀ by row of rates, kind and stage; None if there are too many kinds. U is orthonormal."""
    kinds, offspring = np.zeros((2, rows.size, MOST_KINDS, stages))
    matrix, (scale, left) = np.empty((stages, stages)), np.empty((2, stages))
    first, rank = first_equal_rows(runs, rates, rows), 0
    for k in np.flatnonzero(first == np.arange(rows.size)):
        to_matrix(runs, rates[rows[k]], matrix)
        rank = max(rank, _gram_schmidt(matrix, kinds[k], offspring[k], scale, left))
        if rank > MOST_KINDS:
            return None
    return kinds[first, :rank], offspring[first, :rank]


@summing
def _gram_schmidt(matrix: Floats, kinds: Floats, offspring: Floats, scale: Floats, left: Floats) -> int:
    """Take the column of which most is `left` as the next kind, until none is left. Returns their number."""
    stages = len(matrix)
    scale[:] = 0.0
    for i in range(stages):
        for j in range(stages):
            scale[j] += matrix[i, j]
    for j in range(stages):
        left[j] = scale[j]
    for rank in range(len(kinds) + 1):
        pivot, most = -1, 0.0
        for j in range(stages):
            # Rates near the smallest float have lost their digits, and count for nothing.
            if left[j] > _ROUNDING * scale[j] + 1e-290 and left[j] / scale[j] > most:
                pivot, most = j, left[j] / scale[j]
        if pivot < 0:
            return rank
        if rank == len(kinds):
            break
        kind, amounts, norm = kinds[rank], offspring[rank], 0.0
        for i in range(stages):
            kind[i] = matrix[i, pivot] / left[pivot]
            norm += kind[i] * kind[i]
        for i in range(stages):
            kind[i] /= math.sqrt(norm)
            for j in range(stages):
                amounts[j] += kind[i] * matrix[i, j]
        left[:] = 0.0
        for i in range(stages):
            for j in range(stages):
                matrix[i, j] -= kind[i] * amounts[j]
                left[j] += abs(matrix[i, j])
    return len(kinds) + 1
