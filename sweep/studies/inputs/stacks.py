"""The matrices of a stack as a table, with a row per member and a column per entry that any of them uses."""

import itertools
from collections.abc import Sequence

import numpy as np

from solvers.arrays import Floats, Ints

Rows = Sequence[Sequence[float]]


class StackEntries:
    """`target` and `source` are the entries, in C order. Square arrays would all take the largest's size."""

    def __init__(self, matrices: Sequence[Rows]) -> None:
        stages = np.array([len(rows) for rows in matrices])
        values = np.fromiter(itertools.chain.from_iterable(itertools.chain.from_iterable(matrices)), float)
        starts = np.cumsum(stages**2) - stages**2
        nonzero = np.flatnonzero(values)
        self._members, self._values = len(matrices), values[nonzero]
        self._member = np.searchsorted(starts, nonzero, side="right") - 1
        target, source = np.divmod(nonzero - starts[self._member], stages[self._member])
        used, self._entry = np.unique(target * stages.max() + source, return_inverse=True)
        self.target, self.source = np.divmod(used, stages.max())

    def table(self) -> Floats:
        numbers = np.zeros((self._members, self.target.size))
        numbers[self._member, self._entry] = self._values
        return numbers


def as_rows(numbers: Floats, target: Ints, source: Ints, stages: int) -> list[list[float]]:
    """One member's matrix, from its row of the table."""
    matrix, nonzero = np.zeros((stages, stages)), np.flatnonzero(numbers)
    matrix[target[nonzero], source[nonzero]] = numbers[nonzero]
    rows: list[list[float]] = matrix.tolist()
    return rows
