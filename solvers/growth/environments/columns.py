"""Sets of matrices by column, and their arrangement in groups for compiled code."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats
from solvers.growth.environments.arithmetic import Layout
from solvers.vectors import WIDTH
from solvers.vectors.operations import aligned

Number = TypeVar("Number", bound=np.generic)


@dataclass(frozen=True)
class Matrices:
    """A set of H_k / e^`log_scale` for each of some columns. A column is a cell at one s."""

    layout: Layout
    values: Floats  # by column, member and entry
    start: Floats  # a positive population, by column and stage
    founders: Floats  # the population from which random years start: `start`, or one cohort of it
    log_scale: Floats

    def grouped(self, from_left: bool = False) -> Floats:
        """The values by group and member. Full matrices are one group, of at most WIDTH columns."""
        if not self.layout.full:
            return in_groups(self.values)
        matrices = self.layout.to_matrices(self.values).swapaxes(0, 1)
        lines, stages = aligned(matrices.shape), matrices.shape[-1]
        lines[..., :stages], lines[..., stages:] = matrices if from_left else matrices.swapaxes(2, 3), 0.0
        return lines.reshape(1, *lines.shape[:2], -1)


def in_groups(array: NDArray[Number]) -> NDArray[Number]:
    """An array by column first, as one by group, the other axes and the WIDTH columns of the group."""
    filled = np.minimum(np.arange(-(-len(array) // WIDTH) * WIDTH), len(array) - 1)
    return np.ascontiguousarray(np.moveaxis(array[filled].reshape(-1, WIDTH, *array.shape[1:]), 1, -1))


def by_column(array: Floats, columns: int) -> Floats:
    """The reverse of `in_groups`."""
    return np.moveaxis(array, -1, 1).reshape(-1, *array.shape[1:-1])[:columns]
