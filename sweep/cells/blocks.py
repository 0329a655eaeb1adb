"""Cut a grid into blocks. The cut depends on the study alone, never on the number of workers."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from solvers.arrays import Shape
from solvers.vectors import WIDTH
from sweep.outputs import OUTPUTS
from sweep.studies.life_cycles.environments import Environments
from sweep.studies.study import Study

MOST_CELLS = 2**17  # a megabyte per output, and about a twentieth of a second for the smallest models
_WORK_IN_TIME = 2**27  # multiplications for one u(s) in all cells of a block, which then takes about a second
_VALUES_IN_TIME = 2**23  # rates, or steps of sequences, that a block holds
BLOCKS_PER_SHARD = 16
# Kernels that cost little more than the rest of a cell. Others take about 15 µs each, and wind 300 µs.
_ELEMENTARY = {"gaussian", "exponential", "jump", "two_sided_power", "mixture", "sequence"}
_ELEMENTARY |= {"laplace", "asymmetric_laplace", "weighted_laplace", "shifted_laplace"}
_MOST_KERNELS, _MOST_WIND_KERNELS = 2**13, 2**9
Slices = tuple[slice, ...]


class Blocks:
    """Slabs of at most `cells` cells, in C order, so that a file is written front to back."""

    def __init__(self, shape: Shape, cells: int = MOST_CELLS) -> None:
        self.shape = shape
        chunk = []
        for length in reversed(shape):
            pieces = math.ceil(length / max(cells, 1))
            chunk.append(math.ceil(length / pieces) if length else 1)
            cells = cells // length if pieces == 1 else 0
        self._cut(tuple(reversed(chunk)))

    def _cut(self, chunk: Shape) -> None:
        self.chunk = chunk
        self.counts = tuple(math.ceil(length / size) for length, size in zip(self.shape, chunk, strict=True))

    @classmethod
    def of_shape(cls, shape: Shape, chunk: Shape) -> "Blocks":
        blocks = cls(shape)
        blocks._cut(chunk)
        return blocks

    def merged(self, most: int) -> "Blocks":
        """Larger blocks, each of up to so many consecutive ones of these."""
        factors = Blocks(self.counts, most).chunk
        return self.of_shape(self.shape, tuple(a * b for a, b in zip(self.chunk, factors, strict=True)))

    def within(self, merged: Slices) -> range:
        """The numbers of the blocks that make up one of the merged ones."""
        first = last = 0
        for part, size, count in zip(merged, self.chunk, self.counts, strict=True):
            first, last = first * count + part.start // size, last * count + (part.stop - 1) // size
        return range(first, last + 1)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __getitem__(self, index: int) -> Slices:
        place = zip(np.unravel_index(index, self.counts), self.chunk, self.shape, strict=True)
        return tuple(slice(int(k) * size, min((int(k) + 1) * size, length)) for k, size, length in place)

    def __iter__(self) -> Iterator[Slices]:
        return (self[index] for index in range(len(self)))


def shape_of(slices: Slices) -> Shape:
    return tuple(part.stop - part.start for part in slices)


def cells_per_block(study: Study, outputs: Sequence[str]) -> int:
    """Fewer cells for costlier models, so that a block stays short and small."""
    if "c_simulated" in outputs:
        return 1
    if not study.solvable:  # its cells can only be copied
        return MOST_CELLS // 16
    entries = len(study.typical.cycle.entries)
    # Full matrices cost less per entry, and their cells start from each other.
    cost = max(min(entries / 5, 1000), entries / 20, 1) * (2 if study.recipe.two_sex else 1)
    if any(OUTPUTS[name].items for name in outputs):
        cost *= 2
    samples = sum(rule.kernel.samples for rule in study.recipe.rules)
    if any(axis.kind == "bootstrap" and len(axis) * samples > 10**6 for axis in study.grid.axes.values()):
        cost += samples / 8  # a block holds the weights of each of its resamples
    if any(axis.kind == "stack" for axis in study.grid.axes.values()):
        cost *= 4
    cells = MOST_CELLS / cost
    if study.recipe.environments:
        cells = min(cells, _cells_in_time(study, study.recipe.environments))
    return _for_costly_kernels(study, max(int(cells), 1))


def blocks_per_shard(study: Study) -> int:
    """How many blocks make about a second's work, and so one file of a Zarr cube."""
    return 1 if "c_simulated" in study.outputs or study.recipe.environments else BLOCKS_PER_SHARD


def _for_costly_kernels(study: Study, cells: int) -> int:
    """Fewer cells, while they hold too many different kernels that take special functions or quadrature.

    Cells with the same kernel share that work, so a block is not cut where it would only be repeated.
    """
    for kernel in (rule.kernel for rule in study.recipe.rules):
        if kernel.names <= _ELEMENTARY and not kernel.is_cut:
            continue
        most = _MOST_WIND_KERNELS if "wind" in kernel.names else _MOST_KERNELS
        names = study.parameters.roots(name for formula in kernel.expressions for name in formula.names)
        varies = np.isin(study.grid.dims, study.dims_of(names, study.grid))
        while True:
            whole, half = (np.array(Blocks(study.grid.shape, n).chunk, int) for n in (cells, cells // 2))
            if whole[varies].prod() <= most or half[~varies].prod() < whole[~varies].prod():
                break
            cells //= 2
    return cells


def _cells_in_time(study: Study, environments: Environments) -> int:
    """Whole vectors of cells, since a vector costs the same however few it holds, if memory allows."""
    cycle, members = study.typical.cycle, len(environments.axis)
    # A fine mesh is solved on a few dozen shapes.
    entries, stages = min(len(cycle.entries), 2000), min(len(cycle.stages), 45)
    if environments.is_random:
        work = environments.length * (entries + (stages + 20) * min(members, 16))
    else:
        work = environments.length * entries * stages + 20 * stages**3 + 500 * members
    held = members * len(cycle.entries) + len(environments.expressions)
    if environments.chance_setting:
        held += environments.steps // 2  # each cell may have a sequence of its own
    return min(WIDTH * max(_WORK_IN_TIME // (WIDTH * work), 1), _VALUES_IN_TIME // held)
