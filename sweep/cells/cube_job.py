"""What a worker needs to solve any block of a run. It holds the study's data, so it needs no files."""

import functools
import hashlib
from collections.abc import Sequence

import numpy as np

from solvers.arrays import Mask
from solvers.status import Status
from sweep.cells.blocks import Blocks, cells_per_block, shape_of
from sweep.cells.solving import Results, blank, solve_cells, solve_points
from sweep.studies.study import Study
from sweep.versions import code_version


class CubeJob:
    """`known` lists boxes of cells that need no solving, each as a mask per axis."""

    def __init__(self, study: Study, known: Sequence[Sequence[Mask]] = ()) -> None:
        self.study, self.known = study, known
        self.blocks = Blocks(study.grid.shape, cells_per_block(study, study.outputs))

    @functools.cached_property
    def key(self) -> str:
        """Equal only for jobs whose blocks hold the same numbers, once they share their drawn samples."""
        digest = hashlib.sha256(f"{self.study.digest} {code_version()} {self.blocks.chunk}".encode())
        for array in (mask for box in self.known for mask in box):
            digest.update(array.tobytes())
        return digest.hexdigest()[:20]

    def __call__(self, index: int) -> Results:
        study, slices = self.study, self.blocks[index]
        shape = shape_of(slices)
        missing = np.ones(shape if self.known else (), bool)
        for box in self.known:
            missing[np.ix_(*(mask[part] for mask, part in zip(box, slices, strict=True)))] = False
        if missing.all():
            return solve_cells(study, study.grid.block(slices), shape, study.outputs)
        if not missing.any():
            return Results(blank(study, study.outputs, (1,) * len(shape), Status.pending))
        cells = [index + part.start for index, part in zip(np.nonzero(missing), slices, strict=True)]
        solved = solve_points(study, study.grid.points(cells), cells[0].size, study.outputs)
        arrays = blank(study, study.outputs, shape, Status.pending)
        for name, array in solved.arrays.items():
            arrays[name][missing] = array
        return Results(arrays, solved.notes)
